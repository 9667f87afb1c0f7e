import { HowdahError } from "../../foundation/error.ts";
import type { Column, Filter, Table } from "../wire/mod.ts";
import type { Text } from "../session.ts";

/** The parameters of one statement, gathered while its text is written. */
export class Parameters {
  readonly values: Text[] = [];

  add(value: Text): string {
    return `$${this.values.push(value)}`;
  }
}

export function quote(name: string): string {
  return `"${name.replaceAll('"', '""')}"`;
}

/** The table under the alias `t`, with which every column is written. */
export function target({ schema, table }: Table): string {
  return `${quote(schema)}.${quote(table)} as t`;
}

export function reference({ name }: Column): string {
  return `t.${quote(name)}`;
}

/** What to sort and compare a column by. */
export function comparable(column: Column): string {
  const type = column.ordered ? column.baseEnum : "text";
  return type === null ? reference(column) : `${reference(column)}::${type}`;
}

export function columnNamed(table: Table, name: string): Column {
  const column = table.columns.find((column) => column.name === name);
  if (column) return column;
  throw new HowdahError("NO_SUCH_COLUMN", `${table.table} has no column ${quote(name)}.`);
}

export function readableColumns({ columns }: Table): Column[] {
  return columns.filter(({ readable }) => readable);
}

const COMPARISONS = { eq: "=", neq: "is distinct from", lt: "<", lte: "<=", gt: ">", gte: ">=" };

export function conditions(
  table: Table,
  filters: readonly Filter[],
  parameters: Parameters,
): string[] {
  return filters.map(({ column: name, operator, value }) => {
    const column = columnNamed(table, name);
    // As text, a composite value whose fields are NULL is not NULL.
    if (operator === "null") return `${comparable(column)} is null`;
    if (operator === "notnull") return `${comparable(column)} is not null`;
    if (value === undefined) {
      throw new HowdahError("INVALID_REQUEST", `The filter on ${quote(name)} needs a value.`);
    }
    if (operator === "contains" || operator === "starts") {
      const pattern = `${operator === "contains" ? "%" : ""}${value.replace(/[\\%_]/g, "\\$&")}%`;
      const collation = column.deterministic ? "" : ' collate "default"';
      return `${reference(column)}::text${collation} ilike ${parameters.add(pattern)}`;
    }
    return `${comparable(column)} ${COMPARISONS[operator]} ${parameters.add(value)}`;
  });
}

export function where(conditions: readonly string[]): string {
  return conditions.length === 0 ? "" : `where ${conditions.join(" and ")}`;
}
