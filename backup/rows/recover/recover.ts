import type { Configuration } from "../../options/configuration.ts";
import { compare } from "../compare.ts";
import type { LiveTable } from "../live/catalog.ts";
import { readLinks } from "../live/links.ts";
import { type Column, Pairs, type TablePair } from "../pair.ts";
import {
  type Conflict,
  Conflicts,
  describeConflict,
  MAX_CONFLICTS,
  refusal,
  type RowsContext,
  type RowsReport,
  spell,
} from "../report.ts";
import { withWorkspace, type Workspace } from "../workspace.ts";
import { apply } from "./apply.ts";
import { checkColumns, checkValues } from "./checks.ts";
import { createPlan, PICKED, type Step, stepsOf } from "./plan.ts";
import { Relatives } from "./relatives.ts";
import { checkRecover, noPrimaryKey, type RecoverRequest, type Targets } from "./request.ts";
import { keepCopies, select, type Selected, type Target } from "./selection.ts";
import { type Lag, lagsOf } from "./sequences.ts";
import { summarize } from "./summary.ts";
import { suspendIdentities, suspendTriggers, type Trigger, triggersOf } from "./triggers.ts";
import { sharedKeys, takenValues } from "./uniques.ts";

interface Findings {
  readonly applied: boolean;
  /** What it has done or would do, in sentences. */
  readonly summary: readonly string[];
  readonly tables: readonly (
    & { readonly table: string }
    & Pick<Step, "inserted" | "updated" | "asParents" | "asChildren">
  )[];
  readonly conflicts: readonly Conflict[];
  /** Says so, if there are conflicts. */
  readonly error?: string;
}

export type Recovered = RowsReport & Findings;

/** Brings rows back in one transaction, or without `apply` only tells what that would do. */
export function recoverRows(
  request: RecoverRequest,
  configuration: Configuration,
  context: RowsContext,
): Promise<Recovered> {
  return withWorkspace(
    request,
    configuration,
    context,
    (live, catalog) => checkRecover(request, live, catalog),
    (work, targets) => recover(work, request, targets),
  );
}

async function recover(
  work: Workspace,
  request: RecoverRequest,
  named: Targets,
): Promise<Findings> {
  const { live, catalog } = work;
  const pairs = new Pairs(work);
  const targets = await targetsOf(work, pairs, named.tables, request);
  const selection = await select(work, pairs, targets, request);
  const selected = new Map(targets.map((target) => [target.pair, selection(target)]));

  await live.begin(`read committed, ${request.apply ? "read write" : "read only"}`);
  if (request.apply) {
    work.progress("waiting for another recovery");
    await live.waitForOtherRecoveries();
  }
  const { compared, ...counts } = await pickSelected(work, selected, named, request);
  const links = await readLinks(live, catalog);
  const relatives = new Relatives(work, pairs, links, selected, compared);
  if (request.withChildren) await relatives.addChildren();
  const conflicts = await relatives.addParents();
  const steps = await stepsOf(work, relatives.reached, compared);

  const triggers = new Map<Step, Trigger[]>();
  const lags: Lag[] = [];
  for (const step of steps) {
    triggers.set(step, await triggersOf(work, step));
    checkColumns(step, triggers.get(step)!.length > 0 && !request.noTriggers);
    await checkValues(work, step);
    conflicts.push(...await sharedKeys(work, step.pair, selected.get(step.pair)?.where));
    conflicts.push(...await takenValues(work, step));
    if (step.pair.key.length === 0) {
      work.warn(
        `${step.pair.table.label} has no primary key, so a row that was changed counts as ` +
          "missing, and comes back beside its newer version.",
      );
    }
    lags.push(...await lagsOf(work, step));
  }
  const all = [...triggers.values()].flat();
  const suspensions = [
    ...request.noTriggers ? suspendTriggers(all, spell(request, "noTriggers")) : [],
    ...steps.flatMap(suspendIdentities),
  ];
  if (request.apply && conflicts.length === 0 && steps.length > 0) {
    const triggered = all.length > 0 && !request.noTriggers;
    try {
      await apply(work, { steps, links, suspensions, lags, triggered }, request);
    } catch (error) {
      if (!(error instanceof Conflicts)) throw error;
      conflicts.push(...error.conflicts);
    }
  }
  const cascades = links.filter(({ onUpdate, parent, columns }) =>
    onUpdate && steps.some(({ pair, reverted }) =>
      pair.table === catalog.rootOf(parent) &&
      reverted.some(({ name }) => columns.some((column) => column.parent === name))
    )
  );
  const applied = Boolean(request.apply) && conflicts.length === 0;
  return {
    applied,
    summary: [...summarize({ steps, triggers, cascades, lags, applied, ...counts }, request)],
    tables: steps.map(({ pair, inserted, updated, asParents, asChildren }) => (
      { table: pair.table.label, inserted, updated, asParents, asChildren }
    )),
    conflicts: conflicts.slice(0, MAX_CONFLICTS),
    error: conflicts.length > 0 ? describeConflicts(conflicts) : undefined,
  };
}

/** The table that is named, and those that inherit from it and can be treated in the same way. */
async function targetsOf(
  { warn }: Workspace,
  pairs: Pairs,
  tables: readonly LiveTable[],
  request: RecoverRequest,
): Promise<Target[]> {
  const targets: Target[] = [];
  for (const table of tables) {
    const named = table === tables[0];
    const lack = named ? undefined : pairs.lack(table);
    if (lack) {
      warn(`No row of ${table.label} can come back: ${lack}.`);
      continue;
    }
    const pair = await pairs.of(table);
    await pair.create();
    // Without a key, a changed row would be inserted a second time in place of being reverted.
    if (!request.overwrite || pair.key.length > 0) targets.push({ table, pair });
    else if (named) {
      throw noPrimaryKey(`The backup lacks the primary key of ${table.label}`, request);
    } else {
      const option = spell(request, "overwrite");
      warn(`${table.label} is left out, because it has no primary key for ${option} to match by.`);
    }
  }
  return targets;
}

/** Compares the selected rows, and picks those that are missing or to be reverted. */
async function pickSelected(
  work: Workspace,
  selections: ReadonlyMap<TablePair, Selected>,
  { columns: names }: Targets,
  { overwrite, keys }: RecoverRequest,
): Promise<{ compared: Map<TablePair, Column[]>; selected: number; changed: number }> {
  const { scratch } = work;
  const found = { compared: new Map<TablePair, Column[]>(), selected: 0, changed: 0 };
  await createPlan(work);
  for (const [pair, { where }] of selections) {
    const { oid, label } = pair.table;
    const columns = names?.map((name) => pair.column(name) ?? notInBackup(name, label)) ??
      pair.written;
    await compare(work, pair, { where, columns });
    if (keys && pair.key.length === 0) await keepCopies(work, pair);
    if (overwrite) found.compared.set(pair, columns);
    await scratch.run(`
      insert into ${PICKED}
      select ${oid}, id, case status when 'missing' then 'insert' else 'update' end, 'selected'
      from ${pair.state} where status = 'missing' or ${Boolean(overwrite)};
      analyze ${PICKED}`);
    const count = (rows: string): Promise<number> =>
      scratch.value(`select count(*)::float8 ${rows}`);
    found.selected += await count(`from ${pair.rows} b where ${where}`);
    found.changed += await count(`from ${pair.state} where status = 'changed'`);
  }
  return found;
}

function notInBackup(column: string, table: string): never {
  throw refusal("UNKNOWN_COLUMN", `The backup does not have the column ${column} of ${table}.`);
}

function describeConflicts([first, ...more]: readonly Conflict[]): string {
  const others = more.length > 0 ? " There are more." : "";
  return `Nothing was changed, because of a conflict in ${describeConflict(first!)}.${others}`;
}
