import type { Writable } from "node:stream";
import type { ReservedSql } from "postgres";
import { type ConnectionParameters, isUnavailable } from "../../postgres/mod.ts";
import { openSession, type Session } from "../server.ts";

/** What the server had against a statement. */
export interface ServerError extends Error {
  /** The SQLSTATE. */
  readonly code: string;
  readonly detail?: string;
}

export function isServerError(error: unknown): error is ServerError {
  return error instanceof Error && "severity" in error && !isUnavailable(error);
}

/** Under these, each value has one text, and that text reads back as the same value. */
const EXACT_TEXT = {
  DateStyle: "ISO",
  IntervalStyle: "postgres",
  extra_float_digits: "3",
  bytea_output: "hex",
  xmloption: "content",
  array_nulls: "on",
  standard_conforming_strings: "on",
  quote_all_identifiers: "off",
};

/** One session. It is never replaced by another, since its transaction and cursors would be lost. */
export class Connection implements AsyncDisposable {
  private constructor(
    readonly session: Session,
    private readonly sql: ReservedSql,
    private readonly signal: AbortSignal,
  ) {}

  static async open(parameters: ConnectionParameters, signal: AbortSignal): Promise<Connection> {
    await using cleanup = new AsyncDisposableStack();
    const session = cleanup.use(await openSession(parameters, signal));
    const connection = new Connection(session, await session.sql.reserve(), signal);
    cleanup.move();
    return connection;
  }

  /** The statements that set exact text, lift the time limits, and add `more`. */
  settings(scope: "local" | "session", more: Readonly<Record<string, string>> = {}): string {
    const { major } = this.session;
    const all = {
      ...EXACT_TEXT,
      jit: "off",
      cursor_tuple_fraction: "1",
      statement_timeout: "0",
      idle_in_transaction_session_timeout: "0",
      ...major >= 17 ? { transaction_timeout: "0" } : {},
      ...more,
    };
    const set = Object.entries(all).map(([name, value]) => `set ${scope} ${name} = ${value};`);
    return set.join("\n");
  }

  /** Has the server give up the statement of a run that was killed. Not every platform can. */
  async watchClient(scope: "local" | "session"): Promise<void> {
    if (this.session.major < 14) return;
    const set = (): Promise<void> =>
      this.run(`set ${scope} client_connection_check_interval = 500`);
    await this.objection(scope === "local" ? () => this.undoable(set) : set);
  }

  /** One statement: the server refuses a second. */
  async query<Row extends object = Record<string, unknown>>(
    text: string,
    parameters: readonly unknown[] = [],
  ): Promise<Row[] & { readonly count: number }> {
    this.signal.throwIfAborted();
    const values = parameters as string[];
    const rows = await this.sql.unsafe(text, values, { simple: false }).signal(this.signal);
    return rows as unknown as Row[] & { count: number };
  }

  /** The first value of the first row. */
  async value<Value>(text: string, parameters: readonly unknown[] = []): Promise<Value> {
    const [row = {}] = await this.query(text, parameters);
    return Object.values(row)[0] as Value;
  }

  async run(script: string): Promise<void> {
    this.signal.throwIfAborted();
    await this.sql.unsafe(script).simple().signal(this.signal);
  }

  /** Past the point where a cancel could still leave the database as it was. */
  async commit(): Promise<void> {
    this.signal.throwIfAborted();
    await this.sql.unsafe("commit").simple();
  }

  /** In a transaction: undoes `work` if it throws, so that the transaction can go on. */
  async undoable<Result>(work: () => Promise<Result>): Promise<Result> {
    await this.run("savepoint attempt");
    try {
      const result = await work();
      await this.run("release attempt");
      return result;
    } catch (error) {
      if (!isUnavailable(error)) await this.run("rollback to attempt; release attempt");
      throw error;
    }
  }

  /** The server's objection to `work`, if it has one. */
  async objection(work: () => Promise<unknown>): Promise<ServerError | undefined> {
    try {
      return void await work();
    } catch (error) {
      this.signal.throwIfAborted();
      // A full disk, a shutdown or a fault of the server says nothing about the statement.
      if (isServerError(error) && !/^(08(?!P)|5[378]|XX)/.test(error.code)) return error;
      throw error;
    }
  }

  copyFrom(statement: string): Promise<Writable> {
    return this.sql.unsafe(statement).writable();
  }

  /** An open transaction is rolled back. */
  async [Symbol.asyncDispose](): Promise<void> {
    await this.session[Symbol.asyncDispose]();
  }
}
