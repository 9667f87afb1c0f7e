import { causeOf } from "../failure.ts";
import {
  batchesOf,
  incoming,
  nameOfRow,
  namingColumns,
  outgoing,
  shortened,
  slotOf,
} from "./batches.ts";
import type { Column, TablePair } from "./pair.ts";
import { counted, describeKey, refusal } from "./report.ts";
import type { Workspace } from "./workspace.ts";

/** A question to the live database about some of the backup's rows. */
export interface Probe {
  /** Which of the scratch rows `b`. */
  readonly where: string;
  readonly columns: readonly Column[];
  /** Whether the values must also pass the checks of their domains. */
  readonly domains?: boolean;
  /** A live query on `rows`, which is `v`. `json` is the batch itself. */
  ask(rows: string, json: string): string;
  /** The scratch table that takes the answers, by the names of their columns. */
  readonly into: string;
  /** For the progress line, such as "comparing". */
  readonly doing: string;
}

/** Asks batch by batch. Throws `TYPE_MISMATCH` for a value that its live column cannot take. */
export async function probe(work: Workspace, pair: TablePair, question: Probe): Promise<void> {
  const { live: { db }, scratch, wire } = work;
  const { where, columns, domains, into, doing } = question;
  const json = wire.unpack();
  const rows = incoming(json, columns, { domains });
  const ask = `select ${wire.pack("pg_catalog.json_agg(r.*)::text")} as answers,
      pg_catalog.json_array_length(${json}) as size
    from (${question.ask(rows, json)}) r`;
  const source = `select ${outgoing([...columns, ...namingColumns(pair)])}
    from ${pair.rows} b where ${where}`;
  let done = 0;
  work.progress(`${doing} ${pair.table.label}`);
  for await (const batch of batchesOf(work, source)) {
    const [{ answers, size } = {}] = await db
      .undoable(() => db.query<{ answers?: string | null; size?: number }>(ask, [batch]))
      .catch(async (error) => Promise.reject(await misfit(work, pair, question, batch) ?? error));
    if (answers) {
      const read = `pg_catalog.json_populate_recordset(null::${into}, ${json})`;
      await scratch.query(`insert into ${into} select * from ${read}`, [answers]);
    }
    work.progress(`${doing} ${pair.table.label}, ${counted(done += size!)}`);
  }
  await scratch.run(`analyze ${into}`);
}

/** The error that names the first value of `batch` which does not read as its column's type. */
async function misfit(
  { live: { db }, wire }: Workspace,
  pair: TablePair,
  { columns, domains }: Probe,
  batch: string,
): Promise<Error | undefined> {
  for (const column of columns) {
    const rows = incoming(wire.unpack(), [column], { domains });
    const read = `select pg_catalog.count(v.${slotOf(column)}) from ${rows}`;
    const objection = (part: string): Promise<Error | undefined> =>
      db.objection(() => db.undoable(() => db.query(read, [part])));
    if (!await objection(batch)) continue;
    for (let halves; (halves = wire.halves(batch)).length > 0;) {
      batch = await objection(halves[0]!) ? halves[0]! : halves[1]!;
    }
    const cause = shortened(causeOf(await objection(batch)), 300);
    return doesNotFit(pair, column, wire.read(batch)[0]!, cause);
  }
}

export function doesNotFit(
  pair: TablePair,
  { name, type, dumpedType }: Column,
  row: Readonly<Record<string, string | null>>,
  cause: string,
): Error {
  const change = type === dumpedType ? `is ${type}` : `was ${dumpedType} and is now ${type}`;
  return refusal(
    "TYPE_MISMATCH",
    `The column ${name} of ${pair.table.label} ${change}, and the backup's value in the row ` +
      `${describeKey(nameOfRow(pair, row))} no longer fits: ${cause}.`,
    409,
  );
}
