import type { PendingQuery, ReservedSql, Row } from "postgres";
import { type Prelude, sessionReset } from "../callers/mod.ts";
import { HowdahError } from "../foundation/error.ts";

export type Text = string | null;

/** PostgreSQL gives such a parameter the type that its place needs, and the driver sends it as it is. */
const UNKNOWN_TYPE = 705;
/** A cancel that arrives between two messages of a statement is ignored, so it is repeated. */
const CANCEL_AGAIN_MS = 500;
const READ_ONLY: Prelude = { text: "set transaction read only", values: [] };
const RESET = sessionReset({ sequences: true, prepared: true, seed: true }).join("; ");

/** Sets these until the transaction ends. `null` stands for what the session began with. */
export function localSettings(settings: Readonly<Record<string, Text>>): Prelude {
  return {
    text: "select pg_catalog.set_config(key, value, true) from pg_catalog.json_each_text($1)",
    values: [JSON.stringify(settings)],
  };
}

export interface SessionOptions {
  /** What makes a transaction the caller's. */
  readonly preludes: readonly Prelude[];
  /** Follows a reset. A pooler would take the loss of what it set for the client's own wish. */
  readonly afterReset: string | undefined;
  /** Cancels the statement that is running, and refuses further ones. */
  readonly signal: AbortSignal;
}

/**
 * One request's use of a connection. It is in a transaction from `begin` until it has been reset,
 * so behind a pooler nobody else meets what the request has done to the server's session.
 */
export class Session implements AsyncDisposable {
  #open = false;

  constructor(
    private readonly sql: ReservedSql,
    /** What a cursor's callback returns to read no further. */
    readonly stop: unknown,
    private readonly options: SessionOptions,
  ) {}

  async begin(): Promise<void> {
    this.#open = true;
    await this.sql.unsafe("begin");
  }

  /** Makes the transaction the caller's. After that PostgreSQL refuses to make it writable. */
  async becomeCaller(access: "read" | "write"): Promise<void> {
    const first: Prelude[] = access === "read" ? [READ_ONLY] : [];
    const all = [...first, ...this.options.preludes].map(({ text, values }) =>
      this.statement(text, values)
    );
    // A batch can be cancelled like a query, though its declared type does not say so.
    await this.watch(this.sql.batch(all) as unknown as PendingQuery<Row[]>);
  }

  /** The rows of one statement, as PostgreSQL's text. */
  async query(text: string, values: readonly Text[] = []): Promise<Text[][]> {
    const query = this.statement(text, values);
    query.values().parsers(() => null);
    return await this.watch(query) as unknown as Text[][];
  }

  /** The value of a query for one JSON value. `undefined` if it has no row. */
  async json<T>(text: string, values: readonly Text[] = []): Promise<T | undefined> {
    const value = (await this.query(text, values))[0]?.[0];
    return typeof value === "string" ? JSON.parse(value) : undefined;
  }

  /** Not yet sent. It uses the extended protocol, in which the server refuses a second statement. */
  statement(text: string, values: readonly Text[] = []): PendingQuery<Row[]> {
    const typed = values.map((value) => this.sql.typed(value, UNKNOWN_TYPE));
    return this.sql.unsafe(text, typed, { simple: false } as object);
  }

  /** Sends a statement, and cancels it if the signal aborts. */
  async watch<T>(query: PromiseLike<T> & { cancel(): unknown }): Promise<T> {
    const { signal } = this.options;
    signal.throwIfAborted();
    let timer: ReturnType<typeof setTimeout> | undefined;
    const cancel = (): void => {
      Promise.resolve(query.cancel()).catch(() => {});
      timer = setTimeout(cancel, CANCEL_AGAIN_MS);
    };
    signal.addEventListener("abort", cancel);
    try {
      return await query;
    } finally {
      signal.removeEventListener("abort", cancel);
      clearTimeout(timer);
    }
  }

  /** Runs deferred checks and triggers now: as the caller, and while a failure keeps the session. */
  async settle(): Promise<void> {
    await this.query("set constraints all immediate");
  }

  /** Ends the transaction, and with it the session's use. */
  async commit(): Promise<void> {
    await this.settle();
    this.options.signal.throwIfAborted();
    await this.confirmed(`${this.#reset}; commit`);
    this.#open = false;
  }

  /** Sends a commit. If the connection breaks meanwhile, nobody can tell whether it took effect. */
  async confirmed(commit: string): Promise<void> {
    await this.sql.unsafe(commit).catch((error) => {
      if (error.severity === "ERROR") throw error;
      const message = "The connection broke during the commit, which may or may not have happened.";
      throw new HowdahError("COMMIT_UNKNOWN", message, { status: 503, cause: error });
    });
  }

  /** Rolls back what is open. A rollback alone would leave locks and prepared statements behind. */
  async end(): Promise<void> {
    if (!this.#open) return;
    this.#open = false;
    await this.sql.unsafe(`rollback and chain; ${this.#reset}; commit`)
      // The driver and a pooler both close a connection that is given up inside a transaction.
      .catch(() => this.sql.unsafe("begin")).catch(() => {});
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.end();
    this.sql.release();
  }

  get #reset(): string {
    const { afterReset } = this.options;
    return afterReset === undefined ? RESET : `${RESET}; ${afterReset}`;
  }
}
