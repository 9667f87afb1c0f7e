import { HowdahError } from "../../foundation/error.ts";
import type { Cell, Column, Row, RowId } from "../wire/mod.ts";
import type { Text } from "../session.ts";
import type { Source } from "./catalog.ts";
import {
  columnNamed,
  comparable,
  type Parameters,
  readableColumns,
  reference,
} from "./statement.ts";

/** The expressions that together tell a row from all others. */
export function keyOf({ table, identity, hasChildren }: Source): string[] {
  if (identity === "key") return table.key.map((name) => comparable(columnNamed(table, name)));
  if (identity === "none") return [];
  return hasChildren ? ["t.ctid", "t.tableoid"] : ["t.ctid"];
}

/**
 * Changes when the row does. Without a key the transaction's id is not enough: VACUUM FULL can move
 * another row of the same transaction into a row's place.
 */
function versionOf({ table, identity, systemColumns }: Source): string {
  if (identity === "none") return "null";
  if (identity === "key" && systemColumns) return "t.xmin::text";
  const values = readableColumns(table).map(reference).join(", ");
  return `encode(substr(sha256(convert_to(row(${values})::text, 'UTF8')), 1, 16), 'hex')`;
}

export function hasKey(source: Source, key: readonly string[], parameters: Parameters): string {
  const parts = keyOf(source);
  if (parts.length === 0 || parts.length !== key.length) {
    throw new HowdahError("INVALID_REQUEST", `That is no key of a row of ${source.table.table}.`);
  }
  return parts.map((part, index) => `${part} = ${parameters.add(key[index]!)}`).join(" and ");
}

export function isUnchanged(source: Source, row: RowId, parameters: Parameters): string {
  const version = `${versionOf(source)} = ${parameters.add(row.version)}`;
  return `(${hasKey(source, row.key, parameters)} and ${version})`;
}

/** How to select rows and read them back. Values are cut after `length` characters. */
export class RowShape {
  readonly list: string;
  readonly #keyLength: number;

  constructor(source: Source, private readonly length = Infinity) {
    const key = keyOf(source).map((part) => `${part}::text`);
    const values = readableColumns(source.table).map((column) => textOf(column, length));
    this.#keyLength = key.length;
    // One array, since a select list is limited to 1664 entries and a table to 1600 columns.
    this.list = `to_json(array[${[versionOf(source), ...key, ...values].join(", ")}]::text[])`;
  }

  read(json: string): Row {
    const [version, ...rest]: Text[] = JSON.parse(json);
    const key = rest.slice(0, this.#keyLength) as string[];
    const cells = rest.slice(this.#keyLength).map((text) => cellOf(text, this.length));
    return { id: version ? { key, version } : null, cells };
  }
}

/** With one character more than `length`, to show that there are more. `substr` reads no further. */
function textOf(column: Column, length: number): string {
  const value = reference(column);
  const text = length === Infinity
    ? `${value}::text`
    : column.family === "binary"
    ? `substr(${value}, 1, ${length})::text`
    : `substr(${value}::text, 1, ${length + 1})`;
  return `${text} collate "C"`;
}

export function cellOf(text: Text, length: number): Cell {
  if (text === null || text.length <= length) return text;
  return { start: text.slice(0, length).replace(/[\ud800-\udbff]$/, "") };
}
