import { HowdahError } from "../../foundation/error.ts";
import { LAYOUT } from "../layout.ts";
import type { Migration } from "./folder.ts";
import type { Entry } from "./ledger.ts";

export interface MigrationStatus {
  readonly name: string;
  readonly state:
    | "applied"
    | "pending"
    /** A `-- no transaction` file of which a part is applied. */
    | "unfinished"
    /** It has no statement yet and comes last, as after `migrate new`, so it is left for later. */
    | "empty"
    | "changed"
    | "missing"
    | "out of order";
  readonly migration?: Migration;
  readonly entry?: Entry;
  /** Why no migration can be applied. */
  readonly fault?: string;
}

/** Each file and each entry of the ledger, in order. */
export function compare(
  migrations: readonly Migration[],
  ledger: readonly Entry[],
): MigrationStatus[] {
  // macOS may spell an accent in a file's name as two characters.
  const entries = new Map(ledger.map((entry) => [entry.name.normalize(), entry]));
  const names = new Set(migrations.map(({ name }) => name.normalize()));
  const lastWritten = migrations.findLastIndex(({ steps }) => steps.length > 0);
  const ofFiles = migrations.map((migration, index) => {
    const entry = entries.get(migration.name.normalize());
    const status = entry
      ? statusOfKnown(migration, entry)
      : statusOfNew(migration, ledger.at(-1), index > lastWritten);
    return { name: migration.name, migration, entry, ...status };
  });
  const missing = ledger.filter(({ name }) => !names.has(name.normalize())).map((entry) => {
    const renamed = migrations.find(({ checksum }) => checksum === entry.checksum);
    const fault = `${LAYOUT.migrations}/${entry.name} has been applied, and is missing: ` +
      (renamed ? `give ${renamed.name} that name again.` : "put it back, or update this checkout.");
    return { name: entry.name, state: "missing", entry, fault } as const;
  });
  const numberOf = ({ entry, migration }: MigrationStatus): bigint => (entry ?? migration!).number;
  return [...missing, ...ofFiles].sort((a, b) => Number(numberOf(a) - numberOf(b)));
}

/** The files that are still to be applied. Throws if the folder and the database disagree. */
export function outstanding(statuses: readonly MigrationStatus[]): MigrationStatus[] {
  const faults = statuses.filter(({ fault }) => fault !== undefined);
  // A file that was renamed is also out of order, but that is not the cause.
  const first = faults.find(({ state }) => state === "missing") ?? faults[0];
  if (first !== undefined) throw new HowdahError("MIGRATIONS_DIFFER", first.fault!);
  return statuses.filter(({ state }) => state === "pending" || state === "unfinished");
}

type Verdict = Pick<MigrationStatus, "state" | "fault">;

function statusOfKnown({ path, checksum, steps }: Migration, entry: Entry): Verdict {
  if (entry.checksum === checksum) return { state: "applied" };
  if (entry.checksum !== null) {
    const fault = `${path} has changed since it was applied: ` +
      "undo the edit, and make the change in a new migration.";
    return { state: "changed", fault };
  }
  if (entry.steps.every((step, index) => step === steps[index]?.checksum)) {
    return { state: "unfinished" };
  }
  const fault = `${path} is partly applied, and that part has changed since: ` +
    "undo the edit, and change only the statements that have not run.";
  return { state: "changed", fault };
}

function statusOfNew(migration: Migration, latest: Entry | undefined, isEmpty: boolean): Verdict {
  if (latest === undefined || migration.number > latest.number) {
    return { state: isEmpty ? "empty" : "pending" };
  }
  const fault = `${migration.path} is new, but ${latest.name} has been applied already: ` +
    `give it a number above ${latest.number}.`;
  return { state: "out of order", fault };
}
