import type { Caller, Transaction } from "../callers/mod.ts";

// What GraphQL and the function runtime know of each other. The service connects the two.

export interface FunctionSdl {
  readonly id: string;
  readonly sdl: string;
}

/** A deployed function that adds fields. */
export interface FieldFunction extends FunctionSdl {
  readonly roles: readonly string[];
  readonly public: boolean;
}

export interface FieldInvocation {
  /** The arguments, as JSON text. */
  readonly data: string;
  readonly field: string;
  readonly caller: Caller;
  readonly requestId: string;
  /** The operation's, which the function may not commit. */
  readonly transaction: Transaction;
  readonly signal: AbortSignal;
}

export interface FunctionHost {
  /** Calls `listener` with this replica's functions, and again whenever they change. */
  watch(listener: (functions: readonly FieldFunction[]) => void): Disposable;
  /** The functions as they are stored now. */
  read(): Promise<readonly FieldFunction[]>;
  /** One on the functions' pool. */
  transaction(options: { readOnly: boolean }): Transaction;
  /**
   * Gives the result's JSON text. Throws a `HowdahError`, whose `cause` is the error of the
   * statement or of the `ctx.graphql` that the function failed of.
   */
  invoke(id: string, invocation: FieldInvocation): Promise<string>;
  /** Whether `invoke` threw this for a `ctx.error`. */
  isRaised(error: unknown): boolean;
}

/** A deploy, a rollback or a delete of a function that has SDL, or had it. */
export interface FieldsChange {
  readonly id: string;
  /** What it will have. */
  readonly sdl: string | undefined;
  /** Adds a sentence to the answer. */
  warn(message: string): void;
}

/** A call of `ctx.graphql`. */
export interface ContextOperation {
  readonly document: string;
  /** JSON text, which nothing has checked. */
  readonly variables: string;
  readonly transaction: Transaction;
  /** Whom the function's statements run as. */
  readonly actor: Caller;
}
