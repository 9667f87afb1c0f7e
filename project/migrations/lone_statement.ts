import type { ReservedSql } from "postgres";
import { HowdahError } from "../../foundation/error.ts";
import type { Sql } from "../../postgres/mod.ts";
import type { Reporter } from "../reporter.ts";
import { execute, RESET, stateOf } from "./execute.ts";
import type { Migration } from "./folder.ts";
import { type Queries, writeEntry } from "./ledger.ts";
import { whenFree } from "./locks.ts";
import { outlineOf, type Step } from "./script.ts";

/**
 * A statement that runs outside a transaction cannot commit together with its record. This is
 * stored before it starts, so that the run after a kill can find out what became of it.
 */
export interface Doubt {
  readonly line: number;
  /** The checksum of its step. */
  readonly step: string;
  readonly effect: Effect;
}

/** Names are as SQL spells them, with their schema. */
type Effect =
  | { kind: "creates index"; table: string; name: string | null; others: string[] }
  | { kind: "drops index"; index: string }
  | { kind: "repeatable" }
  | { kind: "unknown" };

/** Shows in pg_stat_activity, where the statement of a killed run may still be at work. */
const MARK = "/* howdah migrate */ ";
const NAME = String.raw`(?:(?:"[^"]*")+|[^\s".(),]+)`;
const QUALIFIED = String.raw`${NAME}(?: ?\. ?${NAME})*`;
const CREATE_INDEX = new RegExp(
  `^create (?:unique )?index concurrently (?:if not exists )?(?:(${NAME}) )??on (?:only )?(${QUALIFIED})`,
  "i",
);
const DROP_INDEX = new RegExp(`^drop index concurrently (?:if exists )?(${QUALIFIED})`, "i");
const REPEATABLE = /^(vacuum|cluster|reindex|alter system)\b/i;

/** Runs a step's one statement outside a transaction, and records it. */
export async function runAlone(sql: Sql, migration: Migration, step: Step): Promise<void> {
  const { path } = migration;
  const statement = step.statements[0]!;
  using session = await sql.reserve();
  const withSettings = async <T>(work: () => Promise<T>): Promise<T> => {
    if (step.settings.length === 0) return await work();
    try {
      for (const setting of step.settings) await execute(session, path, setting);
      return await work();
    } finally {
      await session.unsafe(RESET);
    }
  };
  const effect = await withSettings(() => effectOf(session, outlineOf(statement.text)));
  await writeEntry(session, migration, {
    doubt: { line: statement.line, step: step.checksum, effect },
  });
  try {
    await withSettings(() => execute(session, path, { ...statement, text: MARK + statement.text }));
  } catch (error) {
    // With the connection lost the doubt stays. The server's own refusal removes it.
    if (stateOf(error) === undefined) throw error;
    await tookEffect(session, effect);
    await writeEntry(session, migration, {});
    throw error;
  }
  await writeEntry(session, migration, { step: step.checksum });
}

/**
 * Records what became of the statement at which a run was cut off. `verdict` is the user's word
 * on whether it took effect. Without one, it throws if the catalog cannot tell.
 */
export async function settle(
  sql: Sql,
  migration: Migration,
  doubt: Doubt,
  reporter: Reporter,
  verdict?: boolean,
): Promise<void> {
  await whenFree(reporter, async () => {
    const running = await sql`
      select from pg_stat_activity
      where datname = current_database() and state = 'active' and starts_with(query, ${MARK})`;
    return running.length === 0 ? { result: undefined } : undefined;
  });
  const place = `${migration.path}:${doubt.line}: an earlier run was cut off in this statement`;
  const done = verdict ?? await tookEffect(sql, doubt.effect);
  if (done === undefined) {
    throw new HowdahError(
      "MIGRATION_IN_DOUBT",
      `${place}, which may be half applied. Look at the database, and then run ` +
        '"howdah migrate resolve done" to go on after it, or "howdah migrate resolve retry" ' +
        "to run it again.",
    );
  }
  await writeEntry(sql, migration, done ? { step: doubt.step } : {});
  reporter.warn(`${place}, which ${done ? "took effect and is not repeated" : "is to run again"}.`);
}

async function effectOf(sql: ReservedSql, outline: string): Promise<Effect> {
  if (REPEATABLE.test(outline)) return { kind: "repeatable" };
  const [, name = null, table] = CREATE_INDEX.exec(outline) ?? [];
  const relation = table ?? DROP_INDEX.exec(outline)?.[1];
  if (relation === undefined) return { kind: "unknown" };
  const [found] = await sql`
    select (pg_identify_object('pg_class'::regclass, oid, 0)).identity,
      (parse_ident(${name}::text))[1]::name as name
    from pg_class where oid = to_regclass(${relation})`;
  // With no such relation the statement fails, or does nothing.
  if (found === undefined) return { kind: "repeatable" };
  if (table === undefined) return { kind: "drops index", index: found.identity };
  const others = (await indexesOf(sql, found.identity)).map((index) => index.name);
  return { kind: "creates index", table: found.identity, name: found.name, others };
}

/** `undefined` if there is no telling. Drops the invalid index that a broken build leaves. */
async function tookEffect(sql: Queries, effect: Effect): Promise<boolean | undefined> {
  if (effect.kind === "unknown") return undefined;
  if (effect.kind === "repeatable") return false;
  if (effect.kind === "drops index") {
    return (await sql`select where to_regclass(${effect.index}) is null`).length > 0;
  }
  const built = (await indexesOf(sql, effect.table))
    .filter(({ name }) => !effect.others.includes(name) && name === (effect.name ?? name));
  if (built.length > 1) return undefined;
  if (built[0]?.valid === false) await sql.unsafe(`drop index concurrently ${built[0].identity}`);
  return built[0]?.valid ?? false;
}

function indexesOf(
  sql: Queries,
  table: string,
): Promise<{ name: string; identity: string; valid: boolean }[]> {
  return sql<{ name: string; identity: string; valid: boolean }[]>`
    select relname as name, indisvalid as valid,
      (pg_identify_object('pg_class'::regclass, indexrelid, 0)).identity
    from pg_index join pg_class on oid = indexrelid where indrelid = to_regclass(${table})`;
}
