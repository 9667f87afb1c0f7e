import type { Sql } from "../../postgres/mod.ts";

const CHANNEL = "howdah_graphql_write";
/** Writes that follow each other closer than this share a round of live queries. */
const QUIET_MS = 25;

/**
 * Tells this replica and the others that the API has written. The NOTIFY is sent after the commit:
 * inside the write's transaction it would take a lock that lines up every commit on the server.
 * A signal that is lost costs a subscriber one polling interval at most.
 */
export class WriteSignal {
  readonly #replica = crypto.randomUUID();
  #quiet = false;
  #missed = false;
  #sending = false;
  #listening = false;

  constructor(
    private readonly sql: Sql,
    /** LISTEN needs a session, which a pooler in transaction mode does not give. */
    private readonly canListen: boolean,
    private readonly onWrite: () => void,
  ) {}

  announce(): void {
    this.#missed = true;
    if (this.#quiet || this.#sending) return;
    this.#missed = false;
    this.#quiet = this.#sending = true;
    this.onWrite();
    const again = (): void => this.#missed ? this.announce() : undefined;
    this.sql.notify(CHANNEL, this.#replica).catch(() => {}).then(() => {
      this.#sending = false;
      again();
    });
    setTimeout(() => {
      this.#quiet = false;
      again();
    }, QUIET_MS);
  }

  /** Starts to hear the other replicas, on a connection of its own. A standby refuses that. */
  listen(): void {
    if (this.#listening || !this.canListen) return;
    this.#listening = true;
    const hear = (replica: string): void => replica === this.#replica ? undefined : this.onWrite();
    this.sql.listen(CHANNEL, hear).catch((error) => {
      this.#listening = (error as { code?: string }).code === "25006";
    });
  }
}
