import type { Column, TablePair } from "../pair.ts";
import { WORK } from "../scratch/database.ts";
import type { Workspace } from "../workspace.ts";

/** The rows that come back: the table's OID, the row's id, and why. */
export const PICKED = `${WORK}.picked`;

export type Action = "insert" | "update";

/** What comes back into one table. */
export interface Step {
  readonly pair: TablePair;
  readonly inserted: number;
  readonly updated: number;
  readonly asParents: number;
  readonly asChildren: number;
  /** The columns that were compared for an update, and those that differ in any row. */
  readonly compared: readonly Column[];
  readonly reverted: readonly Column[];
}

export async function createPlan({ scratch }: Workspace): Promise<void> {
  await scratch.run(`create unlogged table ${PICKED} (t oid, id tid, action text, why text)`);
}

/** A condition on the scratch row `b`. */
export function isPicked({ table }: TablePair, action?: Action): string {
  return `exists (select from ${PICKED} p where p.t = ${table.oid} and p.id = b.ctid
    ${action ? `and p.action = '${action}'` : ""})`;
}

/**
 * A condition on the scratch row `b`: bringing it back changes one of `columns`, and leaves all of
 * them as the backup has them. An update sets only columns among `compared`.
 */
export function setsColumns(
  { key, state }: TablePair,
  compared: readonly Column[],
  columns: readonly Column[],
): string {
  const kept = new Set([...key, ...compared].map(({ number }) => number));
  const numbers = columns.map(({ number }) => number);
  const updates = numbers.every((number) => kept.has(number)) && `s.columns && '{${numbers}}'`;
  return `exists (select from ${state} s
    where s.id = b.ctid and (s.status = 'missing' or ${updates}))`;
}

/** The tables with rows that come back. `compared` has the columns of those that are overwritten. */
export async function stepsOf(
  { scratch }: Workspace,
  pairs: Iterable<TablePair>,
  compared: ReadonlyMap<TablePair, readonly Column[]>,
): Promise<Step[]> {
  const steps: Step[] = [];
  for (const pair of pairs) {
    const { oid } = pair.table;
    const [counts] = await scratch.query<
      Pick<Step, "inserted" | "updated" | "asParents" | "asChildren"> & { numbers: number[] }
    >(`
      select count(*) filter (where action = 'insert')::float8 as inserted,
        count(*) filter (where action = 'update')::float8 as updated,
        count(*) filter (where why = 'parent')::float8 as "asParents",
        count(*) filter (where why = 'child')::float8 as "asChildren",
        to_json(array(select distinct unnest(columns) from ${pair.state} join ${PICKED} using (id)
          where t = ${oid})) as numbers
      from ${PICKED} where t = ${oid}`);
    const { numbers, ...rest } = counts!;
    if (rest.inserted + rest.updated === 0) continue;
    const reverted = pair.written.filter(({ number }) => numbers.includes(number));
    steps.push({ pair, ...rest, compared: compared.get(pair) ?? [], reverted });
  }
  return steps;
}
