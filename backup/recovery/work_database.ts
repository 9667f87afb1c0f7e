import { randomBytes } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { HowdahError } from "../../foundation/error.ts";
import type { Logger } from "../../foundation/log.ts";
import { connect, type ConnectionParameters } from "../../postgres/mod.ts";
import { causeOf, failure } from "../failure.ts";
import { openSession, quoteName, type Session } from "../server.ts";

/** The databases into which a restore or a diff loads. No backup selects them by default. */
export const WORK_DATABASE = /^howdah_restore_[0-9a-f]{16}$/;

/** A name to restore into. Disposal drops the database of that name, unless it was promoted. */
export interface WorkDatabase extends AsyncDisposable {
  readonly name: string;
  readonly parameters: ConnectionParameters;
  /** Connected to another database of the same server. */
  readonly admin: Session;
  /** Renames the database to `target`, in one transaction with moving a present one aside. */
  promote(target: string, replace: boolean): Promise<void>;
}

/** Also drops what restores that were killed left. `target` is never connected to. */
export async function reserveWorkDatabase(
  server: ConnectionParameters,
  target: string | undefined,
  { log, signal }: { readonly log: Logger; readonly signal: AbortSignal },
): Promise<WorkDatabase> {
  const name = `howdah_restore_${randomBytes(8).toString("hex")}`;
  // Every role can see an application's name, which marks the database as in use.
  const admin = await connectBeside({ ...server, application_name: name }, target, signal);
  const dropOrWarn = (database: string): Promise<void> =>
    drop(admin, database).catch((error) =>
      log.warn(`The database ${database} is left over: ${causeOf(error)}.`)
    );
  try {
    if (admin.standby) throw failure("RESTORE_FAILED", "A standby cannot take a restore.");
    // The settings of the database that we came in by must not bar the final rename, or the drop.
    await admin.sql`set default_transaction_read_only = off`;
    await admin.sql`set statement_timeout = 0`;
    if (admin.major >= 14) await admin.sql`set idle_session_timeout = 0`;
    const abandoned = await admin.sql<{ datname: string }[]>`
      select datname from pg_database d
      where datname ~ ${WORK_DATABASE.source} and pg_has_role(datdba, 'usage')
        and not exists (select from pg_stat_activity a where a.application_name = d.datname)`;
    for (const { datname } of abandoned) await dropOrWarn(datname);
  } catch (error) {
    await admin[Symbol.asyncDispose]();
    throw error;
  }
  return {
    name,
    parameters: { ...admin.parameters, dbname: name },
    admin,
    async promote(to, replace): Promise<void> {
      const replaced = replace && await databaseExists(admin, to);
      const aside = name.replace("restore", "replaced");
      const rename = (from: string, into: string): string =>
        `alter database ${quoteName(from)} rename to ${quoteName(into)};`;
      // One simple query is one transaction.
      const swap = admin.sql.unsafe((replaced ? rename(to, aside) : "") + rename(name, to))
        .simple().execute();
      if (!replaced) return void await swap;
      await endingSessions(admin.parameters, to, swap);
      await dropOrWarn(aside);
    },
    async [Symbol.asyncDispose](): Promise<void> {
      await dropOrWarn(name);
      await admin[Symbol.asyncDispose]();
    },
  };
}

export async function databaseExists({ sql }: Session, name: string): Promise<boolean> {
  return (await sql`select from pg_database where datname = ${name}`).length > 0;
}

/** On a new server the configured database is the one still to be restored. */
export async function connectBeside(
  server: ConnectionParameters,
  target: string | undefined,
  signal?: AbortSignal,
): Promise<Session> {
  let first: unknown;
  for (const dbname of new Set([server.dbname ?? "postgres", "postgres", "template1"])) {
    if (dbname === target) continue;
    try {
      return await openSession({ ...server, dbname }, signal);
    } catch (error) {
      first ??= error;
      const code = error instanceof HowdahError && Object(error.cause).code;
      if (code !== "3D000" && code !== "42501") break;
    }
  }
  throw first;
}

/**
 * A rename keeps new sessions out while it waits five seconds for the present ones to leave, so
 * ending those meanwhile wins against any client that reconnects.
 */
async function endingSessions(
  server: ConnectionParameters,
  database: string,
  rename: Promise<unknown>,
): Promise<void> {
  await using sql = connect(server, { max: 1 });
  const settled = rename.then(() => true, () => true);
  while (!await Promise.race([settled, sleep(100, false)])) {
    // If this is not permitted, the rename's own error says who is in the way.
    await sql`
      select pg_terminate_backend(pid) from pg_stat_activity
      where datname = ${database} and backend_type = 'client backend'`.catch(() => {});
  }
  await rename;
}

async function drop(admin: Session, name: string): Promise<void> {
  const { sql } = admin;
  const [found] = await sql`select datistemplate from pg_database where datname = ${name}`;
  if (found === undefined) return;
  if (found.datistemplate) await sql.unsafe(`alter database ${quoteName(name)} is_template false`);
  const statement = `drop database if exists ${quoteName(name)} with (force)`;
  try {
    await sql.unsafe(statement);
  } catch (error) {
    if (Object(error).code !== "55006" || !WORK_DATABASE.test(name)) throw error;
    await forgetSubscriptions({ ...admin.parameters, dbname: name });
    await sql.unsafe(statement);
  }
}

/** A restored subscription bars the drop. Its slot is the original's, and must stay. */
async function forgetSubscriptions(database: ConnectionParameters): Promise<void> {
  await using sql = connect(database, { max: 1 });
  await sql`set default_transaction_read_only = off`;
  const subscriptions = await sql<{ subname: string }[]>`
    select subname from pg_subscription s join pg_database d on d.oid = s.subdbid
    where datname = current_database()`;
  for (const name of subscriptions.map(({ subname }) => quoteName(subname))) {
    await sql.unsafe(`alter subscription ${name} set (slot_name = none)`);
    await sql.unsafe(`drop subscription ${name}`);
  }
}
