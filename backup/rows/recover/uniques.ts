import { quoteName } from "../../server.ts";
import { digestOf, slotOf } from "../batches.ts";
import { liveKey } from "../compare.ts";
import { ownRows } from "../live/catalog.ts";
import { equality } from "../live/shape.ts";
import type { TablePair } from "../pair.ts";
import { probe } from "../probe.ts";
import { type Conflict, describeKey } from "../report.ts";
import { WORK } from "../scratch/database.ts";
import type { Workspace } from "../workspace.ts";
import { conflictsOf, FOUND, resetFound } from "./checks.ts";
import { isPicked, PICKED, setsColumns, type Step } from "./plan.ts";

/** The row `id` gets back a value that the row `holder` must give up first. */
const WAITS = `${WORK}.waits`;

interface UniqueIndex {
  readonly name: string;
  readonly predicate: string;
  /** It is checked for each row as that is written. */
  readonly immediate: boolean;
  readonly nullsAlike: boolean;
  readonly numbers: readonly number[];
  readonly parts: readonly { expression: string; equals: string }[];
}

/** The rows that share their key with others among the `selected`, as the backup's key allowed. */
export async function sharedKeys(
  work: Workspace,
  pair: TablePair,
  selected = isPicked(pair),
): Promise<Conflict[]> {
  if (pair.key.length === 0 || pair.keyWasUnique) return [];
  const key = digestOf(pair.key.map(({ name }) => `b.${quoteName(name)}`));
  return await conflictsOf(work, pair, {
    columns: [],
    from: "",
    where: `${isPicked(pair)} and ${key} in (
      select ${key} from ${pair.rows} b where ${selected}
      group by 1 having count(*) > 1)`,
    reason: () => "the backup has several rows with this key",
  });
}

/** The rows whose unique values another live row has taken, and does not give up in this recovery. */
export async function takenValues(work: Workspace, step: Step): Promise<Conflict[]> {
  const { pair } = step;
  const conflicts: Conflict[] = [];
  for (const index of await uniqueIndexes(work, pair)) {
    const { name, predicate, numbers, parts } = index;
    const columns = pair.shared.filter(({ number }) => numbers.includes(number));
    if (columns.length < new Set(numbers).size) continue;
    const named = columns.map((column) => `v.${slotOf(column)} as ${quoteName(column.name)}`);
    const values = parts.map(({ expression }, at) => `${expression} as "howdah ${at}"`);
    const matches = parts.map(({ expression, equals }, at) => {
      const value = `n."howdah ${at}"`;
      const bothNull = index.nullsAlike ? `or ${expression} is null and ${value} is null` : "";
      return `(${expression} ${equals} ${value} ${bothNull})`;
    });
    await resetFound(work);
    await probe(work, pair, {
      where: `${isPicked(pair)} and ${setsColumns(pair, step.compared, columns)}`,
      columns,
      into: FOUND,
      doing: `checking ${name} of`,
      ask: (rows) => `
        select n."howdah id" as id, holder.detail
        from (
          select "howdah id", ${values}
          from (select v.id as "howdah id", ${named} from ${rows}) given where ${predicate}
        ) n, lateral (
          select ${liveKey(pair)} as detail from ${ownRows(pair.table)} t
          where ${predicate} and ${matches.join(" and ")} limit 1) holder`,
    });
    conflicts.push(
      ...await conflictsOf(work, pair, {
        columns,
        from: `join ${FOUND} d on d.id = b.ctid`,
        where: `not exists (
          select from ${pair.state} s join ${PICKED} p on (p.t, p.id) = (${pair.table.oid}, s.id)
          where s.live_key = d.detail and s.columns && '{${numbers}}')`,
        detail: "d.detail",
        reason(values, holder): string {
          const key = pair.key.map(({ name }, at) => [name, JSON.parse(holder!)[at]]);
          const row = key.length > 0
            ? `the row ${describeKey(Object.fromEntries(key))}`
            : "another row";
          return `${row} has taken its ${values}, which must be unique (${name})`;
        },
      }),
    );
    if (!index.immediate || step.updated < 2) continue;
    await orderUpdates(work, pair);
    conflicts.push(
      ...await conflictsOf(work, pair, {
        columns,
        from: `join ${WAITS} w on w.id = b.ctid`,
        where: "true",
        reason: (values) =>
          `to get back its ${values} it must swap with other rows, and ${name} is not deferrable`,
      }),
    );
  }
  return conflicts;
}

/**
 * Gives each update a position after that of the row which now holds its value, as is needed to undo
 * `set n = n - 1`. The rows that wait for each other in a ring stay in `WAITS`.
 */
async function orderUpdates({ scratch }: Workspace, { state, table }: TablePair): Promise<void> {
  await scratch.run(`
    drop table if exists ${WAITS};
    create unlogged table ${WAITS} as
    select d.id, s.id as holder
    from ${FOUND} d join ${state} s on s.live_key = d.detail and s.id <> d.id
      join ${PICKED} p on (p.t, p.id) = (${table.oid}, s.id);
    create index on ${WAITS} (holder); analyze ${WAITS};
    with recursive chain (id, depth) as (
      select id, 1 from ${WAITS} w where not exists (select from ${WAITS} o where o.id = w.holder)
      union all select w.id, depth + 1
      from chain c, lateral (select id from ${WAITS} where holder = c.id offset 0) w
    ), placed as (
      update ${state} s set position = greatest(position, depth) from chain c where c.id = s.id
    )
    delete from ${WAITS} w using chain c where c.id = w.id`);
}

function uniqueIndexes({ live }: Workspace, { table, key }: TablePair): Promise<UniqueIndex[]> {
  return live.inspect(`
    select relname as name, coalesce(pg_get_expr(indpred, indrelid), 'true') as predicate,
      indimmediate as immediate, to_jsonb(i) @> '{"indnullsnotdistinct": true}' as "nullsAlike",
      array(select number from unnest(indkey[:indnkeyatts - 1]) number where number > 0
        union select refobjsubid from pg_depend
        where (classid, objid, refobjid) = ('pg_class'::regclass, indexrelid, indrelid)
          and refobjsubid > 0) as numbers,
      (select json_agg(json_build_object(
          'expression', format('(%s%s)', pg_get_indexdef(indexrelid, place + 1, false),
            ' collate ' || nullif(indcollation[place], 0)::regcollation),
          'equals', ${equality("indclass[place]")}) order by place)
        from generate_series(0, indnkeyatts - 1) place) as parts
    from pg_index i join pg_class c on c.oid = indexrelid
    where indrelid = ${table.oid} and indisunique and indisvalid
      and not (indisprimary and ${key.length > 0})
    order by relname`);
}
