import type { Caller, Transaction } from "../callers/mod.ts";
import { HowdahError } from "../foundation/error.ts";
import type { DeployedFunction } from "./supervisor/deployed_function.ts";
import type { Reply } from "./supervisor/reply.ts";

/** A call that another feature makes. Whether the caller may make it is that feature's to judge. */
export interface Invocation {
  /** JSON text. */
  readonly data: string;
  readonly requestId: string;
  /** Without one it runs as the connection's role. `runAs` is applied to either. */
  readonly caller?: Caller;
  readonly event?: string;
  readonly attempt?: number;
  readonly field?: string;
  /** The invoker's, which it commits and closes. Without one the call has its own. */
  readonly transaction?: Transaction;
  /** Whether `ctx.commit()` may commit the invoker's transaction. */
  readonly mayCommit?: boolean;
  /** Ends the call, and cancels its running statement. */
  readonly signal?: AbortSignal;
}

/** A status of 400 or more is a failure. */
export async function invoke(deployed: DeployedFunction, invocation: Invocation): Promise<Reply> {
  const { data, requestId, event, attempt, field, caller, transaction, mayCommit } = invocation;
  const reply = await deployed.invoke({
    head: { requestId, event, attempt, field },
    body: new TextEncoder().encode(data),
    identity: caller,
    lent: transaction && { transaction, mayCommit: mayCommit === true },
    signal: invocation.signal,
  });
  if (reply.head === undefined || reply.head.status < 400) return reply;
  const message = `The function answered with status ${reply.head.status}.`;
  throw new HowdahError("FUNCTION_ERROR", message, { status: 500 });
}
