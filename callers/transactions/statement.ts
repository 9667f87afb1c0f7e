import { type PendingQuery, PostgresError, type ReservedSql, type RowList } from "postgres";
import { MAX_PREPARED_LENGTH } from "../../postgres/mod.ts";

/** The oid that leaves a parameter's type to the server, and its text untouched by the driver. */
const UNKNOWN = 705;

/**
 * Text is read as the type that the statement calls for. A list becomes an array or JSON, whichever
 * that type is.
 */
export type Value = string | null | readonly unknown[] | { text: string; oid: number };

/** One statement, with `$1`, `$2` and so on for its values. */
export interface Statement {
  readonly text: string;
  readonly values?: readonly Value[];
  /** Keeps its plan, where that is possible. Only for one whose columns never change their types. */
  readonly prepare?: boolean;
}

/** Each value as PostgreSQL writes it. */
export type TextRow = (string | null)[];
/** Also has `columns`, `count` and `command`. */
export type TextRows = RowList<TextRow[]>;
export type Query = PendingQuery<TextRow[]>;

const PREPARED = { prepare: true, simple: false };
const UNPREPARED = { prepare: false, simple: false };
const asText = (): null => null;

export function queryOf(sql: ReservedSql, { text, values }: Statement, prepare: boolean): Query {
  const typed = values?.map((value) => {
    if (typeof value === "string" || value === null) return sql.typed(value, UNKNOWN);
    return "oid" in value ? sql.typed(value.text, value.oid) : value;
  });
  const options = prepare && text.length <= MAX_PREPARED_LENGTH ? PREPARED : UNPREPARED;
  return sql.unsafe(text, typed as never ?? [], options).values().parsers(asText) as never;
}

/** Whether a kept plan may have failed only because a column or its type has changed since. */
export function mayBeStale(error: unknown): boolean {
  if (!(error instanceof PostgresError)) return false;
  if (error.routine === "RevalidateCachedQuery") return true;
  // An error inside a function says where it was. One in reading a value names the parameter from
  // PostgreSQL 14 on, and before that has only its code.
  const { code, where } = error;
  if (where) return /^22/.test(code) && /^[^\n]*\$\d/.test(where);
  return /^(2200[378]|22P02|26|42(?!501))/.test(code);
}
