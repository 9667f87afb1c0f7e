import type { ReservedSql } from "postgres";
import { HowdahError, messageOf } from "../../foundation/error.ts";
import type { Caller } from "../caller.ts";
import { CONNECTION } from "./actors.ts";
import type { Connections, Watch } from "./connections.ts";
import { RUN_DEFERRED, Session } from "./session.ts";
import type { Cancellable, Slots } from "./slots.ts";
import { mayBeStale, type Statement, type TextRow, type TextRows } from "./statement.ts";
import { kindOf } from "./statement_kind.ts";

/** PostgreSQL ignores a cancel that arrives between two statements, so it is sent again. */
const CANCEL_AGAIN_MS = 250;

const BEGIN = [{ text: "begin", prepare: true }];
/** Until its first query, a transaction can still be set to write. */
const BEGIN_READ_ONLY = ["begin read only", "select"].map((text) => ({ text, prepare: true }));

export interface TransactionOptions {
  readonly readOnly?: boolean;
  /** Run as the connection's role after each BEGIN, in the round trip of the first statement. */
  readonly atBegin?: readonly Statement[];
  /** Run likewise before the commit of an open transaction, unless `commit` is given others. */
  readonly atCommit?: readonly Statement[];
  /** From `TransactionPool.share`. */
  readonly share?: Slots;
}

export interface RawStatement extends Statement {
  /** A row that is much longer closes the connection before it has been read. */
  readonly maxRowBytes?: number;
}

/**
 * A transaction that takes a connection at its first statement. After `commit`, the next statement
 * begins another. Work runs in the order in which it was asked for, each piece as its own actor.
 *
 * Errors are the driver's, with an `index` among the given statements, or a `HowdahError`. After
 * one, everything but `ROLLBACK TO` fails with `TRANSACTION_ABORTED`, whose `cause` it is.
 */
export class Transaction implements AsyncDisposable {
  readonly #afterCommit: (() => void)[] = [];
  #session: Session | undefined;
  #queue: Promise<unknown> = Promise.resolve();
  #queued = 0;
  #running: Cancellable | undefined;
  #cancelling: ReturnType<typeof setInterval> | undefined;
  #interruption: Error | undefined;
  #failure: unknown;
  #closing: Promise<void> | undefined;
  #closed: PromiseWithResolvers<void> | undefined;
  /** The actor of the last statement, if that was of someone else's writing. */
  #rawActor: Caller | undefined;

  constructor(
    private readonly connections: Connections,
    private readonly options: TransactionOptions,
  ) {}

  /** Whether it holds a connection. */
  get isOpen(): boolean {
    return this.#session !== undefined;
  }

  /** Whether work is under way that has no connection yet. */
  get isWaiting(): boolean {
    return this.#queued > 0 && !this.isOpen;
  }

  /** Resolves once `close` has been called and has finished. */
  get closed(): Promise<void> {
    return this.#closing ?? (this.#closed ??= Promise.withResolvers()).promise;
  }

  /** A separate transaction that begins as this one does. */
  another(): Transaction {
    return new Transaction(this.connections, { ...this.options, atCommit: undefined });
  }

  /** Runs Howdah's own statements in one round trip. */
  run(actor: Caller, statements: readonly Statement[]): Promise<TextRows[]> {
    return this.#inTurn(() => this.#run(actor, statements));
  }

  /**
   * Lends the connection, inside the transaction. `work` must not use this object meanwhile. Name
   * the `statements` that it will send if they may be long, since the driver holds on to them.
   */
  use<T>(
    actor: Caller,
    work: (sql: ReservedSql, watch: Watch) => Promise<T>,
    statements: readonly Statement[] = [],
  ): Promise<T> {
    return this.#inTurn(async () => {
      for (const { text } of statements) this.connections.countText(text);
      await this.#run(actor, []);
      return await work(this.#session!.sql, this.#watch);
    });
  }

  /**
   * Runs a statement that someone else wrote, and refuses one that would end the transaction. Rows
   * go to `onRow` as they arrive, and are not kept. If it throws, the statement is cancelled.
   */
  raw(actor: Caller, statement: RawStatement, onRow: (row: TextRow) => void): Promise<TextRows> {
    return this.#inTurn(() => this.#raw(actor, statement, onRow));
  }

  /** Runs `text` ahead of this transaction's next statement, if any, and in its round trip. */
  cleanUpWith(text: string): void {
    this.#session?.actors.cleanUpWith(text);
  }

  /** Makes it fail as if a statement had. Returns `error`. */
  abort(error: Error): Error {
    this.#failure ??= error;
    return error;
  }

  /** Throws `TRANSACTION_ABORTED` if something has failed. */
  check(): void {
    if (this.#failure === undefined) return;
    const cause = this.#failure;
    const message = `The transaction was aborted by an earlier error: ${messageOf(cause)}`;
    throw new HowdahError("TRANSACTION_ABORTED", message, { status: 500, cause });
  }

  /**
   * Runs the given statements as the connection's role, and commits. If it throws, the transaction
   * was rolled back, unless the connection was lost during the commit.
   */
  commit(given?: readonly Statement[]): Promise<void> {
    return this.#inTurn(async () => {
      this.check();
      const last = given ?? (this.isOpen && this.options.atCommit || []);
      if (last.length > 0) {
        // Deferred triggers run as whoever the transaction then acts as.
        await this.#run(CONNECTION, last, this.isOpen ? [{ text: RUN_DEFERRED }] : []);
      }
      const session = this.#session;
      this.#session = undefined;
      if (session === undefined || await session.commit()) {
        return this.#afterCommit.splice(0).forEach((callback) => callback());
      }
      const message = "The transaction was aborted by an earlier error.";
      throw new HowdahError("TRANSACTION_ABORTED", message, { status: 500 });
    }, () => this.#rollBack());
  }

  /** Calls back if what has been done so far is committed. */
  afterCommit(callback: () => void): void {
    if (!this.#afterCommit.includes(callback)) this.#afterCommit.push(callback);
  }

  /** Cancels the running statement. It, and those that wait behind it, fail with `reason`. */
  interrupt(reason: Error): void {
    if (this.#queued === 0 || this.#interruption !== undefined) return;
    this.#interruption = reason;
    const cancel = (): void => void Promise.resolve(this.#running?.cancel()).catch(() => {});
    cancel();
    this.#cancelling = setInterval(cancel, CANCEL_AGAIN_MS);
  }

  /** Rolls back what is not committed, and refuses all further work. Never rejects. */
  close(reason?: Error): Promise<void> {
    if (this.#queued > 0) this.interrupt(reason ?? endedError());
    this.#closing ??= this.#queue.then(() => this.#rollBack());
    this.#closed?.resolve(this.#closing);
    return this.#closing;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  readonly #watch: Watch = (work) => this.#running = work;

  #inTurn<T>(work: () => Promise<T>, onFailure?: () => Promise<void>): Promise<T> {
    if (this.#closing !== undefined) return Promise.reject(endedError());
    this.#queued++;
    const result = this.#queue.then(async () => {
      try {
        if (this.#interruption !== undefined) throw this.#interruption;
        return await work();
      } catch (thrown) {
        const error = this.#interruption ?? thrown;
        this.#running = undefined;
        this.#failure ??= error;
        await onFailure?.();
        throw error;
      } finally {
        this.#running = undefined;
        if (--this.#queued === 0) {
          clearInterval(this.#cancelling);
          this.#interruption = undefined;
        }
      }
    });
    this.#queue = result.catch(() => {});
    return result;
  }

  async #rollBack(): Promise<void> {
    const session = this.#session;
    this.#session = this.#failure = undefined;
    this.#afterCommit.length = 0;
    await session?.rollback();
  }

  /** Takes a connection, and gives the statements that begin the transaction on it. */
  async #open(): Promise<Statement[]> {
    const lease = await this.connections.acquire(this.#watch, this.options.share);
    if (this.#interruption !== undefined) {
      this.connections.release(lease, true);
      throw this.#interruption;
    }
    this.#session = new Session(this.connections, lease, this.#watch);
    this.#rawActor = undefined;
    const { readOnly, atBegin = [] } = this.options;
    return [...readOnly ? BEGIN_READ_ONLY : BEGIN, ...atBegin];
  }

  async #run(
    actor: Caller,
    statements: readonly Statement[],
    before: readonly Statement[] = [],
  ): Promise<TextRows[]> {
    if (this.isOpen && statements[0] && kindOf(statements[0].text) === "recovery") {
      const recovered = await this.#recover(statements[0]);
      return [recovered, ...await this.#run(actor, statements.slice(1))];
    }
    this.check();
    const opening = this.isOpen ? before : await this.#open();
    const session = this.#session!;
    if (this.#rawActor !== undefined) session.actors.doubt();
    this.#rawActor = undefined;
    return await session.send(opening, actor, statements.map((each) => session.query(each)));
  }

  async #recover(statement: Statement): Promise<TextRows> {
    const session = this.#session!;
    const [result] = await session.send([], undefined, [session.query(statement)]);
    // The role is again what it was at the savepoint.
    session.actors.doubt();
    this.#failure = undefined;
    return result!;
  }

  async #raw(
    actor: Caller,
    statement: RawStatement,
    onRow: (row: TextRow) => void,
  ): Promise<TextRows> {
    const kind = kindOf(statement.text);
    if (kind === "control" || kind === "copy") throw refusal(kind);
    if (kind === "recovery" && this.isOpen) return await this.#recover(statement);
    this.check();
    const isFirst = !this.isOpen;
    const opening = isFirst ? await this.#open() : [];
    const session = this.#session!;
    session.expect(statement.text);
    this.#rawActor = actor;
    if (kind === "mode" && isFirst && !this.options.readOnly) {
      const [begin, ...rest] = opening;
      const queries = [begin!, statement, ...rest].map((each) => session.query(each));
      return (await session.send([], undefined, queries))[1]!;
    }
    let hasRows = false;
    const { maxRowBytes: bytes = Infinity } = statement;
    const take = (row: TextRow): void => {
      hasRows = true;
      try {
        if (this.#interruption === undefined) onRow(row);
      } catch (error) {
        this.interrupt(error as Error);
      }
    };
    const onExceeded = (): void => this.interrupt(rowTooLarge(bytes));
    const send = async (prepare: boolean): Promise<TextRows> => {
      const query = session.query(statement, prepare);
      const limit = this.connections.rowLimits.add({ query, bytes, onExceeded });
      try {
        // The driver makes no batch of a query that has a callback already.
        const [result] = await session.send(opening, actor, [query], () => query.forEach(take));
        if (this.#interruption !== undefined) throw this.#interruption;
        return result!;
      } finally {
        this.connections.rowLimits.take(limit);
      }
    };
    // A kept plan fails after a migration, and only a first statement can then be sent again.
    // A write would not even fail: it would cut its values to the types that their columns had.
    if (!isFirst || kind !== "select" || !session.keepsPlans) return await send(false);
    try {
      return await send(true);
    } catch (error) {
      if (hasRows || !mayBeStale(error) || this.#interruption !== undefined) throw error;
      await session.restart();
      return await send(false);
    }
  }
}

function rowTooLarge(bytes: number): HowdahError {
  const message = `A row of the result is over the limit of ${bytes} bytes.`;
  return new HowdahError("RESULT_TOO_LARGE", message, { status: 500 });
}

function endedError(): HowdahError {
  return new HowdahError("TRANSACTION_ENDED", "The transaction has ended.", { status: 500 });
}

function refusal(kind: "control" | "copy"): HowdahError {
  const message = kind === "copy"
    ? "COPY cannot be used here: use INSERT or SELECT."
    : "A statement may not begin or end the transaction: use ctx.commit(), or throw to roll back.";
  return new HowdahError("STATEMENT_REFUSED", message);
}
