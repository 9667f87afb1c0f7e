import { PostgresError } from "postgres";
import { HowdahError, messageOf } from "../../foundation/error.ts";
import { connectionFault, isUnavailable } from "../../postgres/mod.ts";
import type { Refusal } from "../sandbox/database/messages.ts";
import { MAX_BODY_BYTES } from "../sandbox/protocol.ts";

const MAX_FIELD_LENGTH = 4096;

export function malformedRequest(): HowdahError {
  return new HowdahError("INVALID_REQUEST", "The request to the database is malformed.");
}

export function resultTooLarge(limit = `${MAX_BODY_BYTES} bytes`): HowdahError {
  const message = `The result is over the limit of ${limit}. Read it in pages, or with a cursor.`;
  return new HowdahError("RESULT_TOO_LARGE", message, { status: 500 });
}

export function callerGone(): HowdahError {
  const message = "The caller has hung up, so the transaction was rolled back.";
  return new HowdahError("CALLER_GONE", message, { status: 499 });
}

/** The driver's message for an outage has the server's address, which a function is not told. */
export function explained(error: unknown): unknown {
  if (!isUnavailable(error)) return error;
  const cause = error instanceof HowdahError ? error.cause : error;
  const fault = cause === undefined ? "" : `: ${connectionFault(cause)}`;
  const message = `The database is unavailable${fault}.`;
  return new HowdahError("DATABASE_UNAVAILABLE", message, { status: 503, cause });
}

/** What a function is told of an error. */
export function refusalOf(error: unknown): Refusal {
  const message = cut(messageOf(error))!;
  if (!(error instanceof PostgresError)) {
    const { code, details } = Object(error);
    return { message, code: typeof code === "string" ? code : "INTERNAL_ERROR", details };
  }
  return {
    message,
    code: error.code,
    detail: cut(error.detail),
    hint: cut(error.hint),
    schema: error.schema_name,
    table: error.table_name,
    column: error.column_name,
    constraint: error.constraint_name,
  };
}

/** The error of a call whose function did not catch `cause`, and failed with `thrown`. */
export function uncaught(cause: unknown, thrown: HowdahError): HowdahError {
  if (cause instanceof HowdahError) {
    // These are not the function's fault, and its caller can act on them.
    if ([401, 403, 499, 503].includes(cause.status)) return cause;
    if (cause.code === "TRANSACTION_ABORTED") return uncaught(explained(cause.cause), thrown);
  }
  return new HowdahError(thrown.code, thrown.message, { status: thrown.status, cause });
}

/** The error of a call whose function succeeded, and whose transaction did not. */
export function notCommitted(error: unknown): HowdahError {
  if (error instanceof HowdahError) return error;
  if (isUnavailable(error)) {
    const message = "The connection to the database was lost. The write may or may not be applied.";
    return new HowdahError("DATABASE_UNAVAILABLE", message, { status: 503, cause: error });
  }
  const message = `The transaction could not be committed: ${messageOf(error)}`;
  return new HowdahError("COMMIT_FAILED", cut(message)!, { status: 500, cause: error });
}

function cut(text: string | undefined): string | undefined {
  return text?.slice(0, MAX_FIELD_LENGTH).toWellFormed();
}
