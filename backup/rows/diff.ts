import { HowdahError } from "../../foundation/error.ts";
import { nameList } from "../../foundation/name_list.ts";
import { causeOf } from "../failure.ts";
import type { Configuration } from "../options/configuration.ts";
import { compare } from "./compare.ts";
import { lineageOf } from "./dump/schema.ts";
import { type DifferingRow, listRows, type Page } from "./listing.ts";
import { type Catalog, type LiveTable, ownRows } from "./live/catalog.ts";
import { labelOf, STATE_SCHEMA } from "./names.ts";
import { Pairs, type TablePair } from "./pair.ts";
import type { RowsContext, RowsReport, RowsRequest } from "./report.ts";
import { loadRows } from "./scratch/load.ts";
import { withWorkspace, type Workspace } from "./workspace.ts";

export interface DiffRequest extends RowsRequest, Page {
  /** With it, the rows are listed too. */
  readonly table?: string;
}

export interface TableDiff {
  readonly table: string;
  readonly missing: number;
  readonly changed: number;
  readonly added: number;
}

interface Findings {
  readonly tables: TableDiff[];
  readonly notCompared: { readonly table: string; readonly reason: string }[];
  readonly rows?: DifferingRow[];
}

export type Diff = RowsReport & Findings;

/** Compares a backup with the live database, which it only reads. */
export function diffBackup(
  request: DiffRequest,
  configuration: Configuration,
  context: RowsContext,
): Promise<Diff> {
  return withWorkspace(
    request,
    configuration,
    context,
    (_, catalog) => checkDiff(request, catalog),
    (work, named) => diff(work, request, named),
  );
}

/** The tables that are named: one, and those that inherit from it. */
export function checkDiff(
  { table }: Pick<DiffRequest, "table">,
  catalog: Catalog,
): LiveTable[] | undefined {
  if (table === undefined) return undefined;
  const named = catalog.find(table);
  const tables = named.partitioned ? [named] : catalog.family(named);
  catalog.requireAllRows(tables.map((each) => catalog.rootOf(each)));
  return tables;
}

async function diff(
  work: Workspace,
  request: DiffRequest,
  named: readonly LiveTable[] | undefined,
): Promise<Findings> {
  const { catalog } = work;
  const pairs = new Pairs(work);
  const findings: Findings = { tables: [], notCompared: [], rows: named && [] };
  const skip = (table: string, reason: string): void =>
    void findings.notCompared.push({ table, reason });
  /** Of all the tables, one that cannot be compared does not stop the others. */
  const trying = (table: LiveTable, step: () => Promise<unknown>): Promise<unknown> =>
    step().catch((error) => {
      const unfit = error instanceof HowdahError &&
        /^(TYPE_MISMATCH|NOT_COMPARABLE)$/.test(error.code);
      if (!unfit || named) throw error;
      skip(table.label, causeOf(error).replace(/^The/, "the"));
    });

  const comparable = (named ?? catalog.tables.filter(({ oid, root }) => oid === root)).filter(
    (table) => {
      const reason = table === named?.[0] ? undefined : pairs.lack(table) ?? obstacle(table);
      if (reason) skip(table.label, reason);
      return !reason;
    },
  );
  catalog.requireAllRows(comparable.map((table) => catalog.rootOf(table)));
  if (!named) await work.reader.describe([...work.reader.schema.tables.values()]);
  const ready: { table: LiveTable; pair: TablePair }[] = [];
  for (const table of comparable) {
    const pair = await pairs.of(table);
    await trying(table, () => pair.create().then(() => ready.push({ table, pair })));
  }
  await loadRows(work, ready.map(({ table, pair }) => ({ pair, sources: pair.sourcesIn(table) })));
  for (const { table, pair } of ready) {
    await trying(table, async () => {
      findings.tables.push(await diffTable(work, pairs, pair, table, named !== undefined));
      if (named) findings.rows!.push(...await listRows(work, pair, table, request));
    });
  }
  for (const table of named ? [] : pairs.homeless) {
    if (table.schema !== STATE_SCHEMA) skip(labelOf(table), "the database no longer has it");
  }
  return findings;
}

function obstacle({ inExtension, readable }: LiveTable): string | undefined {
  if (inExtension) return "it is part of an extension";
  return readable ? undefined : "the role may not read it";
}

/** In one snapshot of the live table, which stays open for its rows to be listed. */
async function diffTable(
  work: Workspace,
  pairs: Pairs,
  pair: TablePair,
  table: LiveTable,
  listing: boolean,
): Promise<TableDiff> {
  const { live, scratch, catalog } = work;
  await live.begin("repeatable read, read only");
  // Before the snapshot, to which a table that was rewritten after it would look empty.
  await live.db.run(`lock table ${ownRows(pair.table)} in access share mode`);
  const rowless = pairs.rowless(pair.table);
  const parts = catalog.parts(table).filter((part) => !rowless.includes(part));
  const own = table === pair.table && rowless.length === 0
    ? "true"
    : `t.tableoid in (${parts.map(({ oid }) => oid)})`;
  // Where each row of the backup matches a live row of its own, the rest of those are the added.
  const counting = !listing && pair.keyWasUnique;
  await compare(work, pair, {
    where: "true",
    columns: pair.written,
    added: counting ? undefined : own,
  });
  const [counts] = await scratch.query<Omit<TableDiff, "table">>(`
    select ${["missing", "changed", "added"].map(countOf)} from ${pair.state}`);
  let { missing, changed, added } = counts!;
  if (counting) {
    const count = "select pg_catalog.count(*)::float8 from";
    const dumped = await scratch.value<number>(`${count} ${pair.rows}`);
    const present = await live.db.value<number>(`${count} ${ownRows(pair.table)} t where ${own}`);
    added = present - (dumped - missing);
  }
  if (added > 0) warnOfAdded(work, pair, table);
  return { table: table.label, missing, changed, added };
}

/** Rows may look added only because the dump left them out. */
function warnOfAdded(
  { catalog, reader, warn }: Workspace,
  pair: TablePair,
  table: LiveTable,
): void {
  const secured = pair.sources.flatMap(lineageOf).some(({ rowSecurity }) => rowSecurity);
  if (secured && reader.rowSecurity === undefined) {
    warn(
      `${table.label} has row security. If the backup was taken with --enable-row-security, ` +
        "rows that were hidden then count as added.",
    );
  }
  const absent = catalog.parts(table).map(({ label }) => label)
    .filter((label) => !reader.schema.tables.has(label));
  if (pair.definition.partitioned && absent.length > 0) {
    warn(
      `The backup does not have ${nameList(absent)}, whose rows count as added to ${table.label}.`,
    );
  }
}

function countOf(status: string): string {
  return `count(*) filter (where status = '${status}')::float8 as ${status}`;
}
