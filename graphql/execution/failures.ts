import { PostgresError } from "postgres";
import { HowdahError, messageOf } from "../../foundation/error.ts";
import {
  type ConnectionParameters,
  explainConnectionError,
  isMisconfigured,
  isUnavailable,
} from "../../postgres/mod.ts";
import type { Catalog } from "../catalog/model.ts";
import type { Job } from "../compiler.ts";
import { ApiError, type ApiErrorOptions, quoted } from "../errors.ts";
import type { GraphqlSettings } from "../settings.ts";
import { type Refusal, refusalOf } from "../sql/refusal.ts";
import { identifier, render, sql } from "../sql_fragment.ts";
import { FAMILIES } from "../types/families/mod.ts";

interface Circumstances {
  readonly job: Job;
  /** The index of the statement that failed; negative for one that ran before the job's own. */
  readonly failed: number;
  readonly settingRole: boolean;
  readonly role: string;
  /** The role's own limit in milliseconds, where that is the shorter. */
  readonly roleTimeout: string | undefined;
  readonly cancelled: boolean;
  readonly settings: GraphqlSettings;
}

type Failure = [code: string, message: string, options?: ApiErrorOptions];

/** States whose message is safe to show. Their DETAIL is not: it quotes other rows' values. */
const CODES: Readonly<Record<string, string>> = {
  "0A000": "DATABASE_ERROR",
  "21000": "DATABASE_ERROR",
  "22001": "VALUE_TOO_LONG",
  "22003": "TYPE_MISMATCH",
  "22P02": "TYPE_MISMATCH",
  "23001": "FOREIGN_KEY_VIOLATION",
  "23502": "NOT_NULL_VIOLATION",
  "23503": "FOREIGN_KEY_VIOLATION",
  "23505": "UNIQUE_VIOLATION",
  "23514": "CHECK_VIOLATION",
  "23P01": "EXCLUSION_VIOLATION",
  "25006": "READ_ONLY",
  "2D000": "DATABASE_ERROR",
  "40001": "TRANSACTION_CONFLICT",
  "40P01": "TRANSACTION_CONFLICT",
  "42501": "FORBIDDEN",
  "42725": "DATABASE_ERROR",
  "428C9": "BAD_USER_INPUT",
  "44000": "CHECK_VIOLATION",
  "54000": "RESULT_TOO_LARGE",
  "54001": "QUERY_TOO_DEEP",
  "54011": "QUERY_TOO_COMPLEX",
  "55000": "DATABASE_ERROR",
  "55P03": "TIMEOUT",
  "P0002": "DATABASE_ERROR",
  "P0003": "DATABASE_ERROR",
  "P0004": "DATABASE_ERROR",
};

/** Parts of PostgreSQL that report a bad value as a syntax error or an internal one. */
const BAD_VALUE_ROUTINES =
  /^(jsonpath_yy|ltree_|parse_l|gettoken_|range_parse_flags|multirange_constructor|parse_tsquery|makepol)/;

export function databaseUnavailable(message = "The database is unavailable."): ApiError {
  return new ApiError("DATABASE_UNAVAILABLE", message, { status: 503 });
}

export function explainCatalogError(error: unknown, parameters: ConnectionParameters): HowdahError {
  const { severity } = error as { severity?: string };
  if (isUnavailable(error) || (isMisconfigured(error) && severity !== "ERROR")) {
    return explainConnectionError(error, parameters);
  }
  const message = `The database's catalog could not be read: ${messageOf(error)}.`;
  return new HowdahError("CATALOG_UNREADABLE", message, { status: 503, cause: error });
}

/** The error for a client, or `error` itself if it is not fit to show. */
export function translateFailure(error: unknown, circumstances: Circumstances): unknown {
  if (error instanceof ApiError) return error;
  const { job, failed, settingRole, roleTimeout, cancelled, settings } = circumstances;
  if (isUnavailable(error)) {
    const sent = job.operation.node.operation === "mutation" && !neverConnected(error);
    const doubt = "The connection to the database was lost. The write may or may not be applied.";
    return Object.assign(databaseUnavailable(sent ? doubt : undefined), { cause: error });
  }
  let failure: Failure | undefined;
  if (isCancellation(error) || cancelled) {
    const limit = (cancelled ? undefined : roleTimeout) ?? settings.GRAPHQL_TIMEOUT_MS;
    failure = ["TIMEOUT", `The operation was cancelled. It may run for ${limit} ms.`];
  } else if (error instanceof PostgresError) {
    if (settingRole) {
      const message = "The database role of this caller does not exist or may not be used.";
      return new ApiError("FORBIDDEN", message, { status: 403 });
    }
    failure = explain(error, circumstances);
  }
  if (failure === undefined) return error;
  const [code, message, options] = failure;
  const key = job.statements[failed]?.key;
  const path = key === undefined ? undefined : [key];
  return new ApiError(code, message, { executed: true, path, ...options });
}

export function isCancellation(error: unknown): boolean {
  return error instanceof PostgresError && error.code === "57014";
}

/** Whether the driver closed the connection because a cancel of other work went unanswered. */
export function wasClosedForAnother(error: unknown): boolean {
  return ((error as Error).cause as { code?: string } | undefined)?.code === "CANCEL_UNANSWERED";
}

/** What the operator should do about a role that could not be set, if the fault is the set-up's. */
export function roleAdvice(error: unknown, role: string, own: string): string | undefined {
  if (!(error instanceof PostgresError)) return undefined;
  if (error.code === "22023") return `A caller was refused: ${error.message}.`;
  if (error.code !== "42501") return undefined;
  const grant = render(sql`GRANT ${identifier(role)} TO ${identifier(own)}`).text;
  return `A caller was refused: ${error.message}. To allow it, run ${grant}, and add WITH SET ` +
    "TRUE from PostgreSQL 16 on, where creating a role does not give that right.";
}

/** Whether a statement itself, not a function that it calls, has a name or type that is no more. */
export function suggestsNewSchema(error: unknown): boolean {
  return error instanceof PostgresError && /^(42|3F)/.test(error.code) && !error.where;
}

function neverConnected(error: unknown): boolean {
  const { syscall, code } = error as { syscall?: string; code?: string };
  return syscall === "connect" || code === "CONNECT_TIMEOUT" || code === "57P03" ||
    code === "53300";
}

function explain(error: PostgresError, circumstances: Circumstances): Failure | undefined {
  const { job, settings } = circumstances;
  const refusal = refusalOf(error);
  const refused = refusal && explainRefusal(refusal, settings);
  if (refused) return refused;
  const { code: state, routine = "" } = error;
  const message = error.message.slice(0, 500).toWellFormed();

  const rejection = FAMILIES.find(({ rejections }) => rejections?.routines.test(routine))
    ?.rejections;
  if (rejection) {
    const value = /: "(.*)"$/s.exec(error.message)?.[1];
    const text = `${rejection.message}: ${value === undefined ? message : quoted(value)}`;
    return [rejection.code, text, { executed: false, path: undefined }];
  }
  if (state === "21000" && routine.startsWith("ExecOnConflict")) {
    return [
      "BAD_USER_INPUT",
      "Two of the inputs have the same key. An upsert takes each row once.",
    ];
  }
  // What a function raises is written for its callers, whichever state it chooses.
  const raised = routine === "exec_stmt_raise";
  const badValue = state.startsWith("22") ||
    BAD_VALUE_ROUTINES.test(routine);
  const code = CODES[state] ??
    (raised ? "DATABASE_ERROR" : badValue ? "BAD_USER_INPUT" : undefined);
  if (code === undefined) return undefined;
  const hint = (raised || state === "55000") && error.hint ? { hint: error.hint } : {};
  const details = { ...constraintDetails(error, job.catalog), ...hint, sqlState: state };
  const why = state === "42501" && !raised ? explainWholeRow(error, circumstances) : "";
  return [code, message + why, { details }];
}

/** PostgreSQL names only the table when a computed field is handed a row that may not be read. */
function explainWholeRow(error: PostgresError, { job, role }: Circumstances): string {
  const { tables, routines } = job.catalog;
  const table = tables.find(({ name, partialReaders }) =>
    Object.hasOwn(partialReaders, role) && error.message.endsWith(` ${name}`)
  );
  const computed = table && !error.where && routines.find(({ schema, name, parameters }) => {
    const call = `${render(identifier(schema, name)).text}(`;
    return parameters[0]?.type === table.rowType &&
      job.statements.some(({ text }) => text.includes(call));
  });
  if (!computed) return "";
  return `: the computed field ${computed.name} needs the whole row, and this role may read only ` +
    "some of its columns.";
}

export function explainRefusal(refusal: Refusal, settings: GraphqlSettings): Failure | undefined {
  switch (refusal) {
    case "not_found":
      return ["NOT_FOUND", "No record found with the specified primary key"];
    case "precondition_failed":
      return ["PRECONDITION_FAILED", "The row does not match where, so it was not changed."];
    case "skipped":
      return ["NOT_FOUND", "A trigger skipped the write, so no row was changed."];
    case "nothing_to_link":
      return ["NOT_FOUND", "A related row was not written, or the key that links to it is null."];
    case "key_not_unique":
      return ["UNIQUE_VIOLATION", "More than one record has the specified primary key."];
    case "conflicting_values":
      return ["BAD_USER_INPUT", "A column and a relation of the input give different values."];
    case "list_too_long":
      return [
        "RESULT_TOO_LARGE",
        `A list has more than ${settings.GRAPHQL_MAX_ROWS} rows (GRAPHQL_MAX_ROWS). ` +
        "Narrow the filter, pass limit, or page through its Connection.",
      ];
    case "too_many_rows":
      return [
        "RESULT_TOO_LARGE",
        `The lists of this operation hold more than ${settings.GRAPHQL_MAX_TOTAL_ROWS} rows ` +
        "together (GRAPHQL_MAX_TOTAL_ROWS). Pass limit, or page through a Connection.",
      ];
    case "too_many_bytes":
      return [
        "RESULT_TOO_LARGE",
        `The result is larger than ${settings.GRAPHQL_MAX_RESULT_MB} MB (GRAPHQL_MAX_RESULT_MB).`,
      ];
    default:
      return undefined;
  }
}

function constraintDetails(error: PostgresError, catalog: Catalog): Record<string, unknown> {
  const { schema_name, table_name: table, constraint_name: constraint, column_name } = error;
  const owner = catalog.tables.find(({ schema, name }) => schema === schema_name && name === table);
  const known = owner && constraint !== undefined && Object.hasOwn(owner.constraints, constraint)
    ? owner.constraints[constraint]
    : owner?.uniqueKeys.find(({ name }) => name === constraint)?.columns;
  // A partition's constraints are not in the catalog, but DETAIL starts with their columns.
  const columns = column_name ? [column_name] : known ?? keyColumns(error.detail);
  return { table, constraint, column: columns?.join(", ") || undefined };
}

function keyColumns(detail = ""): string[] | undefined {
  return /^Key \(([^()]*)\)=/.exec(detail)?.[1]?.split(", ");
}
