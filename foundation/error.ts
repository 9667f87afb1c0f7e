/** A failure whose message is one sentence, fit to show to the person who caused it. */
export class HowdahError extends Error {
  override readonly name: string = "HowdahError";
  /** Stable, in upper snake case: programs may match on it. */
  readonly code: string;
  /** The HTTP status that fits. Defaults to 400. */
  readonly status: number;

  constructor(code: string, message: string, options: { status?: number; cause?: unknown } = {}) {
    super(message, { cause: options.cause });
    this.code = code;
    this.status = options.status ?? 400;
  }
}

/** The message of anything that was thrown, without a stack. */
export function messageOf(error: unknown): string {
  // A connection that failed on several addresses is an AggregateError with no message.
  if (error instanceof AggregateError && error.message === "") return messageOf(error.errors[0]);
  return error instanceof Error ? error.message : String(error);
}
