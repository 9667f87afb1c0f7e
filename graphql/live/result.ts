import type { ApiError } from "../errors.ts";

/** A result as graphql-ws wants it: an object, which it serialises for each client. */
export interface SocketResult {
  readonly data?: Record<string, unknown> | null;
  readonly errors?: readonly ApiError[];
}

const { rawJSON } = JSON as unknown as { rawJSON(text: string): unknown };

/** Parses `data` so that serialising it again gives every digit back. */
export function dataResult(data: string): SocketResult {
  const reviver = (_key: string, value: unknown, context?: { source?: string }): unknown =>
    typeof value === "number" && context!.source !== String(value)
      ? rawJSON(context!.source!)
      : value;
  return { data: JSON.parse(data, reviver) };
}

export function errorResult(errors: readonly ApiError[]): SocketResult {
  return { errors, data: null };
}
