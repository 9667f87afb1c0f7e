import { quoteName } from "../server.ts";
import { batchesOf, digestOf, textOf } from "./batches.ts";
import { type LiveTable, ownRows } from "./live/catalog.ts";
import type { TablePair } from "./pair.ts";
import { DEFAULT_LIMIT, ROW_KINDS, type RowKind, type Values, WHOLE_ROW } from "./report.ts";
import type { Workspace } from "./workspace.ts";

/** Which rows to list. All but `kind` hold for each kind by itself. */
export interface Page {
  readonly kind?: RowKind;
  readonly offset?: number;
  readonly limit?: number;
  /** Longer values are cut, except for numbers and keys. */
  readonly maxValueLength?: number;
  /** No row is added to a page that has this many characters. */
  readonly maxPageLength?: number;
}

export interface DifferingRow {
  readonly table: string;
  readonly kind: RowKind;
  readonly key: Values;
  /** In the backup. */
  readonly old: Values | null;
  /** In the live database. */
  readonly new: Values | null;
  /** Those that have changed. */
  readonly columns: readonly string[];
  /** Those of which only the start is shown. */
  readonly cut: readonly string[];
}

interface Listed {
  readonly relation: string | null;
  readonly place: string | null;
  readonly columns: number[] | null;
  readonly digest: string;
  readonly texts: (string | null)[];
}

interface Shown {
  readonly name: string;
  /** It is never cut. */
  readonly whole: boolean;
}

/** Identifies the scratch row `b` of a table without a key, together with the rows just like it. */
export function rowDigest({ written }: TablePair): string {
  return digestOf(written.map(({ name }) => `b.${quoteName(name)}`));
}

/** From the pair's state, in the order of the key, and in the snapshot that was compared. */
export async function listRows(
  work: Workspace,
  pair: TablePair,
  table: LiveTable,
  page: Page,
): Promise<DifferingRow[]> {
  const { offset = 0, limit = DEFAULT_LIMIT, maxValueLength, maxPageLength = Infinity } = page;
  const shown = ({ name, type }: { name: string; type: string }): Shown => ({
    name,
    whole: pair.key.some((column) => column.name === name) ||
      (pair.column(name)?.base ?? type).startsWith("numeric"),
  });
  const before = pair.dumped.filter((each) => !each.generated || pair.column(each.name)).map(shown);
  const after = pair.shape.columns.map(shown);
  const texts = (alias: string, columns: readonly Shown[]): string =>
    `array[${
      columns.map(({ name, whole }) => {
        const text = textOf(`${alias}.${quoteName(name)}`);
        return whole || !maxValueLength ? text : `pg_catalog.left(${text}, ${maxValueLength + 1})`;
      })
    }] as texts`;

  const rowOf = (kind: RowKind, dumped: Listed, live: Listed | undefined): DifferingRow => {
    const cut = new Set<string>();
    const valuesOf = (columns: readonly Shown[], { texts }: Listed): Values =>
      Object.fromEntries(columns.map(({ name, whole }, at) => {
        const text = texts[at] ?? null;
        if (whole || !maxValueLength || (text?.length ?? 0) <= maxValueLength) return [name, text];
        cut.add(name);
        return [name, text!.slice(0, maxValueLength).toWellFormed()];
      }));
    const old = kind === "added" ? null : valuesOf(before, dumped);
    const now = live ? valuesOf(after, live) : null;
    const key = pair.key.length === 0
      ? { [WHOLE_ROW]: (live ?? dumped).digest }
      : Object.fromEntries(pair.key.map(({ name }) => [name, (old ?? now)![name]!]));
    const columns = pair.shared.filter(({ number }) => dumped.columns?.includes(number))
      .map(({ name }) => name);
    return { table: table.label, kind, key, old, new: now, columns, cut: [...cut] };
  };

  const { wire, live: { db } } = work;
  const liveValues = pair.written.map(({ name }) => `t.${quoteName(name)}`);
  const lookUp = `
    select ${wire.pack("pg_catalog.json_agg(t.* order by p.ordinality)::text")}
    from pg_catalog.json_array_elements($1::text::json) with ordinality p, lateral (
      select ${texts("t", after)}, ${digestOf(liveValues)} as digest from ${ownRows(pair.table)} t
      where t.ctid = (p.value ->> 1)::tid and t.tableoid = (p.value ->> 0)::oid limit 1) t`;
  const rows: DifferingRow[] = [];
  for (const kind of page.kind ? [page.kind] : ROW_KINDS) {
    const order = ["s.position", ...pair.key.map(({ name }) => `b.${quoteName(name)}`), "s.id"];
    const query = `
      select s.relation, s.place, s.columns, ${rowDigest(pair)} as digest, ${texts("b", before)}
      from (
        select s.id, s.relation, s.place, s.columns, row_number() over (order by ${order}) as line
        from ${pair.state} s left join ${pair.rows} b on b.ctid = s.id where s.status = '${kind}'
        order by line offset ${offset} limit ${limit}
      ) s left join ${pair.rows} b on b.ctid = s.id order by s.line`;
    let length = 0;
    filling: for await (const batch of batchesOf(work, query)) {
      const listed = wire.read<Listed>(batch);
      const places = JSON.stringify(listed.map(({ relation, place }) => [relation, place]));
      const live = kind === "missing" ? [] : wire.read<Listed>(await db.value(lookUp, [places]));
      for (const [at, dumped] of listed.entries()) {
        if (length >= maxPageLength) break filling;
        rows.push(rowOf(kind, dumped, live[at]));
        length += JSON.stringify(rows.at(-1)).length;
      }
    }
  }
  return rows;
}
