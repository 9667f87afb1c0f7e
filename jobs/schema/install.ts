import type { TransactionSql } from "postgres";
import { HowdahError } from "../../foundation/error.ts";
import type { Logger } from "../../foundation/log.ts";
import { createSchema, hasTable, OUTBOX } from "../../postgres/mod.ts";
import { migrateEngine } from "../engine.ts";
import tables from "./001_tables.ts";
import changes from "./002_changes.ts";
import relay from "./003_relay.ts";
import attempts from "./004_attempts.ts";
import requests from "./005_requests.ts";
import sharedTickets from "./006_shared_tickets.ts";
import recording from "./007_recording.ts";

/**
 * A migration's number is its position, and released ones never change. graphile-worker's own run
 * only along with one of these, so an upgrade of it that has any needs one here too.
 */
export const MIGRATIONS: readonly string[] = [
  tables,
  changes,
  relay,
  attempts,
  requests,
  sharedTickets,
  recording,
];

/** 0 where there is no queue. Throws `QUEUE_TOO_NEW` if a later release has migrated it. */
export async function queueVersion(sql: TransactionSql): Promise<number> {
  if (!await hasTable(sql, "queue_version")) return 0;
  const [row] = await sql<{ version: number }[]>`select version from howdah.queue_version`;
  if (row === undefined) {
    const message = "The queue is only partly restored: the table howdah.queue_version is empty.";
    throw new HowdahError("QUEUE_UNAVAILABLE", message, { status: 503 });
  }
  if (row.version <= MIGRATIONS.length) return row.version;
  const message = `The queue is at version ${row.version}, but this release knows only ` +
    `${MIGRATIONS.length}: upgrade Howdah.`;
  throw new HowdahError("QUEUE_TOO_NEW", message, { status: 503 });
}

/** Creates or migrates the queue, in a transaction at read committed. */
export async function installQueue(sql: TransactionSql, log: Logger): Promise<void> {
  if (await queueVersion(sql) === MIGRATIONS.length) return;
  await createSchema(sql);
  const version = await queueVersion(sql);
  if (version === MIGRATIONS.length) return;
  if (!await hasTable(sql, "queue_outbox")) await sql.unsafe(OUTBOX);
  await migrateEngine(sql, log);
  for (const migration of MIGRATIONS.slice(version)) await sql.unsafe(migration);
  if (version === 0) await sql`insert into howdah.queue_version values (0, pg_current_xact_id())`;
  // The sign of a restore must survive the update.
  await sql`
    update howdah.queue_version set version = ${MIGRATIONS.length},
      written = case when xmin = written::xid then pg_current_xact_id() else written end`;
}
