import { HowdahError, messageOf } from "../foundation/error.ts";

/** Why something failed, as the end of a sentence. */
export function causeOf(error: unknown): string {
  return messageOf(error).replace(/ \(os error \d+\)/, "").replace(/\.$/, "");
}

/** A failure of the work itself, as opposed to a bad request. */
export function failure(code: string, message: string, cause?: unknown): HowdahError {
  return new HowdahError(code, message, { status: 500, cause });
}
