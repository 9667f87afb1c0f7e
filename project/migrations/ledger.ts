import type { ReservedSql, TransactionSql } from "postgres";
import { HowdahError } from "../../foundation/error.ts";
import type { Sql } from "../../postgres/mod.ts";
import type { Migration } from "./folder.ts";
import type { Doubt } from "./lone_statement.ts";

/** What the database knows of a file that has been applied, or begun. */
export interface Entry {
  readonly number: bigint;
  readonly name: string;
  /** `null` until the whole file is applied. */
  readonly checksum: string | null;
  /** Until then, the checksums of the steps that are. */
  readonly steps: readonly string[];
  /** The statement that is running outside a transaction, or was when a run was cut off. */
  readonly doubt: Doubt | null;
  readonly appliedAt: Date;
}

/**
 * Not the schema `howdah`: the role that migrates may be another than the service's, which could
 * not keep its state in a schema that this one had made.
 */
const DEFINITION = `
  create table howdah_project.migration (
    number bigint primary key,
    name text not null,
    checksum text,
    steps text[] not null default '{}',
    doubt jsonb,
    applied_at timestamptz not null default now()
  );
  create table howdah_project.seed (checksum text primary key)`;

export type Queries = Sql | ReservedSql | TransactionSql;

/** Does nothing if it exists. `if not exists` would demand the right to create even then. */
export async function createLedger(sql: TransactionSql): Promise<void> {
  const { schema, ledger, role } = await findLedger(sql);
  if (ledger) return;
  await sql.unsafe(schema ? DEFINITION : `create schema howdah_project; ${DEFINITION}`)
    .catch((error) => {
      if (error.code !== "42501") throw error;
      throw new HowdahError(
        "MIGRATION_FAILED",
        `${role} may not create the record of migrations: have an administrator run ` +
          `"create schema howdah_project authorization ${role}" in this database.`,
      );
    });
}

/** The entries from the number `from` on, in order. Writes nothing. */
export async function readLedger(sql: Queries, from = 0n): Promise<Entry[]> {
  if (!(await findLedger(sql)).ledger) return [];
  const rows = await sql`
    select number::text as digits, name, checksum, to_jsonb(steps) as steps, doubt, applied_at
    from howdah_project.migration where number >= ${String(from)}::text::bigint order by number`;
  return rows.map(({ digits, name, checksum, steps, doubt, applied_at: appliedAt }) => (
    { number: BigInt(digits), name, checksum, steps, doubt, appliedAt }
  ));
}

/** Records how far a file has come. One with nothing to its name has no entry. */
export async function writeEntry(
  sql: Queries,
  { number, name }: Pick<Migration, "number" | "name">,
  progress: { step?: string; doubt?: Doubt; checksum?: string },
): Promise<void> {
  const { step = null, doubt, checksum = null } = progress;
  await sql`
    insert into howdah_project.migration as old (number, name, checksum, steps, doubt)
    values (
      ${String(number)}::text::bigint, ${name}, ${checksum},
      array_remove(array[${checksum === null ? step : null}::text], null),
      ${doubt === undefined ? null : JSON.stringify(doubt)}::text::jsonb)
    on conflict (number) do update set
      checksum = excluded.checksum, doubt = excluded.doubt, applied_at = now(),
      steps = case when excluded.checksum is null then old.steps || excluded.steps else '{}' end`;
  if (checksum !== null || step !== null || doubt !== undefined) return;
  await sql`
    delete from howdah_project.migration
    where number = ${String(number)}::text::bigint and steps = '{}'`;
}

async function findLedger(
  sql: Queries,
): Promise<{ schema: boolean; ledger: boolean; role: string }> {
  const [found] = await sql<{ schema: boolean; ledger: boolean; role: string }[]>`
    select quote_ident(current_user) as role,
      exists (select from pg_namespace where nspname = 'howdah_project') as schema,
      exists (
        select from pg_tables where (schemaname, tablename) = ('howdah_project', 'migration')
      ) as ledger`;
  return found!;
}
