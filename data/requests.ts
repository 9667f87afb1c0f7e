import { z } from "zod";
import type { RouteDescription } from "../foundation/feature.ts";
import { OPERATORS } from "./wire/mod.ts";

/** Encoding it as UTF-8 would change a lone surrogate, and PostgreSQL cannot store a NUL. */
const text = z.string().refine(
  (given) => given.isWellFormed() && !given.includes("\0"),
  "Text for PostgreSQL cannot hold a NUL character or half of a surrogate pair",
);

export const TABLE_NAME = z.strictObject({ schema: text, table: text });
const SELECTION = TABLE_NAME.extend({
  filters: z.array(
    z.strictObject({ column: text, operator: z.enum(OPERATORS), value: text.optional() }),
  ).max(50).default([]),
  sort: z.array(z.strictObject({ column: text, descending: z.boolean().optional() }))
    .max(8).default([]),
});
const KEY = z.array(text).max(40);
const ROW_ID = z.strictObject({ key: KEY, version: text });
// A list, since a column may be called `__proto__`.
const VALUES = z.array(z.strictObject({
  column: text,
  value: text.nullable().optional().describe("Left out, the column takes its default"),
})).max(1600);
const RUN_ID = z.string().regex(/^[\w-]{1,64}$/);

export const BROWSE = SELECTION.extend({
  cursor: z.string().max(20_000).optional().describe("`next` or `previous` of another page"),
  limit: z.int().min(1).max(500).default(100),
});
export const EXPORT = SELECTION.extend({
  exact: z.boolean().default(false).describe("Leaves out the marks that a spreadsheet needs"),
});
export const READ_ROW = TABLE_NAME.extend({ key: KEY });
export const INSERT = TABLE_NAME.extend({ values: VALUES });
export const UPDATE = TABLE_NAME.extend({ row: ROW_ID, values: VALUES.min(1) });
export const DELETE = TABLE_NAME.extend({ rows: z.array(ROW_ID).min(1).max(500) });
export const RUN = z.strictObject({
  sql: text,
  write: z.boolean().default(false),
  limit: z.int().min(1).max(10_000).default(1000).describe("Rows to return for each statement"),
  explain: z.enum(["plan", "analyze"]).optional().describe("Returns plans, and commits nothing"),
  id: RUN_ID.optional().describe("A name by which to cancel the run"),
});
export const CANCEL = z.strictObject({ id: RUN_ID });

export type Selection = z.infer<typeof SELECTION>;
export type Assignment = z.infer<typeof VALUES>[number];
export type RunRequest = z.infer<typeof RUN>;

const ON_TABLE = { 404: "There is no such table.", 422: "PostgreSQL refused." };
const STALE = { ...ON_TABLE, 409: "A row was changed or deleted after it was read." };
const BUSY = { 429: "Too many SQL runs and exports are under way." };

export const DESCRIPTIONS: readonly RouteDescription[] = [{
  method: "get",
  path: "/data/tables",
  summary: "The tables and views of every schema",
  responses: { 200: "The tables, with estimated sizes, and the role that was asked." },
}, {
  method: "get",
  path: "/data/roles",
  summary: "The roles that X-Database-Role may name",
  responses: { 200: "Their names." },
}, {
  method: "get",
  path: "/data/table",
  summary: "A table's columns, keys, relations and policies",
  query: TABLE_NAME,
  responses: { 200: "The table.", ...ON_TABLE },
}, {
  method: "post",
  path: "/data/rows",
  summary: "A page of a table's rows",
  body: BROWSE,
  responses: { 200: "The table, and rows as text with long values cut.", ...ON_TABLE },
}, {
  method: "post",
  path: "/data/row",
  summary: "One row, with its values whole",
  body: READ_ROW,
  responses: { 200: "The row, or null if it is gone.", ...ON_TABLE },
}, {
  method: "post",
  path: "/data/insert",
  summary: "Insert a row",
  body: INSERT,
  responses: { 201: "The row, or null if the caller may not read it.", ...ON_TABLE },
}, {
  method: "post",
  path: "/data/update",
  summary: "Change some columns of a row, unless it has changed since it was read",
  body: UPDATE,
  responses: { 200: "The row as it is now.", ...STALE },
}, {
  method: "post",
  path: "/data/delete",
  summary: "Delete rows, all or none, unless one has changed since it was read",
  body: DELETE,
  responses: { 200: "How many were deleted.", ...STALE },
}, {
  method: "post",
  path: "/data/export",
  summary: "All of a table's rows that match, as CSV",
  body: EXPORT,
  responses: { 200: "A stream of CSV, which breaks off if the query fails.", ...ON_TABLE, ...BUSY },
}, {
  method: "post",
  path: "/sql",
  summary: "Run SQL statements, read-only unless `write` is set",
  body: RUN,
  responses: { 200: "Each statement's result, and the error that stopped the run.", ...BUSY },
}, {
  method: "post",
  path: "/sql/cancel",
  summary: "Cancel a run on this replica. Closing its request does the same",
  body: CANCEL,
  responses: { 200: "Whether the run was found." },
}, {
  method: "get",
  path: "/sql/names",
  summary: "The names of tables, columns and functions, for completion",
  responses: { 200: "The names." },
}];
