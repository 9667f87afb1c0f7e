import type { Caller, Transaction } from "../../callers/mod.ts";
import type { CallHead } from "../sandbox/protocol.ts";

export interface Call {
  readonly head: CallHead;
  /** A request stands for its body, which has not been read yet. */
  readonly body: Uint8Array | Request;
  /** Only a call that came over HTTP has one, and only such a call can stream. */
  readonly client?: HttpClient;
  /** Who is calling. Without one the call is the service's own, and `null` is a stranger. */
  readonly identity?: Caller | null;
  readonly lent?: LentTransaction;
  readonly signal?: AbortSignal;
}

/** A transaction that the call's invoker commits and closes. */
export interface LentTransaction {
  readonly transaction: Transaction;
  readonly mayCommit: boolean;
}

/** A call that did not come over HTTP. */
export interface EventCall extends Call {
  readonly body: Uint8Array;
  readonly client?: undefined;
}

export interface HttpClient {
  readonly isAdmin: boolean;
  /** Its `signal` aborts at a hang-up, and is costly to ask for. */
  readonly request: Request;
  /** Those that a function may see, as `HttpHead` has them. */
  headers(): string;
}
