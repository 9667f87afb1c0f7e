import { nameList } from "../../../foundation/name_list.ts";
import type { Link } from "../live/links.ts";
import { counted, grouped, spell } from "../report.ts";
import type { Step } from "./plan.ts";
import type { RecoverChoice } from "./request.ts";
import type { Lag } from "./sequences.ts";
import type { Trigger } from "./triggers.ts";

export interface Outcome {
  readonly steps: readonly Step[];
  readonly triggers: ReadonlyMap<Step, readonly Trigger[]>;
  /** The foreign keys that pass a reverted value on to other rows. */
  readonly cascades: readonly Link[];
  readonly lags: readonly Lag[];
  /** Of the backup's rows: how many are selected, and how many of those have changed. */
  readonly selected: number;
  readonly changed: number;
  readonly applied: boolean;
}

/** What a recovery would do, or has done, in plain sentences. */
export function* summarize(outcome: Outcome, request: RecoverChoice): Generator<string> {
  const { steps, triggers, lags, changed, applied } = outcome;
  const verb = (present: string, past: string): string => applied ? past : `Would ${present}`;
  for (const step of steps) {
    const { pair: { table: { label } }, inserted, updated, reverted } = step;
    if (inserted > 0) {
      const rows = counted(inserted, "missing row");
      yield `${verb("insert", "Inserted")} ${rows} into ${label}${whyInserted(step)}.`;
    }
    if (updated > 0) {
      const columns = nameList(reverted.map(({ name }) => name));
      const rows = counted(updated, "changed row");
      yield `${verb("revert", "Reverted")} ${columns} in ${rows} of ${label}.`;
    }
  }
  for (const { name, child, columns, onUpdate } of outcome.cascades) {
    yield `${verb("also change", "Also changed")} any rows of ${child.label} that refer to a ` +
      `reverted ${
        nameList(columns.map(({ parent }) => parent))
      }: ${name} is ON UPDATE ${onUpdate}.`;
  }
  if (steps.length === 0) yield* whyNothing(outcome, request);
  if (changed > 0 && !request.overwrite) {
    const rows = `${counted(changed, "changed row")} as ${changed === 1 ? "it is" : "they are"}`;
    yield `${verb("leave", "Left")} ${rows}: ${spell(request, "overwrite")} reverts changes.`;
  }
  for (const [{ pair }, found] of triggers) {
    if (found.length === 0) continue;
    const names = nameList([...new Set(found.map(({ kind, name }) => `the ${kind} ${name}`))]);
    const advice = applied || request.noTriggers
      ? ""
      : `, unless you add ${spell(request, "noTriggers")}`;
    const action = request.noTriggers ? verb("hold back", "Held back") : verb("run", "Ran");
    yield `${action} ${names} of ${pair.table.label}${advice}.`;
  }
  for (const { name, value } of lags.filter(({ readable }) => readable)) {
    yield `${verb("move", "Moved")} the sequence ${name} forward, past ${value}.`;
  }
  if (request.fireEvents && steps.length > 0) yield `${verb("fire", "Fired")} row events.`;
}

function whyInserted({ inserted, asChildren, asParents }: Step): string {
  if (asParents === inserted) return ", which other recovered rows need";
  if (asChildren === inserted) {
    return `, which ${inserted === 1 ? "refers" : "refer"} to other recovered rows`;
  }
  const parts = [
    ...asChildren > 0 ? [`${grouped(asChildren)} as children`] : [],
    ...asParents > 0 ? [`${grouped(asParents)} as parents`] : [],
  ];
  return parts.length === 0 ? "" : `, ${parts.join(" and ")} of other recovered rows`;
}

function* whyNothing({ selected }: Outcome, request: RecoverChoice): Generator<string> {
  if (selected === 0) return yield "Nothing to recover: no row of the backup is selected.";
  const lost = request.overwrite ? "missing or changed" : "missing";
  yield `Nothing to recover: of the backup's ${
    counted(selected, "selected row")
  }, none is ${lost}.`;
  if (!request.withChildren) return;
  yield "The children of rows that are still there are not looked for: recover their own table.";
}
