import { HowdahError, messageOf } from "../../foundation/error.ts";
import { isUnavailable, leadsThroughPooler, type Sql } from "../../postgres/mod.ts";
import { refusesTransaction, runStep, stateOf } from "./execute.ts";
import type { Migration } from "./folder.ts";
import { createLedger, type Entry, type Queries, readLedger, writeEntry } from "./ledger.ts";
import { exclusively, inTurn } from "./locks.ts";
import { runAlone, settle } from "./lone_statement.ts";
import { faultAt } from "./script.ts";
import { type Target, withSession } from "./session.ts";
import { compare, type MigrationStatus, outstanding } from "./status.ts";

/** Writes nothing. */
export async function readStatus(
  target: Target,
  migrations: readonly Migration[],
): Promise<MigrationStatus[]> {
  return compare(migrations, await withSession(target, (sql) => readLedger(sql)));
}

/**
 * Applies what is outstanding, and returns how many files that was. `isExclusive` says that the
 * caller is inside `exclusively`.
 */
export async function migrate(
  target: Target,
  migrations: readonly Migration[],
  isExclusive = false,
): Promise<number> {
  const due = outstanding(await readStatus(target, migrations));
  if (due.length === 0) return 0;
  // Files that are one transaction each need no second connection, which a pooler may not have.
  if (!isExclusive && due.some(({ migration, entry }) => entry || !migration!.transactional)) {
    return await exclusively(target, () => migrate(target, migrations, true));
  }
  await checkSettings(target, due.map(({ migration }) => migration!));
  await withSession(target, (sql) => inTurn(sql, target.reporter, createLedger));
  let applied = 0;
  for (const { migration } of due) {
    // A new session for each, so that a file does the same alone as after others.
    if (!await withSession(target, (sql) => applyFile(sql, migration!, target))) continue;
    target.reporter.say(`Applied ${migration!.path}`);
    applied++;
  }
  return applied;
}

/** Takes the user's word on whether the statement at which a run was cut off took effect. */
export function resolve(
  target: Target,
  migrations: readonly Migration[],
  tookEffect: boolean,
): Promise<void> {
  return exclusively(target, async () => {
    const due = outstanding(await readStatus(target, migrations));
    const { migration, entry } = due.find(({ entry }) => entry?.doubt) ?? {};
    if (!entry?.doubt) {
      const message = "No statement was cut off, so there is nothing to resolve.";
      throw new HowdahError("INVALID_ARGUMENT", message);
    }
    const { doubt } = entry;
    await withSession(target, (sql) => settle(sql, migration!, doubt, target.reporter, tookEffect));
  });
}

/** False if another run has applied it meanwhile. */
async function applyFile(sql: Sql, migration: Migration, { reporter }: Target): Promise<boolean> {
  const { path, steps, checksum } = migration;
  let entry = await inTurn(sql, reporter, (tx) => entryOf(tx, migration));
  if (entry?.doubt) {
    await settle(sql, migration, entry.doubt, reporter);
    entry = await entryOf(sql, migration);
  }
  if (entry?.checksum) return false;
  const first = entry?.steps.length ?? 0;
  const resumed = first > 0 ? steps[first]?.statements[0]?.line : undefined;
  if (resumed) reporter.warn(`${path} is partly applied: going on at line ${resumed}.`);

  for (const [index, step] of [...steps.entries()].slice(first)) {
    const isLast = index === steps.length - 1;
    try {
      const isOurs = await inTurn(sql, reporter, async (tx) => {
        const now = await entryOf(tx, migration);
        if (now?.checksum) return false;
        if ((now?.steps.length ?? 0) !== index) throw overtaken(path);
        await runStep(tx, path, step, isLast);
        await writeEntry(tx, migration, isLast ? { checksum } : { step: step.checksum });
        return true;
      }, step.mode).catch(async (error) => {
        if (!step.standsAlone || !refusesTransaction(error)) throw error;
        await runAlone(sql, migration, step);
      });
      if (isOurs === false) return false;
      if (isOurs && isLast) return true;
    } catch (error) {
      throw withAdvice(error, migration, index);
    }
  }
  // The last statement ran alone, or the file has none.
  return await inTurn(sql, reporter, async (tx) => {
    if ((await entryOf(tx, migration))?.checksum) return false;
    await writeEntry(tx, migration, { checksum });
    return true;
  });
}

/** Throws if a run from another checkout has put something else in the file's place. */
async function entryOf(
  sql: Queries,
  migration: Migration,
): Promise<Entry | undefined> {
  const later = await readLedger(sql, migration.number);
  const own = compare([migration], later).find((status) => status.migration)!;
  outstanding([own]);
  return own.entry;
}

function overtaken(path: string): HowdahError {
  return new HowdahError("MIGRATION_FAILED", `Another run is applying ${path}: try again.`);
}

function withAdvice(error: unknown, { path, transactional }: Migration, step: number): unknown {
  if (isUnavailable(error)) {
    const message = `The connection was lost while ${path} was applied (${messageOf(error)}): ` +
      "run this again to finish.";
    return new HowdahError("MIGRATION_FAILED", message, { cause: error });
  }
  if (stateOf(error) === undefined) return error;
  const advice = !transactional
    ? `${
      step > 0 ? "The statements before it stay applied, and the" : "The"
    } next run begins with this one.`
    : refusesTransaction(error)
    ? 'Make "-- no transaction" the first line of the file.'
    : "Nothing of this file was applied.";
  return new HowdahError("MIGRATION_FAILED", `${messageOf(error)} ${advice}`, { cause: error });
}

/** Outside a transaction, a pooler would give a SET to one connection and the rest to another. */
async function checkSettings(target: Target, migrations: readonly Migration[]): Promise<void> {
  const setter = migrations.find(({ steps }) => steps.at(-1)?.settings.length);
  if (setter === undefined || !(target.pooler ?? await leadsThroughPooler(target.database))) return;
  throw faultAt(
    setter.path,
    setter.steps.at(-1)!.settings[0]!.line,
    'a SET in a "-- no transaction" file does not last behind a pooler: ' +
      "migrate with a DATABASE_URL that leads straight to the server",
  );
}
