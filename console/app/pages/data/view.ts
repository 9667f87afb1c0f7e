import {
  type Cell,
  type Filter,
  OPERATORS,
  type Relation,
  type Sort,
  type Table,
  type TableName,
} from "../../../../data/wire/mod.ts";
import { addressOf } from "../../route.ts";

export const PAGE_SIZES = [100, 500] as const;

/** What the address says: `#/data/public/film?gt.length=90&desc=title`. */
export interface View extends TableName {
  readonly filters: readonly Filter[];
  readonly sort: readonly Sort[];
  readonly cursor?: string;
  readonly limit: number;
  readonly structure: boolean;
}

export function viewOf({ schema, table }: TableName, query = new URLSearchParams()): View {
  const filters = [...query].flatMap(([key, value]): Filter[] => {
    const operator = OPERATORS.find((operator) => key.startsWith(`${operator}.`));
    return operator ? [{ column: key.slice(operator.length + 1), operator, value }] : [];
  });
  const sort = [...query].filter(([key]) => key === "asc" || key === "desc")
    .map(([key, column]) => ({ column, descending: key === "desc" }));
  return {
    schema,
    table,
    filters,
    sort,
    cursor: query.get("cursor") ?? undefined,
    limit: PAGE_SIZES.find((size) => String(size) === query.get("limit")) ?? PAGE_SIZES[0],
    structure: query.get("tab") === "structure",
  };
}

export function addressOfView(
  { schema, table, filters, sort, cursor, limit, structure }: View,
): string {
  const query = new URLSearchParams([
    ...filters.map(({ column, operator, value = "" }) => [`${operator}.${column}`, value]),
    ...sort.map(({ column, descending }) => [descending ? "desc" : "asc", column]),
  ]);
  if (limit !== PAGE_SIZES[0]) query.set("limit", String(limit));
  if (cursor !== undefined) query.set("cursor", cursor);
  if (structure) query.set("tab", "structure");
  return addressOf(["data", schema, table], query);
}

export const addressOfTable = (name: TableName): string => addressOfView(viewOf(name));

/** The rows at the other end of a relation. There are none for a key with a NULL in it. */
export function addressOfRelated(
  table: Table,
  cells: readonly Cell[],
  relation: Relation,
): string | undefined {
  const readable = table.columns.filter(({ readable }) => readable);
  const filters: Filter[] = [];
  for (const [index, name] of relation.columns.entries()) {
    const value = cells[readable.findIndex((column) => column.name === name)];
    if (typeof value !== "string") return undefined;
    filters.push({ column: relation.otherColumns[index]!, operator: "eq", value });
  }
  return addressOfView({ ...viewOf(relation), filters });
}

/** With its schema, unless that is the same as `beside`'s. */
export function nameBeside({ schema, table }: TableName, beside: TableName): string {
  return schema === beside.schema ? table : `${schema}.${table}`;
}

/** Ascending, then descending, then not at all. With `adding`, the other columns stay. */
export function sortedBy(sort: readonly Sort[], column: string, adding: boolean): Sort[] {
  const present = sort.find((term) => term.column === column);
  const next = present?.descending ? [] : [{ column, descending: present !== undefined }];
  if (!adding) return next;
  return present ? sort.flatMap((term) => term === present ? next : [term]) : [...sort, ...next];
}
