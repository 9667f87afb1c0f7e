import { type PendingQuery, PostgresError, type ReservedSql } from "postgres";
import type { Prelude } from "../act_as.ts";
import { type Caller, CallerError } from "../caller.ts";
import { DEALLOCATE, RESEED } from "../session_reset.ts";
import { Actors } from "./actors.ts";
import type { Connections, Lease, Watch } from "./connections.ts";
import { type Query, queryOf, type Statement, type TextRows } from "./statement.ts";

/** Deferred triggers would otherwise run in the commit, where a pooler lets go of the session. */
export const RUN_DEFERRED = "set constraints all immediate";

/** One transaction on one connection, from BEGIN until the connection is clean and given back. */
export class Session {
  readonly sql: ReservedSql;
  actors: Actors;
  #reset: string;
  #isSpoiled = false;

  constructor(
    private readonly connections: Connections,
    private readonly lease: Lease,
    private readonly watch: Watch,
  ) {
    this.sql = lease.sql;
    this.actors = new Actors(lease.context);
    this.#reset = lease.context.reset;
  }

  get keepsPlans(): boolean {
    return this.lease.context.keepsPlans === true && !this.connections.pooler;
  }

  /** Widens the reset to what this text may do, which the catalog does not show. */
  expect(text: string): void {
    const undo = (statement: string): void => {
      if (!this.#reset.includes(statement)) this.#reset += `; ${statement}`;
    };
    undo("discard sequences");
    if (!/\b(prepare|setseed|seed|deallocate)\b/i.test(text)) return;
    undo(DEALLOCATE);
    undo(RESEED);
    // The driver's own prepared statements may be gone.
    this.#isSpoiled ||= /\bdeallocate\b/i.test(text);
  }

  query(statement: Statement, prepare = statement.prepare === true): Query {
    this.connections.countText(statement.text);
    return queryOf(this.sql, statement, prepare && this.keepsPlans);
  }

  /**
   * Sends `opening`, whatever makes the transaction the actor's, and `queries` in one round trip.
   * They end in one Sync, so none runs unless all before it have.
   */
  async send(
    opening: readonly Statement[],
    actor: Caller | undefined,
    queries: readonly Query[],
    onSent?: () => void,
  ): Promise<TextRows[]> {
    const preludes = actor === undefined ? [] : this.actors.switchTo(actor);
    const all = [
      ...opening.map((statement) => this.query(statement)),
      ...preludes.map((prelude) => this.query(prelude, true)),
      ...queries,
    ];
    const first = all.length - queries.length;
    try {
      // A batch can be cancelled like a query, though its declared type does not say so.
      const batch = this.sql.batch(all) as unknown as PendingQuery<TextRows[]>;
      onSent?.();
      return (await this.watch(batch).execute()).slice(first);
    } catch (error) {
      if (!(error instanceof PostgresError)) throw error;
      const { index = 0 } = error as { index?: number };
      this.#isSpoiled ||= error.code === "26000";
      throw roleRefusal(preludes[index - opening.length], error) ??
        Object.assign(error, { index: index - first });
    }
  }

  /** Undoes everything, so that the same caller can begin again. */
  async restart(): Promise<void> {
    await this.sql.unsafe("rollback");
    this.actors = new Actors(this.lease.context);
  }

  /** Resolves with whether PostgreSQL committed. The connection is reset and given back. */
  async commit(): Promise<boolean> {
    if (!this.connections.pooler) return await this.#end("commit") === "COMMIT";
    const deferred = this.sql.unsafe(RUN_DEFERRED).execute();
    const ending = this.#endBehindPooler("commit");
    await this.watch(deferred);
    return (await this.watch(ending)).command === "COMMIT";
  }

  /** Never rejects: a connection that is lost has rolled back too. */
  async rollback(): Promise<void> {
    const { pooler } = this.connections;
    await (pooler ? this.#endBehindPooler("rollback") : this.#end("rollback")).catch(() => {});
  }

  /** Ends the transaction and resets the session in one message. Gives the first's command tag. */
  async #end(verb: "commit" | "rollback"): Promise<string | undefined> {
    const ending = this.sql.unsafe(`${verb}; ${this.#reset}`).values();
    try {
      const results = await (verb === "commit" ? this.watch(ending) : ending);
      this.connections.release(this.lease, !this.#isSpoiled);
      return (results[0] as unknown as TextRows).command;
    } catch (error) {
      // An error skips the rest of the message. One of the reset's is no failure of the commit.
      this.#release(this.#reset);
      const [ended] = completedOf(ending);
      if (ended === undefined) throw error;
      return ended.command;
    }
  }

  /** The chain keeps the session ours until it is reset. */
  #endBehindPooler(verb: "commit" | "rollback"): Query {
    const ending = this.sql.unsafe(`${verb} and chain`).execute();
    ending.catch(() => {});
    this.#release(`${this.#reset}; commit`);
    return ending as never;
  }

  /** Gives the connection back once `reset` has run, and closes it if that fails. */
  #release(reset: string): void {
    const { sql, connections, lease } = this;
    sql.unsafe(reset).then(
      () => connections.release(lease, !this.#isSpoiled),
      () => connections.release(lease, false),
    );
  }
}

/** The results of the statements that came before an error. The driver has no public way to them. */
function completedOf(query: object): readonly TextRows[] {
  return (query as { source?: { results: TextRows[] } }).source?.results ?? [];
}

function roleRefusal(prelude: Prelude | undefined, cause: PostgresError): CallerError | undefined {
  if (!prelude?.setsRole || !/^(22|42501)/.test(cause.code)) return undefined;
  const message = `The database role ${JSON.stringify(prelude.values[0])} does not exist or may ` +
    "not be used.";
  return new CallerError("FORBIDDEN", message, { status: 403, cause });
}
