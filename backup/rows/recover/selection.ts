import { causeOf } from "../../failure.ts";
import { quoteName } from "../../server.ts";
import { textOf } from "../batches.ts";
import { rowDigest } from "../listing.ts";
import type { LiveTable } from "../live/catalog.ts";
import { namesIn, qualified } from "../names.ts";
import type { Pairs, TablePair } from "../pair.ts";
import { describeKey, refusal, type Values, WHOLE_ROW } from "../report.ts";
import { loadRows } from "../scratch/load.ts";
import type { Workspace } from "../workspace.ts";
import type { RecoverChoice } from "./request.ts";

/** Temporary, because that is the one kind of table that a read-only transaction can fill. */
const SELECTED = "pg_temp.selected";

/** A table that the user has named, or one that inherits from it. */
export interface Target {
  readonly table: LiveTable;
  readonly pair: TablePair;
}

/** Conditions on the scratch row `b`: it is selected, or it is not. */
export interface Selected {
  readonly where: string;
  readonly rest: string;
}

/** Loads the targets, and tells which rows of each are selected. */
export async function select(
  work: Workspace,
  pairs: Pairs,
  targets: readonly Target[],
  { where, keys }: RecoverChoice,
): Promise<(target: Target) => Selected> {
  const { scratch } = work;
  const alias = quoteName(targets[0]!.table.name);
  const others = where === undefined ? [] : await prepareCondition(work, pairs, targets, where);
  await loadRows(work, [
    ...targets.map(({ pair, table }) => ({ pair, sources: pair.sourcesIn(table) })),
    ...others.map((pair) => ({ pair })),
  ]);
  const inPartition = ({ pair, table }: Target): string => pair.cameFrom("b", [table]);
  if (where === undefined && keys === undefined) {
    return (target) => ({ where: inPartition(target), rest: `not (${inPartition(target)})` });
  }

  await scratch.run(`create table ${SELECTED} (t oid, id tid, copies int8)`);
  for (const { pair, table } of targets) {
    if (keys) await selectByKeys(work, pair, keys);
    else {
      await evaluate(work, [
        `insert into ${SELECTED} select ${pair.table.oid}, ${alias}.ctid
        from ${pair.rows} as ${alias} where ${pair.cameFrom(alias, [table])} and (\n${where}\n)`,
      ]);
    }
  }
  await scratch.run(`analyze ${SELECTED}`);
  return ({ pair: { table } }) => {
    const where = `exists (select from ${SELECTED} w where w.t = ${table.oid} and w.id = b.ctid)`;
    return { where, rest: `not ${where}` };
  };
}

/** Of the missing rows that are alike, only as many as `keys` names stay in the pair's state. */
export async function keepCopies({ scratch }: Workspace, pair: TablePair): Promise<void> {
  await scratch.run(`
    delete from ${pair.state} s using (
      select w.id, w.copies,
        row_number() over (partition by ${rowDigest(pair)} order by w.id) as copy
      from ${pair.state} m join ${SELECTED} w on w.id = m.id join ${pair.rows} b on b.ctid = w.id
    ) n where n.id = s.id and n.copy > n.copies`);
}

/** Makes what the condition names, and checks it before any row is loaded. Gives its other tables. */
async function prepareCondition(
  work: Workspace,
  pairs: Pairs,
  targets: readonly Target[],
  condition: string,
): Promise<TablePair[]> {
  const { catalog, prerequisites } = work;
  await prerequisites.provide(condition);
  const names = namesIn(condition);
  const others: TablePair[] = [];
  for (const table of names.has("from") || names.has("table") ? catalog.tables : []) {
    if (!names.has(table.name) || pairs.lack(table)) continue;
    const columns = (await pairs.of(table)).dumped.map(({ name }) => quoteName(name));
    const members = table.partitioned ? [table] : catalog.family(table);
    const selects: string[] = [];
    for (const member of members.filter((each) => !pairs.lack(each))) {
      const pair = await pairs.of(member);
      await pair.create();
      others.push(pair);
      selects.push(`select ${columns} from ${pair.rows} b where ${pair.cameFrom("b", [member])}`);
    }
    const view = `create view ${qualified(table)} as ${selects.join(" union all ")}`;
    await prerequisites.attempt(table.schema, view);
  }
  const [{ table, pair }] = targets as [Target];
  const from = `select from ${pair.rows} as ${quoteName(table.name)} where`;
  // Text that closes the one kind of bracket to go on outside it does not parse within the other.
  await evaluate(work, [
    `${from} (\n${condition}\n) limit 0`,
    `${from} case when\n${condition}\nthen true end limit 0`,
  ]);
  return others;
}

/** In the scratch database, without the power to write. */
async function evaluate({ scratch }: Workspace, statements: readonly string[]): Promise<void> {
  await scratch.run("begin read only");
  for (const [at, statement] of statements.entries()) {
    const objection = await scratch.objection(() => scratch.query(statement));
    if (objection === undefined) continue;
    const beyond = at > 0 || /near ";"|multiple commands/.test(objection.message);
    const message = beyond
      ? "The condition must be one expression, with no second statement or other clause."
      : `The condition cannot be used on the backup's rows: ${causeOf(objection)}.`;
    throw refusal("INVALID_CONDITION", message);
  }
  await scratch.run("commit");
}

async function selectByKeys(
  { scratch }: Workspace,
  pair: TablePair,
  keys: readonly Values[],
): Promise<void> {
  const { label, oid } = pair.table;
  const names = pair.key.length > 0 ? pair.key.map(({ name }) => name) : [WHOLE_ROW];
  const values = pair.key.length > 0
    ? names.map((name) => textOf(`b.${quoteName(name)}`))
    : [rowDigest(pair)];
  const texts = keys.map((key) => JSON.stringify(names.map((name) => key[name] ?? null)));
  const absent = await scratch.value<number | null>(
    `with wanted as (
      select value::jsonb as key, count(*) as copies, min(ordinality)::int as at
      from json_array_elements_text($1::text::json) with ordinality group by 1
    ), found as (
      select b.ctid as id, w.at, w.copies
      from ${pair.rows} b join wanted w on w.key = to_jsonb(array[${values}])
    ), kept as (insert into ${SELECTED} select ${oid}, id, copies from found)
    select min(at) from (select at from wanted except select at from found) rest`,
    [JSON.stringify(texts)],
  );
  if (absent === null) return;
  const message = `The backup has no row of ${label} with ${describeKey(keys[absent - 1]!)}. ` +
    "Give each key as a diff shows it.";
  throw refusal("INVALID_KEY", message);
}
