/** The bodies of `request`, `answer` and `refusal` frames, all of them JSON. */

export type Operation = "sql" | "graphql" | "enqueue" | "commit";

/** The parts of a call, in their order. Each has a transaction of its own. */
export type Stage = "handler" | "stream" | "background";

/** Text is read as the type that the statement calls for, and a list as an array or as JSON. */
export type SqlValue = string | null | unknown[] | { text: string; oid: number };
export type SqlRequest = [text: string, values: SqlValue[]];

export const OID = { boolean: 16, bytea: 17 };

/** How to read a column's text. */
export type Reading = "text" | "number" | "boolean" | "json" | "time" | "bytes";

export interface SqlAnswer {
  /** An array has the character between its elements too. */
  readonly columns: [name: string, reading: Reading, delimiter?: string][];
  readonly rows: (string | null)[][];
  readonly command: string | null;
  readonly count: number | null;
}

/** The fields of the error that the function gets. */
export interface Refusal {
  readonly message: string;
  readonly code: string;
  readonly [field: string]: unknown;
}

export const MAX_STATEMENT_BYTES = 1024 * 1024;
/** The protocol counts them in 16 bits. */
export const MAX_VALUES = 65_000;
export const MAX_ROWS = 250_000;

export const CALL_ENDED: Refusal = {
  code: "CALL_ENDED",
  message: "The call has ended, and can no longer use the database. Await the statement, or " +
    "pass the work to ctx.waitUntil.",
};
