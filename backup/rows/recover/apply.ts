import { nameList } from "../../../foundation/name_list.ts";
import { causeOf, failure } from "../../failure.ts";
import { compare } from "../compare.ts";
import { isServerError } from "../connection.ts";
import type { Link } from "../live/links.ts";
import { Conflicts, counted, spell } from "../report.ts";
import { WORK } from "../scratch/database.ts";
import type { Workspace } from "../workspace.ts";
import { inDependencyOrder } from "./order.ts";
import { isPicked, type Step } from "./plan.ts";
import type { RecoverChoice } from "./request.ts";
import { catchUp, type Lag } from "./sequences.ts";
import type { Suspension } from "./triggers.ts";
import { reasonOf, writeGroup } from "./write.ts";

const AFTERWARDS = `${WORK}.afterwards`;

export interface Changes {
  readonly steps: readonly Step[];
  readonly links: readonly Link[];
  readonly suspensions: readonly Suspension[];
  readonly lags: readonly Lag[];
  /** A trigger or rule of the user's will fire. */
  readonly triggered: boolean;
}

/** Writes the rows and commits. Throws `Conflicts`, and then the transaction must be given up. */
export async function apply(
  work: Workspace,
  { steps, links, suspensions, lags, triggered }: Changes,
  request: RecoverChoice,
): Promise<void> {
  const { live: { db }, catalog } = work;
  // Row security is as usual for whatever the triggers write.
  await db.run(`
    set local row_security = on;
    set local howdah.row_events = '${request.fireEvents ? "on" : "off"}'`);
  for (const { off } of suspensions) await db.run(off);
  const parentsOf = ({ pair }: Step): Step[] => {
    const parents = links.filter(({ child }) => child === pair.table)
      .map(({ parent }) => catalog.rootOf(parent));
    return steps.filter((other) => parents.includes(other.pair.table));
  };
  await db.run("set constraints all deferred");
  for (const group of inDependencyOrder(steps, parentsOf)) await writeGroup(work, group);
  work.progress("checking the deferred constraints");
  const objection = await db.objection(() => db.run("set constraints all immediate"));
  if (objection) {
    const { schema_name: schema, table_name: name } = Object(objection);
    const table = name ? catalog.named({ schema, name }) : undefined;
    const { label } = table ?? steps[0]!.pair.table;
    throw new Conflicts([{ table: label, key: null, reason: reasonOf(objection) }]);
  }
  for (const { on } of suspensions) await db.run(on);
  for (const step of triggered ? steps : []) await warnOfAlteredRows(work, step, request);
  for (const lag of lags) await catchUp(work, lag);
  work.progress("committing");
  work.signal.throwIfAborted();
  await db.commit().catch((error) => {
    if (isServerError(error)) throw error;
    const message = `The commit got no answer (${causeOf(error)}), so the rows are either all ` +
      "back or none is: a preview will tell.";
    throw failure("COMMIT_UNKNOWN", message, error);
  });
}

/** Tells where a trigger has made a row differ from the backup's. */
async function warnOfAlteredRows(
  work: Workspace,
  { pair, compared }: Step,
  request: RecoverChoice,
): Promise<void> {
  if (pair.key.length === 0) return;
  const { scratch } = work;
  await scratch.run(`
    drop table if exists ${AFTERWARDS}; create unlogged table ${AFTERWARDS} (like ${pair.state})`);
  for (const [action, columns] of [["insert", pair.written], ["update", compared]] as const) {
    await compare(work, pair, { where: isPicked(pair, action), columns, into: AFTERWARDS });
  }
  const [{ count = 0, numbers = [] } = {}] = await scratch.query<
    { count?: number; numbers?: number[] }
  >(`
    select count(*)::float8,
      to_json(array(select distinct unnest(columns) from ${AFTERWARDS})) as numbers
    from ${AFTERWARDS}`);
  if (count === 0) return;
  const names = pair.written.filter(({ number }) => numbers.includes(number)).map(({ name }) =>
    name
  );
  const options = ["overwrite", "noTriggers"].map((field) => spell(request, field)).join(" and ");
  work.warn(
    `Triggers changed ${nameList(names) || "the key"} in ${counted(count)} of ` +
      `${pair.table.label}. For exactly the backup's values, recover with ${options}.`,
  );
}
