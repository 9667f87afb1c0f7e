import { pipeline } from "node:stream/promises";
import { causeOf, failure } from "../../failure.ts";
import { quoteName, quoteText } from "../../server.ts";
import { isServerError } from "../connection.ts";
import type { DumpedRows } from "../dump/reader.ts";
import type { DumpedColumn, DumpedTable } from "../dump/schema.ts";
import { labelOf } from "../names.ts";
import type { TablePair } from "../pair.ts";
import type { Workspace } from "../workspace.ts";

/** The column that tells from which of the pair's sources a row came. */
export const SOURCE = '"howdah source"';
const INSERT_BYTES = 256 * 1024;
/** Their values name objects that the scratch database does not have. */
const CATALOG_TYPE = /^"?(reg[a-z]+|aclitem)"?(\[\])*$/;

/**
 * Creates the one plain table that takes the backup's rows of all of the pair's partitions. A column
 * whose type cannot be had is text. Gives the columns that it has.
 */
export async function createTable(
  { scratch, prerequisites }: Workspace,
  pair: TablePair,
): Promise<DumpedColumn[]> {
  const wanted = [
    ...pair.dumped.filter(({ generated }) => !generated),
    ...pair.dumped.filter(({ generated }) => generated),
  ];
  const define = ({ name, type, collation, generated }: DumpedColumn): string =>
    [
      `${quoteName(name)} ${type === "" || CATALOG_TYPE.test(type) ? "text" : type}`,
      collation ? `collate ${collation}` : "",
      generated ? `generated always as ${generated} stored` : "",
    ].join(" ");
  const create = (columns: readonly DumpedColumn[]): Promise<unknown> =>
    scratch.query(`create unlogged table ${pair.rows} (${[`${SOURCE} int`, ...columns.map(define)]})
      with (autovacuum_enabled = off)`);
  const needs = wanted.flatMap(({ type, collation, generated }) => [type, collation, generated]);
  await prerequisites.provide(needs.join(" "));
  if (!await scratch.objection(() => create(wanted))) return wanted;

  await create([]);
  const made: DumpedColumn[] = [];
  for (const column of wanted) {
    const plain = { ...column, collation: undefined };
    // A generated column that cannot be computed stays null, for the DEFAULT that `--inserts` gives.
    for (const form of [column, plain, { name: column.name, type: "" }]) {
      const add = `alter table ${pair.rows} add ${define(form)}`;
      if (await scratch.objection(() => scratch.query(add))) continue;
      if (form.generated || !column.generated) made.push(column);
      break;
    }
  }
  return made;
}

/** Loads the sources that are not loaded yet, in one pass over the dump. */
export async function loadRows(
  work: Workspace,
  wanted: readonly { pair: TablePair; sources?: readonly DumpedTable[] }[],
): Promise<void> {
  const { scratch, reader } = work;
  const pairOf = new Map<DumpedTable, TablePair>();
  for (const { pair, sources = pair.sources } of wanted) {
    await pair.create();
    for (const source of sources) if (!pair.loaded.has(source)) pairOf.set(source, pair);
  }
  if (pairOf.size === 0) return;
  let current: DumpedTable | undefined;
  let [inserts, bytes] = ["", 0];
  const flush = async (): Promise<void> => {
    if (inserts !== "") await scratch.run(inserts);
    inserts = "";
  };
  const advance = (size: number): void =>
    work.progress(`loading ${labelOf(current!)}, ${((bytes += size) / 1e6).toFixed(1)} MB`);
  const take = async (rows: DumpedRows): Promise<void> => {
    const pair = pairOf.get(rows.table)!;
    if (rows.table !== current) {
      await flush();
      [current, bytes] = [rows.table, 0];
      const number = pair.sources.indexOf(current);
      await scratch.run(`alter table ${pair.rows} alter ${SOURCE} set default ${number}`);
    }
    if ("copy" in rows) {
      const copy = `copy ${pair.rows} (${rows.columns!.map(quoteName)})
        from stdin (encoding ${quoteText(reader.encoding)})`;
      return await pipeline(async function* (): AsyncGenerator<Uint8Array> {
        for await (const chunk of rows.copy) {
          work.signal.throwIfAborted();
          advance(chunk.length);
          yield chunk;
        }
      }, await scratch.copyFrom(copy));
    }
    inserts += insertOf(pair, rows);
    advance(rows.values.length);
    if (inserts.length > INSERT_BYTES) await flush();
  };
  work.progress("reading the dump");
  await scratch.run(`set standard_conforming_strings = ${reader.standardStrings}`);
  try {
    await reader.read([...pairOf.keys()], take);
    await flush();
  } catch (error) {
    work.signal.throwIfAborted();
    if (!isServerError(error) || current === undefined) throw error;
    const message = `The backup's rows of ${labelOf(current)} cannot be loaded: ${causeOf(error)}.`;
    throw failure("LOAD_FAILED", message, error);
  }
  await scratch.run("set standard_conforming_strings = on");
  for (const [source, pair] of pairOf) pair.loaded.add(source);
  for (const pair of new Set(pairOf.values())) await scratch.run(`analyze ${pair.rows}`);
}

function insertOf(pair: TablePair, rows: DumpedRows & { values: string }): string {
  const columns = rows.columns ?? rows.table.columns!.map(({ name }) => name);
  return `insert into ${pair.rows} (${columns.map(quoteName)}) ${rows.values}\n`;
}
