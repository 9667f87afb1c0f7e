import type { Sql, TransactionSql } from "postgres";
import { HowdahError } from "../foundation/error.ts";
import schema from "./migrations/001_schema.ts";
import functions from "./migrations/002_functions.ts";
import backups from "./migrations/003_backups.ts";
import bundles from "./migrations/004_bundles.ts";
import graphqlNames from "./migrations/005_graphql_names.ts";
import backupSchedule from "./migrations/006_backup_schedule.ts";
import rowRecovery from "./migrations/007_row_recovery.ts";
import jobs from "./migrations/008_jobs.ts";

/** A migration's number is its position. Released ones never change. */
const MIGRATIONS: readonly string[] = [
  schema,
  functions,
  backups,
  bundles,
  graphqlNames,
  backupSchedule,
  rowRecovery,
  jobs,
];
export const STATE_VERSION = MIGRATIONS.length;
/** "howdah" in ASCII. Every release must take the same lock. */
const LOCK = 0x686f77646168;

/**
 * Brings the schema `howdah` up to date, all or nothing. Throws `STATE_TOO_NEW` if a later release
 * has migrated it, and PostgreSQL's error if the server is read-only or the role lacks a right.
 */
export async function migrate(sql: Sql): Promise<void> {
  // Read committed, so that what follows the lock sees the work of whoever held it.
  await sql.begin("isolation level read committed", async (tx) => {
    await createSchema(tx);
    if (!await hasTable(tx, "migration")) {
      await tx`
        create table howdah.migration (
          version integer primary key,
          applied_at timestamptz not null default now()
        )`;
    }
    // Fails on a standby, and for a role that could read the state but not change it.
    await tx`delete from howdah.migration where false`;
    const [row] = await tx`select coalesce(max(version), 0) as version from howdah.migration`;
    const current = Number(row?.version);
    if (current > MIGRATIONS.length) {
      throw new HowdahError(
        "STATE_TOO_NEW",
        `The schema "howdah" is at version ${current}, but this release knows only ` +
          `${MIGRATIONS.length}: upgrade Howdah.`,
        { status: 503 },
      );
    }
    for (const [index, migration] of MIGRATIONS.entries()) {
      if (index < current) continue;
      await tx.unsafe(`${migration}\n; insert into howdah.migration values (${index + 1})`);
    }
  });
}

/** Takes the lock under which the schema `howdah` is changed, and creates it if it is missing. */
export async function createSchema(tx: TransactionSql): Promise<void> {
  // A transaction's lock, unlike a session's, holds behind PgBouncer.
  await tx.unsafe(`
    set local lock_timeout = 0;
    set local statement_timeout = 0;
    set local idle_in_transaction_session_timeout = '25s';
    select pg_advisory_xact_lock(${LOCK})`);
  // `if not exists` would demand the right to create even when there is nothing to do.
  const found = await tx`select from pg_namespace where nspname = 'howdah'`;
  if (found.length === 0) await tx`create schema howdah`;
}

/** Whether the schema `howdah` has this table. It needs no privilege. */
export async function hasTable(sql: Sql | TransactionSql, name: string): Promise<boolean> {
  const found =
    await sql`select from pg_tables where schemaname = 'howdah' and tablename = ${name}`;
  return found.length > 0;
}
