import type { ReservedSql } from "postgres";
import { InFlight } from "../../foundation/in_flight.ts";
import {
  connect,
  type ConnectionParameters,
  MAX_PREPARED_LENGTH,
  MAX_REMEMBERED_LENGTH,
  type Sql,
} from "../../postgres/mod.ts";
import type { SessionContext } from "./session_context.ts";
import { type Cancellable, Slots } from "./slots.ts";

const STALL_MS = 10_000;
const IDLE_SECONDS = 60;

export interface ConnectionsOptions {
  readonly database: ConnectionParameters;
  readonly size: number;
  /** Whether `database` leads through a pooler in transaction mode. */
  readonly pooler: boolean;
  /** Asked at the beginning of each transaction. */
  context(): SessionContext | Promise<SessionContext>;
  /** Changes with any DDL, also in schemas that `context` knows nothing of. */
  fingerprint?(): string | undefined;
  /** How long a queue that does not move is waited in. Tests shorten it. */
  readonly stallMs?: number;
}

/** One connection, for one transaction. */
export interface Lease {
  readonly sql: ReservedSql;
  readonly context: SessionContext;
  readonly share: Slots | undefined;
}

/** Makes `work` what is cancelled if its transaction is interrupted. Returns `work`. */
export type Watch = <T extends Cancellable>(work: T) => T;

/** The most that one row of a running statement may hold. The driver takes in a row whole. */
export interface RowLimit {
  /** The driver's query, which has a `state` once it has been sent. */
  readonly query: object;
  readonly bytes: number;
  onExceeded(): void;
}

/** The driver's pool, and the state of the database for which it was opened. */
interface Driver {
  readonly sql: Sql;
  readonly context: SessionContext;
  readonly fingerprint: string | undefined;
}

/** The connections behind a `TransactionPool`. There are none until one is asked for. */
export class Connections {
  readonly slots: Slots;
  /** A longer row closes its connection. */
  readonly rowLimits = new InFlight<RowLimit>();
  #driver: Driver | undefined;
  #remembered = 0;
  #isClosed = false;

  constructor(private readonly options: ConnectionsOptions) {
    this.slots = new Slots(options.size, options.stallMs ?? STALL_MS);
  }

  get pooler(): boolean {
    return this.options.pooler;
  }

  get open(): number {
    return this.#driver?.sql.stats.connections ?? 0;
  }

  async acquire(watch: Watch, share?: Slots): Promise<Lease> {
    const taken: Slots[] = [];
    try {
      for (const slots of share ? [share, this.slots] : [this.slots]) {
        const waiting = slots.take();
        if (waiting !== undefined) await watch(waiting);
        taken.push(slots);
      }
      const context = await this.options.context();
      return { sql: await watch(this.#driverFor(context).reserve()), context, share };
    } catch (error) {
      for (const slots of taken) slots.give();
      throw error;
    }
  }

  /** A connection that is not `clean` is closed. */
  async release({ sql, share }: Lease, clean: boolean): Promise<void> {
    // The driver closes a connection that comes back to it inside a transaction.
    if (!clean) await sql.unsafe("begin").catch(() => {});
    sql.release();
    this.slots.give();
    share?.give();
  }

  /** Counts towards `MAX_REMEMBERED_LENGTH`. */
  countText({ length }: string): void {
    if (length > MAX_PREPARED_LENGTH) this.#remembered += length;
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    await this.#driver?.sql.end({ timeout: 1 });
  }

  #exceedsLimit(pid: number, bytes: number): boolean {
    const limit = this.rowLimits.values().find((limit) =>
      bytes > limit.bytes && (limit.query as { state?: { pid: number } }).state?.pid === pid
    );
    limit?.onExceeded();
    return limit !== undefined;
  }

  #driverFor(context: SessionContext): Sql {
    if (this.#isClosed) throw Object.assign(new Error("closed"), { code: "CONNECTION_ENDED" });
    const old = this.#driver;
    // A prepared statement keeps the types of its parameters, whatever has become of the columns.
    const fingerprint = this.pooler ? undefined : this.options.fingerprint?.();
    const isCurrent = context === old?.context && fingerprint === old.fingerprint;
    if (!isCurrent || this.#remembered > MAX_REMEMBERED_LENGTH) {
      // A connection that has just been asked of it is given on a later tick.
      if (old) setTimeout(() => old.sql.end().catch(() => {}), 0);
      const { database, size, pooler } = this.options;
      const sql = connect(database, {
        max: size,
        fetch_types: false,
        idle_timeout: IDLE_SECONDS,
        prepare: !pooler,
        refusesMessage: (pid, bytes) => bytes > 0 && this.#exceedsLimit(pid, bytes),
        connection: context.startup,
      });
      this.#driver = { sql, context, fingerprint };
      this.#remembered = 0;
    }
    return this.#driver!.sql;
  }
}
