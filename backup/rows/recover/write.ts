import { causeOf } from "../../failure.ts";
import { quoteName } from "../../server.ts";
import {
  batchesOf,
  incoming,
  nameOfRow,
  namingColumns,
  outgoing,
  sameKey,
  shortened,
  slotOf,
} from "../batches.ts";
import { liveDigest } from "../compare.ts";
import type { ServerError } from "../connection.ts";
import { ownRows } from "../live/catalog.ts";
import { LOCK_NOT_AVAILABLE, LOCK_TIMEOUT_SECONDS } from "../live/database.ts";
import { qualified } from "../names.ts";
import { type Conflict, Conflicts, counted, grouped, MAX_CONFLICTS } from "../report.ts";
import type { Workspace } from "../workspace.ts";
import type { Group } from "./order.ts";
import { type Action, isPicked, type Step } from "./plan.ts";
import { Stage } from "./stage.ts";

/** All the inserts, or all the updates, of one table. */
interface Write {
  readonly step: Step;
  readonly action: Action;
  readonly count: number;
  /** The scratch query for its rows. */
  readonly rows: string;
  /** The statement that writes the batches that `batches` selects as `json`, if `gate` holds. */
  statement(batches: string, gate?: string): string;
}

/** A statement wrote fewer rows than it was given. */
class Shortfall extends Error {
  constructor({ action }: Write) {
    super(
      action === "update"
        ? "it has changed again since it was compared, or a trigger or rule kept it from changing"
        : "a trigger or rule kept it out of the table",
    );
  }
}

/** Updates come first, since they may give up unique values. Throws `Conflicts`. */
export async function writeGroup(work: Workspace, { items, cyclic }: Group<Step>): Promise<void> {
  const writes = [...items.map(updateOf), ...items.map(insertOf)].filter(({ count }) => count > 0);
  if (cyclic) return await writeAtOnce(work, writes);
  for (const write of writes) await writeInBatches(work, write);
}

/** Why the server refused, for a conflict. */
export function reasonOf(error: ServerError | Shortfall): string {
  if (Object(error).code === LOCK_NOT_AVAILABLE) {
    return `another session has kept it locked for ${LOCK_TIMEOUT_SECONDS} s`;
  }
  const detail = Object(error).detail?.replace(/\.$/, "");
  return shortened(`${causeOf(error)}${detail ? ` (${detail})` : ""}`, 500);
}

function insertOf(step: Step): Write {
  const { pair } = step;
  const { written } = pair;
  return {
    step,
    action: "insert",
    count: step.inserted,
    rows: `select ${outgoing([...written, ...namingColumns(pair)])} from ${pair.rows} b
      where ${isPicked(pair, "insert")}`,
    statement: (batches, gate = "true") => `
      insert into ${qualified(pair.table)} (${written.map(({ name }) => quoteName(name))})
      overriding system value select ${written.map((column) => `v.${slotOf(column)}`)}
      from (${batches}) batch, lateral ${incoming("batch.json", written)} where ${gate}`,
  };
}

/** A row whose compared columns someone has written meanwhile no longer matches. */
function updateOf(step: Step): Write {
  const { pair, reverted, compared } = step;
  const columns = [...pair.key, ...reverted];
  return {
    step,
    action: "update",
    count: step.updated,
    rows: `select ${outgoing(columns)}, s.seen from ${pair.rows} b
      join ${pair.state} s on s.id = b.ctid where ${isPicked(pair, "update")}
      order by s.position nulls first, b.ctid`,
    statement: (batches) => `
      update ${ownRows(pair.table)} t
      set ${reverted.map((column) => `${quoteName(column.name)} = v.${slotOf(column)}`)}
      from (${batches}) batch, lateral ${incoming("batch.json", columns, { more: "seen" })}
      where ${sameKey(pair)} and ${liveDigest(compared)} = v.seen`,
  };
}

async function writeInBatches(work: Workspace, write: Write): Promise<void> {
  const { live: { db }, wire } = work;
  const { pair } = write.step;
  const statement = write.statement(`select ${wire.unpack()} as json`);
  const conflicts: Conflict[] = [];
  let done = 0;
  /** Halves a batch that fails, down to the rows that are at fault. */
  const attempt = async (batch: string): Promise<void> => {
    const rows = wire.read(batch);
    const fault = await faultOf(work, () =>
      db.undoable(async () => {
        const { count } = await db.query(statement, [batch]);
        if (count < rows.length) throw new Shortfall(write);
      }));
    if (fault === undefined) return void (done += rows.length);
    const table = pair.table.label;
    // A lock, a deadlock or a missing right is no more the fault of one row than of another.
    if (/^(40|42|55|0A|25)/.test(Object(fault).code)) {
      throw new Conflicts([...conflicts, { table, key: null, reason: reasonOf(fault) }]);
    }
    if (rows.length === 1) {
      conflicts.push({ table, key: nameOfRow(pair, rows[0]!), reason: reasonOf(fault) });
    }
    if (conflicts.length === MAX_CONFLICTS) throw new Conflicts(conflicts);
    for (const half of wire.halves(batch)) await attempt(half);
  };
  for await (const batch of batchesOf(work, write.rows)) {
    work.progress(`writing ${pair.table.label}, ${grouped(done)} of ${counted(write.count)}`);
    await attempt(batch);
  }
  if (conflicts.length > 0) throw new Conflicts(conflicts);
}

/** A foreign key that cannot be deferred is checked when the statement ends, so one takes all. */
async function writeAtOnce(work: Workspace, writes: readonly Write[]): Promise<void> {
  const { db } = work.live;
  const table = [...new Set(writes.map(({ step }) => step.pair.table.label))].join(", ");
  work.progress(`writing ${table}`);
  const stage = new Stage(work);
  const batches: string[] = [];
  for (const write of writes) batches.push(await stage.take(batchesOf(work, write.rows)));
  // Counting what an update returns makes it run before the insert that waits for the count.
  const updates = writes.flatMap(({ action }, at) => action === "update" ? countOf(at) : []);
  const gate = `${["0", ...updates].join(" + ")} >= 0`;
  const parts = writes.map((write, at) =>
    `w${at} as (${write.statement(batches[at]!, gate)} returning 1)`
  );
  const fault = await faultOf(work, async () => {
    const counts = writes.length === 1
      ? [(await db.query(writes[0]!.statement(batches[0]!), stage.parameters)).count]
      : await db.value<number[]>(
        `with ${parts} select pg_catalog.to_json(array[${writes.map((_, at) => countOf(at))}])`,
        stage.parameters,
      );
    const short = writes.find(({ count }, at) => counts[at]! < count);
    if (short) throw new Shortfall(short);
  });
  if (fault) throw new Conflicts([{ table, key: null, reason: reasonOf(fault) }]);
  await stage.clear();
}

function countOf(write: number): string {
  return `(select pg_catalog.count(*) from w${write})`;
}

function faultOf(
  { live: { db } }: Workspace,
  write: () => Promise<void>,
): Promise<ServerError | Shortfall | undefined> {
  return db.objection(write)
    .catch((error) => error instanceof Shortfall ? error : Promise.reject(error));
}
