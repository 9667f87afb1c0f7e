import type { Sql } from "../../postgres/mod.ts";
import { Writes } from "./writes.ts";

const CHANNEL = "howdah_graphql_write";
/** Writes that follow each other closer than this share a round of live queries. */
const QUIET_MS = 25;
/** PostgreSQL takes 8,000 bytes, and a character may have three. */
const MAX_PAYLOAD = 2600;

/**
 * Tells this replica and the others that the API has written. The NOTIFY is sent after the commit:
 * inside the write's transaction it would take a lock that lines up every commit on the server.
 * A signal that is lost costs a subscriber one polling interval at most.
 */
export class WriteSignal {
  readonly #replica = crypto.randomUUID();
  #quiet = false;
  #unsent: Writes | undefined;
  #sending = false;
  #listening = false;

  constructor(
    private readonly sql: Sql,
    /** LISTEN needs a session, which a pooler in transaction mode does not give. */
    private readonly canListen: boolean,
    private readonly onWrite: (writes: Writes) => void,
  ) {}

  /** Without names, anything may have been written. The writer's claims stay on this replica. */
  announce(names?: readonly string[], claims?: string): void {
    (this.#unsent ??= new Writes()).add(names, claims === undefined ? [] : [claims]);
    this.#send();
  }

  /** Starts to hear the other replicas, on a connection of its own. A standby refuses that. */
  listen(): void {
    if (this.#listening || !this.canListen) return;
    this.#listening = true;
    const hear = (payload: string): void => {
      const [replica, ...names] = payload.split("\n");
      if (replica === this.#replica) return;
      this.onWrite(new Writes().add(names.length > 0 ? names : undefined));
    };
    this.sql.listen(CHANNEL, hear).catch((error) => {
      this.#listening = (error as { code?: string }).code === "25006";
    });
  }

  #send(): void {
    const writes = this.#unsent;
    if (writes === undefined || this.#quiet || this.#sending) return;
    this.#unsent = undefined;
    this.#quiet = this.#sending = true;
    this.onWrite(writes);
    const names = [...writes.names ?? []];
    const payload = [this.#replica, ...names].join("\n");
    const fits = payload.length <= MAX_PAYLOAD && !names.some((name) => name.includes("\n"));
    this.sql.notify(CHANNEL, fits ? payload : this.#replica).catch(() => {}).then(() => {
      this.#sending = false;
      this.#send();
    });
    setTimeout(() => {
      this.#quiet = false;
      this.#send();
    }, QUIET_MS);
  }
}
