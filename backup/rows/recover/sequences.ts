import { quoteName } from "../../server.ts";
import { textOf } from "../batches.ts";
import { refusal } from "../report.ts";
import type { Workspace } from "../workspace.ts";
import { isPicked, type Step } from "./plan.ts";

interface Sequence {
  /** As SQL. */
  readonly name: string;
  readonly column: string;
  readonly increment: string;
  readonly least: string;
  readonly greatest: string;
  readonly owned: boolean;
  readonly readable: boolean;
  readonly usable: boolean;
  readonly settable: boolean;
}

/** A sequence that may be behind `value`, which comes back, and would then hand it out again. */
export interface Lag extends Sequence {
  readonly value: string;
}

/** With USAGE alone, a sequence is moved by drawing from it. */
const MAX_DRAWS = 10_000_000n;

export async function lagsOf(work: Workspace, { pair, inserted, reverted }: Step): Promise<Lag[]> {
  const lags: Lag[] = [];
  const written = inserted > 0 ? pair.written : reverted;
  for (const sequence of await sequencesOf(work, pair.table.oid)) {
    const { name, column, increment, least, greatest, readable, usable, settable } = sequence;
    if (!written.some((each) => each.name === column)) continue;
    const text = textOf(`b.${quoteName(column)}`);
    const value = await work.scratch.value<string | null>(`
      select ${BigInt(increment) > 0n ? "max" : "min"}(n)::text from (
        select case when ${text} ~ '^-?[0-9]+([.]0*)?$' then trunc(${text}::numeric) end as n
        from ${pair.rows} b where ${isPicked(pair)}
      ) given where n between ${least} and ${greatest}`);
    if (value === null) continue;
    const lag = { ...sequence, value };
    const draws = readable ? await drawsToPass(work, lag) : undefined;
    if (draws === 0n) continue;
    if (settable && readable || usable && (draws ?? 0n) <= MAX_DRAWS) lags.push(lag);
    else if (draws !== undefined) {
      const message = `The sequence ${name} is behind ${value}, which would come back, and the ` +
        "role may not move it: grant it UPDATE on the sequence.";
      throw refusal("NO_PRIVILEGE", message, 403);
    } else work.warn(`The role may not read ${name}: check that this sequence is past ${value}.`);
  }
  return lags;
}

/** Moves the sequence past the value, and never back. */
export async function catchUp(work: Workspace, lag: Lag): Promise<void> {
  const { db } = work.live;
  const { name, increment, value, owned, readable, settable } = lag;
  // This keeps other sessions from drawing until the commit, and lets a rollback undo the move.
  if (owned) await db.run(`alter sequence ${name} increment by ${increment}`);
  if (settable && readable) {
    await db.query(
      `select pg_catalog.setval($1::text::regclass, ${value}) from ${name}
      where (${value} - ${nextValue(increment)}) * ${increment} >= 0`,
      [name],
    );
    return;
  }
  const draws = await drawsToPass(work, lag);
  if (draws > MAX_DRAWS) {
    const message = `The sequence ${name} is far behind ${value}: grant the role UPDATE on it.`;
    throw refusal("NO_PRIVILEGE", message, 403);
  }
  await db.query(
    `select pg_catalog.count(pg_catalog.nextval($1::text::regclass))
    from pg_catalog.generate_series(1, ${draws})`,
    [name],
  );
}

/** SQL on a sequence's row. */
function nextValue(increment: string): string {
  return `(last_value::numeric + is_called::int * (${increment}))`;
}

/** A sequence that the role may not read is drawn from once, to see where it is. */
async function drawsToPass({ live: { db } }: Workspace, lag: Lag): Promise<bigint> {
  const increment = BigInt(lag.increment);
  const next = lag.readable
    ? BigInt(await db.value<string>(`select ${nextValue(lag.increment)}::text from ${lag.name}`))
    : increment + BigInt(
      await db.value<string>("select pg_catalog.nextval($1::text::regclass)::text", [lag.name]),
    );
  const distance = BigInt(lag.value) - next;
  return distance * increment < 0n ? 0n : distance / increment + 1n;
}

/** Those of identity columns, and of defaults that are a plain `nextval`. One that cycles has no end. */
function sequencesOf({ live }: Workspace, table: number): Promise<Sequence[]> {
  return live.inspect(`
    select seqrelid::regclass::text as name, attname as column, seqincrement::text as increment,
      seqmin::text as least, seqmax::text as greatest, pg_has_role(relowner, 'usage') as owned,
      has_sequence_privilege(seqrelid, 'select') as readable,
      has_sequence_privilege(seqrelid, 'usage, update') as usable,
      has_sequence_privilege(seqrelid, 'update') as settable
    from (
      select objid, refobjsubid from pg_depend
      where (classid, refobjid, deptype) = ('pg_class'::regclass, ${table}, 'i')
      union select refobjid, adnum from pg_attrdef d
        join pg_depend on (classid, objid) = ('pg_attrdef'::regclass, d.oid)
      where adrelid = ${table} and pg_get_expr(adbin, adrelid) ~ '^nextval[(].*::regclass[)]$'
    ) used (sequence, number)
      join pg_sequence on seqrelid = sequence join pg_class c on c.oid = sequence
      join pg_attribute on (attrelid, attnum) = (${table}, number)
    where not seqcycle`);
}
