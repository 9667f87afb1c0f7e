import type { PostgresError } from "postgres";
import { HowdahError } from "../foundation/error.ts";
import { isUnavailable } from "../postgres/mod.ts";

const CODES: Readonly<Record<string, string>> = {
  "42501": "PERMISSION_DENIED",
  "55P03": "LOCKED",
  "57014": "TIMEOUT",
};

/** Whether PostgreSQL refused a statement, as opposed to being out of reach. */
export function isRefusal(error: unknown): error is PostgresError {
  return error instanceof Error && "severity" in error && !isUnavailable(error);
}

/** A refusal as a 422 in PostgreSQL's words. Anything else stays as it is. */
export function explainRefusal(error: unknown): unknown {
  if (!isRefusal(error)) return error;
  const message = error.code === "55P03"
    ? "Another transaction holds a lock on this table or row: try again when it has ended."
    : [error.message, error.detail].filter(Boolean).map(asSentence).join(" ");
  return new HowdahError(CODES[error.code] ?? "DATABASE_REFUSED", message, {
    status: 422,
    cause: error,
  });
}

function asSentence(text = ""): string {
  return `${text.charAt(0).toUpperCase()}${text.slice(1)}${text.endsWith(".") ? "" : "."}`;
}
