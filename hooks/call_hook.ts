import { messageOf } from "../foundation/error.ts";
import { waitAtMost } from "../foundation/wait_at_most.ts";
import { type CallableFunction, type HookEvent, type Reply, timeoutError } from "../runtime/mod.ts";

/** A call's timeout begins once its Worker runs. This much is allowed for getting there. */
const START_ALLOWANCE_MS = 3000;

export interface HookResult {
  readonly id: string;
  readonly ok: boolean;
  readonly result?: unknown;
  readonly error?: string;
  readonly durationMs: number;
}

export interface Firing {
  readonly event: HookEvent;
  readonly projectId: string;
  /** JSON, which reaches each function as it came. */
  readonly context: Uint8Array;
  readonly requestId: string;
}

/** Never rejects: whatever goes wrong is in the result. */
export async function callHook(hook: CallableFunction, firing: Firing): Promise<HookResult> {
  const { event, requestId, context } = firing;
  const { id, timeoutMs } = hook;
  const startedAt = performance.now();
  let outcome: Omit<HookResult, "id" | "durationMs">;
  try {
    const call = hook.invoke({ head: { requestId, event }, body: context });
    const reply = await waitAtMost(timeoutMs + START_ALLOWANCE_MS, call);
    if (reply === undefined) throw timeoutError(timeoutMs);
    outcome = outcomeOf(reply);
  } catch (error) {
    outcome = { ok: false, error: messageOf(error) };
  }
  return { id, ...outcome, durationMs: Math.round(performance.now() - startedAt) };
}

function outcomeOf({ head, body }: Reply): Omit<HookResult, "id" | "durationMs"> {
  const text = new TextDecoder().decode(body);
  if (head === undefined) return { ok: true, result: parseResult(text) };
  const { status } = head;
  const result = { status, body: text };
  if (status < 400) return { ok: true, result };
  return { ok: false, result, error: `The function answered with status ${status}.` };
}

/** The Worker has more stack than this thread, and one result must not fail the whole answer. */
function parseResult(json: string): unknown {
  try {
    const result: unknown = JSON.parse(json);
    JSON.stringify(result);
    return result;
  } catch {
    throw new Error("The result is not valid JSON, or is nested too deeply.");
  }
}
