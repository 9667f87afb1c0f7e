import { Buffer } from "node:buffer";
import { readable } from "../recovery/script/statement.ts";
import { quoteName } from "../server.ts";
import type { Connection } from "./connection.ts";
import { type LiveColumn, stored } from "./live/shape.ts";
import type { Column, TablePair } from "./pair.ts";
import { WORK } from "./scratch/database.ts";

// Rows travel between the two databases as JSON arrays of bounded size, which this process passes
// on unread. Each row has its `id` in the scratch table, and each value is text under `c<number>`.

/** How JSON text gets from one database to the other. */
export class Wire {
  /** Such a database may hold any bytes, which the server would refuse to send as UTF-8. */
  readonly #raw: boolean;

  constructor(encoding: string) {
    this.#raw = encoding === "SQL_ASCII";
  }

  /** SQL that makes a batch of JSON `text`. */
  pack(text: string): string {
    if (!this.#raw) return text;
    return `pg_catalog.encode(pg_catalog.convert_to(${text}, 'SQL_ASCII'), 'base64')`;
  }

  /** SQL for the JSON in a parameter. */
  unpack(parameter = "$1"): string {
    if (!this.#raw) return `${parameter}::text::json`;
    return `pg_catalog.convert_from(pg_catalog.decode(${parameter}, 'base64'), 'SQL_ASCII')::json`;
  }

  /** For people. */
  read<Row = Record<string, string | null>>(batch: string): Row[] {
    return JSON.parse(
      this.#raw ? readable(Buffer.from(batch, "base64").toString("latin1")) : batch,
    );
  }

  /** Nothing for a batch of one row. */
  halves(batch: string): string[] {
    const text = this.#raw ? Buffer.from(batch, "base64").toString("latin1") : batch;
    const rows: unknown[] = JSON.parse(text);
    if (rows.length < 2) return [];
    return [rows.slice(0, rows.length >> 1), rows.slice(rows.length >> 1)]
      .map((half) => JSON.stringify(half))
      .map((half) => this.#raw ? Buffer.from(half, "latin1").toString("base64") : half);
  }
}

/** The rows of a scratch query. The next batch is made while the caller works on one. */
export async function* batchesOf(
  { scratch, wire }: { readonly scratch: Connection; readonly wire: Wire },
  query: string,
): AsyncGenerator<string> {
  const fetch = (): Promise<string | null> => {
    const next = scratch.value<string | null>(`select ${wire.pack(`${WORK}.next_batch('batch')`)}`);
    next.catch(() => {});
    return next;
  };
  await scratch.run("begin");
  let finished = false;
  try {
    await scratch.run(`declare batch no scroll cursor for
      select pg_catalog.row_to_json(r.*)::text from (${query}) r`);
    for (let next = fetch(), batch; (batch = await next) !== null;) {
      next = fetch();
      yield batch;
    }
    finished = true;
  } finally {
    await scratch.run("commit").catch((error) => finished ? Promise.reject(error) : undefined);
  }
}

/** What the type's output function gives, which a cast to text does not always. */
export function textOf(value: string): string {
  return `(case when pg_catalog.num_nulls(${value}) = 0 then pg_catalog.concat(${value}) end
    collate pg_catalog."C")`;
}

/** The same for equal values of any types, with or without an equality operator. */
export function digestOf(values: readonly string[]): string {
  const bytes = `pg_catalog.convert_to(row(${values})::pg_catalog.text, 'SQL_ASCII')`;
  return `pg_catalog.encode(pg_catalog.sha256(${bytes}), 'base64')`;
}

export function slotOf({ number }: LiveColumn): string {
  return `c${number}`;
}

/** The select list that makes a batch of the scratch row `b`. */
export function outgoing(columns: readonly Column[]): string {
  const values = distinct(columns).map((column) => {
    const { name, type, base, dumpedType } = column;
    // As ALTER TABLE did to the live values: char(n) has lost its padding, and `t` has become `true`.
    const becameText = type !== dumpedType && /^(text|character varying(\(\d+\))?)$/.test(base);
    const value = `b.${quoteName(name)}${becameText ? "::pg_catalog.text" : ""}`;
    return `${textOf(value)} as ${slotOf(column)}`;
  });
  return ["b.ctid as id", ...values].join(", ");
}

/**
 * The rows of a batch in the live database, as `v`. The types' input functions read the values,
 * and unlike a cast they refuse what is too long. With `domains`, those are checked too.
 */
export function incoming(
  json: string,
  columns: readonly LiveColumn[],
  { domains = false, more = "" } = {},
): string {
  // A string would be taken for the JSON value itself.
  const isJson = ({ base }: LiveColumn): boolean => base === "json" || base === "jsonb";
  const fields = distinct(columns).map((column) => {
    const type = domains ? column.type : column.base;
    const slot = slotOf(column);
    return isJson(column)
      ? { read: `${slot} pg_catalog.text`, value: `${slot}::${type} as ${slot}` }
      : { read: `${slot} ${type}`, value: slot };
  });
  const extra = more === "" ? [] : [more];
  return `(select ${["id", ...extra, ...fields.map(({ value }) => value)]}
    from pg_catalog.json_to_recordset(${json}) as given (${[
    ...["id", ...extra].map((name) => `${name} pg_catalog.text`),
    ...fields.map(({ read }) => read),
  ]})) v`;
}

/** The live row `t` has the key of the incoming row `v`. */
export function sameKey({ key }: TablePair): string {
  return key.map((column) => `${stored("t", column)} ${column.equals} v.${slotOf(column)}`)
    .join(" and ");
}

/** The columns by which a message names a row. */
export function namingColumns(pair: TablePair): readonly Column[] {
  return pair.key.length > 0 ? pair.key : pair.written.slice(0, 4);
}

/** The name of a row of a batch. */
export function nameOfRow(
  pair: TablePair,
  row: Readonly<Record<string, string | null>>,
): Record<string, string | null> {
  return Object.fromEntries(
    namingColumns(pair).map((column) => {
      const value = row[slotOf(column)] ?? null;
      return [column.name, pair.key.length > 0 ? value : value && shortened(value, 60)];
    }),
  );
}

export function shortened(text: string, length: number): string {
  return text.length > length ? `${text.slice(0, length).toWellFormed()}…` : text;
}

function distinct<Each extends LiveColumn>(columns: readonly Each[]): Each[] {
  return [...new Map(columns.map((column) => [column.number, column])).values()];
}
