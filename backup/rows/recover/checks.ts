import { nameList } from "../../../foundation/name_list.ts";
import { batchesOf, nameOfRow, namingColumns, outgoing, shortened, slotOf } from "../batches.ts";
import type { Column, TablePair } from "../pair.ts";
import { doesNotFit, probe } from "../probe.ts";
import { type Conflict, describeKey, describeValue, MAX_CONFLICTS, refusal } from "../report.ts";
import { WORK } from "../scratch/database.ts";
import type { Workspace } from "../workspace.ts";
import { isPicked, type Step } from "./plan.ts";

// What can be known to go wrong by reading alone, so that a preview shows it too.

export const FOUND = `${WORK}.found`;
/** Types that may round or cut what they read, by the type that holds all their values. */
const EXACT_TYPES = {
  numeric: /^(smallint|integer|bigint|real|double precision|numeric(\(.*\))?)$/,
  timestamptz: /^(date|timestamp(\(\d\))? with(out)? time zone)$/,
  timetz: /^time(\(\d\))? with(out)? time zone$/,
  interval: /^interval( [a-z ]+)?(\(\d\))?$/,
  text: /^(text|name|"char"|character varying(\(\d+\))?)$/,
};

type Row = Readonly<Record<string, string | null>>;

/** A conflict for each of the first scratch rows `b` that, joined by `from`, meet `where`. */
export async function conflictsOf(
  work: Workspace,
  pair: TablePair,
  { columns, from, where, detail = "null", reason }: {
    columns: readonly Column[];
    from: string;
    where: string;
    detail?: string;
    reason(values: string, detail: string | null): string;
  },
): Promise<Conflict[]> {
  const rows = await rowsOf(work, pair, columns, `${detail} as detail`, `${from} where ${where}`);
  return rows.map((row) => {
    const values = columns.map((column) => {
      const value = row[slotOf(column)] ?? null;
      return [column.name, value && shortened(value, 200)];
    });
    return {
      table: pair.table.label,
      key: nameOfRow(pair, row),
      reason: reason(describeKey(Object.fromEntries(values)), row.detail ?? null),
    };
  });
}

/** Throws `TYPE_MISMATCH` unless every value that is to be written arrives as it was. */
export async function checkValues(work: Workspace, step: Step): Promise<void> {
  const { pair } = step;
  for (const [action, all] of [["insert", pair.written], ["update", step.reverted]] as const) {
    const columns = all.filter(({ builtIn, type, dumpedType }) => !builtIn || type !== dumpedType);
    if (columns.length === 0 || step[action === "insert" ? "inserted" : "updated"] === 0) continue;
    const rounded = columns.flatMap((column) => {
      const [raw, read] = [`raw.${slotOf(column)}`, `v.${slotOf(column)}::pg_catalog.text`];
      const element = column.base.replace(/\[\]$/, "");
      const [wide] = Object.entries(EXACT_TYPES).find(([, family]) => family.test(element)) ?? [];
      if (!wide) return [];
      const exact = wide + column.base.slice(element.length);
      return `when ${raw} <> ${read} and ${raw}::${exact} <> ${read}::${exact} then ${column.number}`;
    });
    // A value that nothing uses might not be read.
    const unread = `row(${columns.map((column) => `v.${slotOf(column)}`)})::pg_catalog.text = ''`;
    await resetFound(work);
    await probe(work, pair, {
      where: isPicked(pair, action),
      columns,
      domains: true,
      into: FOUND,
      doing: "checking the values for",
      ask: (rows, json) => `
        select * from (
          select v.id, case when ${unread} then 0 ${rounded.join(" ")} end as detail
          from ${rows} join pg_catalog.json_to_recordset(${json})
            as raw (id text, ${columns.map((column) => `${slotOf(column)} text`)}) using (id)
        ) checked where detail is not null`,
    });
    const [row] = await rowsOf(work, pair, columns, "d.detail", `join ${FOUND} d on d.id = b.ctid`);
    if (row === undefined) continue;
    const column = columns.find(({ number }) => number === Number(row.detail))!;
    throw doesNotFit(
      pair,
      column,
      row,
      `${describeValue(shortened(row[slotOf(column)]!, 100))} would be rounded or cut`,
    );
  }
}

/** Throws unless the role may write these rows, and a new column can do without a value. */
export function checkColumns({ pair, inserted, reverted }: Step, hasTriggers: boolean): void {
  const { label } = pair.table;
  const names = (columns: readonly { name: string }[]): string =>
    nameList(columns.map(({ name }) => name));
  if (inserted > 0 && pair.written.some(({ insertable }) => !insertable)) {
    throw refusal("NO_PRIVILEGE", `The role may not insert into ${label}.`, 403);
  }
  const closed = reverted.filter(({ updatable }) => !updatable);
  if (closed.length > 0) {
    throw refusal("NO_PRIVILEGE", `The role may not update ${names(closed)} in ${label}.`, 403);
  }
  const unfilled = pair.shape.columns.filter(({ required, name }) =>
    required && !pair.column(name)
  );
  if (inserted > 0 && unfilled.length > 0 && !hasTriggers) {
    const message = `The backup has no value for ${names(unfilled)} in ${label}, which is NOT ` +
      "NULL and has no default: give it a default first.";
    throw refusal("NO_DEFAULT", message, 409);
  }
}

export async function resetFound({ scratch }: Workspace): Promise<void> {
  await scratch.run(
    `drop table if exists ${FOUND}; create unlogged table ${FOUND} (id tid, detail text)`,
  );
}

async function rowsOf(
  work: Workspace,
  pair: TablePair,
  columns: readonly Column[],
  more: string,
  clauses: string,
): Promise<Row[]> {
  const query = `select ${outgoing([...namingColumns(pair), ...columns])}, ${more}
    from ${pair.rows} b ${clauses} order by b.ctid limit ${MAX_CONFLICTS}`;
  return (await Array.fromAsync(batchesOf(work, query))).flatMap((batch) =>
    work.wire.read<Row>(batch)
  );
}
