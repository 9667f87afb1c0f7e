// The payload of a `next` message, as JSON text. Data is never parsed, so it keeps every digit.
import type { ApiError } from "../errors.ts";

export function dataPayload(data: string): string {
  return `{"data":${data}}`;
}

export function errorPayload(errors: readonly ApiError[]): string {
  return JSON.stringify({ data: null, errors });
}
