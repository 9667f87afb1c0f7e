import { HowdahError } from "../../foundation/error.ts";

export function timeoutError(timeoutMs: number): HowdahError {
  const message = `Execution timeout (${timeoutMs / 1000}s)`;
  return new HowdahError("EXECUTION_TIMEOUT", message, { status: 504 });
}

/** For a call whose function was taken away. `how` completes "The function was …". */
export function stoppedError(how: string): HowdahError {
  return new HowdahError("FUNCTION_STOPPED", `The function was ${how}.`, { status: 503 });
}

export function invalidResult(message: string): HowdahError {
  return new HowdahError("INVALID_RESULT", message, { status: 500 });
}

export function forbidden(): HowdahError {
  return new HowdahError("FORBIDDEN", "forbidden", { status: 403 });
}

export const SHUTTING_DOWN = "stopped, because the service is shutting down";

/** In place of what a function threw, for a caller who has no business knowing. */
export function maskedError(requestId: string): HowdahError {
  const message = `The function failed: see request ${requestId} in its log.`;
  return new HowdahError("FUNCTION_ERROR", message, { status: 500 });
}

/** What a function threw with `ctx.error`: its code and message are meant for its caller. */
export class RaisedError extends HowdahError {}
