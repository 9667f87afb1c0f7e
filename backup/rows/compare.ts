import { quoteName } from "../server.ts";
import { digestOf, sameKey, slotOf, textOf } from "./batches.ts";
import { ownRows } from "./live/catalog.ts";
import type { Column, TablePair } from "./pair.ts";
import { probe } from "./probe.ts";
import { counted } from "./report.ts";
import { WORK } from "./scratch/database.ts";
import type { Workspace } from "./workspace.ts";

const LIVE_ROWS = `${WORK}.live_rows`;
const DIGESTS = `${WORK}.digests`;
const FETCH_ROWS = 2000;

export interface Comparison {
  /** Which of the scratch rows `b`. */
  readonly where: string;
  /** The columns in which a row can have changed. Rows without a key are compared in all. */
  readonly columns: readonly Column[];
  /** Which of the live rows `t` to note as added if the backup lacks them. */
  readonly added?: string;
  /** A table like the pair's state, in its place. */
  readonly into?: string;
}

/**
 * Notes in the pair's state which rows are missing, changed or added. Values are compared by their
 * text in the live column's type, so they need no equality operator. Keys are matched by theirs.
 */
export async function compare(work: Workspace, pair: TablePair, how: Comparison): Promise<void> {
  await (pair.key.length > 0 ? compareByKey : compareAsMultisets)(work, pair, how);
}

/** Changes when one of `columns` does in the live row `t`. */
export function liveDigest(columns: readonly Column[]): string {
  return digestOf(columns.map(({ name }) => `t.${quoteName(name)}`));
}

/** The key of the live row `t`, as JSON text. */
export function liveKey({ key }: TablePair): string {
  const values = key.map(({ name }) => textOf(`t.${quoteName(name)}`));
  return `pg_catalog.array_to_json(array[${values}]::pg_catalog.text[])::pg_catalog.text`;
}

async function compareByKey(work: Workspace, pair: TablePair, how: Comparison): Promise<void> {
  const { where, columns, added, into = pair.state } = how;
  const live = columns.map(({ name }) => `t.${quoteName(name)}`);
  const dumped = columns.map((column) => `v.${slotOf(column)}`);
  const differs = `row(${live})::pg_catalog.text <> row(${dumped})::pg_catalog.text`;
  const changed = columns.map(({ number }, at) =>
    `case when ${textOf(live[at]!)} is distinct from ${textOf(dumped[at]!)} then ${number} end`
  );
  const ifChanged = (value: string): string => `case when m.differs then ${value} end`;
  await probe(work, pair, {
    where,
    columns: [...pair.key, ...columns],
    into,
    doing: "comparing",
    // LIMIT holds the planner to the index. A hash join would read the table once for each batch.
    ask: (rows) => `
      select v.id, t.tableoid as relation, t.ctid as place,
        case when t.ctid is null then 'missing' when m.differs then 'changed' else 'same' end
          as status,
        ${ifChanged(`pg_catalog.array_remove(array[${changed}]::int[], null)`)} as columns,
        ${ifChanged(liveDigest(columns))} as seen, ${ifChanged(liveKey(pair))} as live_key
      from ${rows} left join lateral (
          select t.tableoid, t.ctid, ${[
      ...new Set([...pair.key, ...columns].map(({ name }) => `t.${quoteName(name)}`)),
    ]}
          from ${ownRows(pair.table)} t where ${sameKey(pair)} limit 1) t on true,
        lateral (select t.ctid is not null and ${differs} as differs offset 0) m
      where t.ctid is null or m.differs or ${added !== undefined}`,
  });
  if (added === undefined) return;
  const order = pair.key.map(({ name }) => `t.${quoteName(name)}`);
  await copyLiveRows(work, pair, "null", `${added} order by ${order}`);
  await work.scratch.run(`
    insert into ${into} (status, relation, place, position)
    select 'added', relation, place, position from ${LIVE_ROWS} l
    where not exists (select from ${into} s where (s.relation, s.place) = (l.relation, l.place));
    drop table ${LIVE_ROWS}; analyze ${into}`);
}

/** Of rows that are alike, the first in the backup count as still there. */
async function compareAsMultisets(
  work: Workspace,
  pair: TablePair,
  { where, added, into = pair.state }: Comparison,
): Promise<void> {
  const { written } = pair;
  const digest = digestOf(written.map((column) => `v.${slotOf(column)}`));
  // A table whose values no longer fit has left it behind.
  await work.scratch.run(`
    drop table if exists ${DIGESTS};
    create unlogged table ${DIGESTS} (id tid, digest text collate "C")`);
  await probe(work, pair, {
    where,
    columns: written,
    into: DIGESTS,
    doing: "comparing",
    ask: (rows) => `select v.id, ${digest} as digest from ${rows}`,
  });
  await copyLiveRows(work, pair, liveDigest(written), added ?? "true");
  const numbered = (table: string, order: string): string =>
    `(select *, row_number() over (partition by digest order by ${order}) as copy from ${table})`;
  await work.scratch.run(`
    insert into ${into} (id, status, relation, place, position)
    select id, case when id is null then 'added' else 'missing' end, relation, place, position
    from ${numbered(DIGESTS, "id")} b
      full join ${numbered(LIVE_ROWS, "position")} l using (digest, copy)
    where place is null or (id is null and ${added !== undefined});
    drop table ${DIGESTS}, ${LIVE_ROWS}; analyze ${into}`);
}

/** Where each live row `t` that meets `clauses` is, with a digest. */
async function copyLiveRows(
  { live: { db }, scratch, progress }: Workspace,
  { table }: TablePair,
  digest: string,
  clauses: string,
): Promise<void> {
  await scratch.run(`
    create unlogged table ${LIVE_ROWS} (
      relation oid, place tid, digest text collate "C", position int8)`);
  await db.run(`declare live_rows no scroll cursor for
    select pg_catalog.concat_ws(' ', t.tableoid, t.ctid, ${digest}::pg_catalog.text) as line
    from ${ownRows(table)} t where ${clauses}`);
  for (let done = 0;;) {
    const rows = await db.query<{ line: string }>(`fetch ${FETCH_ROWS} from live_rows`);
    if (rows.length === 0) break;
    await scratch.query(
      `insert into ${LIVE_ROWS}
      select split_part(line, ' ', 1)::oid, split_part(line, ' ', 2)::tid, split_part(line, ' ', 3),
        ${done} + ordinality
      from unnest(string_to_array($1, ';')) with ordinality as lines (line)`,
      [rows.map(({ line }) => line).join(";")],
    );
    progress(`reading ${table.label}, ${counted(done += rows.length)}`);
  }
  await db.run("close live_rows");
  await scratch.run(`analyze ${LIVE_ROWS}`);
}
