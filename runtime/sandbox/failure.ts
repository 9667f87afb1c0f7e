import type { FailureCode } from "./protocol.ts";

/** A failure that the shell found, as opposed to one that the handler threw. */
export class Failure extends Error {
  readonly code: FailureCode;

  constructor(code: FailureCode, message: string) {
    super(message);
    this.code = code;
  }
}

/** The message of anything that a function can throw, even a value whose getters throw. */
export function describeThrown(thrown: unknown): string {
  try {
    if (typeof thrown === "string") return thrown;
    const { message, name, cause } = Object(thrown) as Partial<Error>;
    if (typeof message !== "string") return Deno.inspect(thrown);
    // fetch says only that it failed, and leaves the reason to its cause.
    if (message === "fetch failed" && cause instanceof Error) return `${message}: ${cause.message}`;
    return message || String(name);
  } catch {
    return "The function threw a value that cannot be shown.";
  }
}
