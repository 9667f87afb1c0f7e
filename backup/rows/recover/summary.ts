import { nameList } from "../../../foundation/name_list.ts";
import { counted, spell } from "../report.ts";
import type { Step } from "./plan.ts";
import type { RecoverChoice } from "./request.ts";
import type { Lag } from "./sequences.ts";
import type { Trigger } from "./triggers.ts";

export interface Outcome {
  readonly steps: readonly Step[];
  readonly triggers: ReadonlyMap<Step, readonly Trigger[]>;
  readonly lags: readonly Lag[];
  /** Of the backup's rows: how many are selected, and how many of those have changed. */
  readonly selected: number;
  readonly changed: number;
  readonly applied: boolean;
}

/** What a recovery would do, or has done, in plain sentences. */
export function summarize(outcome: Outcome, request: RecoverChoice): string[] {
  const { steps, triggers, lags, selected, changed, applied } = outcome;
  const verb = (present: string, past: string): string => applied ? past : `Would ${present}`;
  const sentences: string[] = [];
  for (const { pair, inserted, updated, asParents, asChildren, reverted } of steps) {
    const { label } = pair.table;
    if (inserted > 0) {
      const reasons = [
        [asChildren, "refer to other recovered rows"],
        [asParents, "other recovered rows need"],
      ] as const;
      const why = reasons.filter(([count]) => count > 0).map(([count, reason]) =>
        `${count === inserted ? "which" : `with ${count} that`} ${
          count === 1 ? reason.replace("refer", "refers") : reason
        }`
      );
      const what = `${verb("insert", "Inserted")} ${
        counted(inserted, "missing row")
      } into ${label}`;
      sentences.push(`${[what, ...why].join(", ")}.`);
    }
    if (updated > 0) {
      const columns = nameList(reverted.map(({ name }) => name));
      const rows = counted(updated, "changed row");
      sentences.push(`${verb("revert", "Reverted")} ${columns} in ${rows} of ${label}.`);
    }
  }
  if (steps.length === 0) {
    sentences.push(
      selected === 0
        ? "Nothing to recover: no row of the backup is selected."
        : `Nothing to recover: of the backup's ${counted(selected, "selected row")}, none is ` +
          `missing${request.overwrite ? " or changed" : ""}.`,
    );
  }
  if (changed > 0 && !request.overwrite) {
    sentences.push(
      `${verb("leave", "Left")} ${counted(changed, "changed row")} as ${
        changed === 1 ? "it is" : "they are"
      }: ${spell(request, "overwrite")} reverts changes.`,
    );
  }
  for (const [{ pair }, found] of triggers) {
    if (found.length === 0) continue;
    const names = nameList([...new Set(found.map(({ kind, name }) => `the ${kind} ${name}`))]);
    const where = `${names} of ${pair.table.label}`;
    sentences.push(
      request.noTriggers
        ? `${verb("hold", "Held")} back ${where}.`
        : `${verb("run", "Ran")} ${where}${
          applied ? "" : `, unless you add ${spell(request, "noTriggers")}`
        }.`,
    );
  }
  for (const { name, value } of lags.filter(({ readable }) => readable)) {
    sentences.push(`${verb("move", "Moved")} the sequence ${name} forward, past ${value}.`);
  }
  if (request.fireEvents && steps.length > 0) {
    sentences.push(`${verb("fire", "Fired")} row events.`);
  }
  return sentences;
}
