import type { Caller, Transaction } from "../../callers/mod.ts";

/** The call on whose behalf a service works. */
export interface ServiceCall {
  readonly functionId: string;
  readonly requestId: string;
  readonly transaction: Transaction;
  /** Whom the function's statements run as. */
  readonly actor: Caller;
}

export interface GraphqlCall {
  readonly document: string;
  /** JSON text, which nothing has checked. */
  readonly variables: string;
}

export interface JobRequest {
  /** The function to call. Nothing has checked that it exists. */
  readonly id: string;
  /** JSON text, which nothing has checked. */
  readonly data: string;
  readonly runAt?: Date;
  readonly key?: string;
}

/**
 * What other features do for `ctx`. The function gets the `message` and the `code` of what they
 * throw, and its `details` if it has any.
 */
export interface CallServices {
  /** Resolves with the JSON text of `data`. */
  graphql?(request: GraphqlCall, call: ServiceCall): Promise<string>;
  /** What it resolves with reaches the function as JSON. */
  enqueue?(job: JobRequest, call: ServiceCall): Promise<unknown>;
}
