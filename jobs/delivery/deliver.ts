import type { Statement, TransactionOptions, TransactionPool } from "../../callers/mod.ts";
import { HowdahError, messageOf } from "../../foundation/error.ts";
import {
  type CallableFunction,
  MAX_BODY_BYTES,
  RaisedError,
  type Runtime,
} from "../../runtime/mod.ts";
import type { Attempt, Outcome } from "./attempts.ts";
import { backoffMs } from "./backoff.ts";
import { dataOf } from "./job_data.ts";

/** The call never had its chance, so the job has lost no attempt. */
const NOT_ITS_FAULT = ["TOO_MANY_CALLS", "FUNCTION_STOPPED", "POOL_EXHAUSTED"];
const PUT_BACK_MS = 250;
const SET_DEPTH = "select pg_catalog.set_config('howdah.depth', $1, true)";
const COMMIT_JOB = "select howdah.commit_job($1, $2, $3)";

export interface Delivery {
  readonly runtime: Pick<Runtime, "invoke">;
  readonly pool: TransactionPool;
  readonly share: TransactionOptions["share"];
  readonly target: CallableFunction;
}

/** Calls the function. `committed`: the job has ended together with what its handler wrote. */
export async function deliver(job: Attempt, delivery: Delivery): Promise<Outcome | "committed"> {
  const { runtime, pool, share, target } = delivery;
  const { id, ticket, event, attempt, payload } = job;
  const { retries } = target.current.options;
  if (payload === null) {
    return { status: "failed", error: `Its data is over the limit of ${MAX_BODY_BYTES} bytes.` };
  }
  const commit = (isDone: boolean): Statement[] => [
    { text: COMMIT_JOB, values: [id, ticket, String(isDone)], prepare: true },
  ];
  // A job hands on the depth that it was made at, so one that enqueues itself has no limit.
  const depth = String(job.depth + (event === "row" ? 1 : 0));
  const atBegin = [{ text: SET_DEPTH, values: [depth], prepare: true }];
  await using transaction = pool.transaction({ atBegin, atCommit: commit(false), share });
  try {
    const data = dataOf({ ...job, payload });
    const requestId = `job-${id}-${attempt}`;
    await runtime.invoke(target.id, {
      data,
      requestId,
      event,
      attempt,
      transaction,
      mayCommit: true,
    });
    if (!transaction.isOpen) return { status: "done" };
    await transaction.commit(commit(true));
    return "committed";
  } catch (thrown) {
    if ([thrown, (thrown as Error).cause].some(isNotItsFault)) {
      return { status: "pending", uncounted: true, delayMs: PUT_BACK_MS };
    }
    const error = messageOf(thrown);
    if (attempt > retries) return { status: "failed", error };
    return { status: "pending", error, delayMs: backoffMs(attempt, Math.random()) };
  }
}

/** A handler may give `ctx.error` any code. */
function isNotItsFault(error: unknown): boolean {
  return error instanceof HowdahError && !(error instanceof RaisedError) &&
    NOT_ITS_FAULT.includes(error.code);
}
