import type { Notice } from "postgres";
import type { Prelude } from "../callers/mod.ts";
import { HowdahError } from "../foundation/error.ts";
import { connect, type ConnectionParameters, type Sql } from "../postgres/mod.ts";
import { localSettings, Session } from "./session.ts";

const SHARED_CONNECTIONS = 2;
const OWN_CONNECTIONS = 3;
const IDLE_SECONDS = 20;
/** An edit gives up on a row that another transaction holds, rather than keep a connection waiting. */
const LOCK_TIMEOUT = "5s";

/** Whom a request runs as, and what stops it. */
export interface Visit {
  readonly preludes: readonly Prelude[];
  /** Whether it runs as another role than the connection's. */
  readonly viewsAs: boolean;
  readonly signal: AbortSignal;
}

/** The few connections of the Data and SQL pages. None is taken from another feature's pool. */
export class Connections {
  readonly #shared: Sql;
  readonly #afterReset: string | undefined;
  #own = 0;

  constructor(
    private readonly parameters: ConnectionParameters,
    readonly pooler: boolean,
  ) {
    this.#shared = this.#connect(SHARED_CONNECTIONS);
    const name = (parameters.application_name ?? "howdah").replace(/['\\]/g, "$&$&");
    this.#afterReset = pooler
      ? `set client_encoding = 'UTF8'; set application_name = E'${name}'`
      : undefined;
  }

  /** Runs brief work in a transaction of the caller's, which commits if it is a write. */
  async transaction<T>(
    visit: Visit,
    access: "read" | "write",
    work: (session: Session) => Promise<T>,
  ): Promise<T> {
    const preludes = [localSettings({ lock_timeout: LOCK_TIMEOUT }), ...visit.preludes];
    await using session = await this.#begin(this.#shared, { ...visit, preludes });
    await session.becomeCaller(access);
    const result = await work(session);
    if (access === "write") await session.commit();
    return result;
  }

  /** A new connection for work of any length, in a transaction. `held` closes it. */
  async own(
    held: AsyncDisposableStack,
    visit: Visit,
    onnotice: (notice: Notice) => void = () => {},
  ): Promise<Session> {
    if (this.#own >= OWN_CONNECTIONS) {
      const message = `${OWN_CONNECTIONS} SQL runs or exports are under way: wait for one to end.`;
      throw new HowdahError("TOO_MANY_RUNS", message, { status: 429 });
    }
    const pool = this.#connect(1, onnotice);
    this.#own++;
    held.defer(() => pool.end({ timeout: 1 }).finally(() => this.#own--));
    return held.use(await this.#begin(pool, visit));
  }

  close(): Promise<void> {
    return this.#shared.end({ timeout: 1 });
  }

  async #begin(pool: Sql, visit: Visit): Promise<Session> {
    const sql = await pool.reserve().signal(visit.signal);
    const session = new Session(sql, pool.CLOSE, { ...visit, afterReset: this.#afterReset });
    await session.begin().catch(async (error) => {
      await session[Symbol.asyncDispose]();
      throw error;
    });
    return session;
  }

  #connect(max: number, onnotice: (notice: Notice) => void = () => {}): Sql {
    const options = { max, onnotice, idle_timeout: IDLE_SECONDS };
    return connect(this.parameters, { ...options, prepare: false, fetch_types: false });
  }
}
