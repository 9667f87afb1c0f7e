import type { ReservedSql } from "postgres";
import type { ConnectionParameters } from "../../postgres/mod.ts";
import { causeOf, failure } from "../failure.ts";
import { liftTimeouts, openSession } from "../server.ts";

/** By the table's quoted, qualified name. */
export type RowCounts = ReadonlyMap<string, number>;

export interface SharedSnapshot extends AsyncDisposable {
  /** For pg_dump's `--snapshot`. */
  readonly id: string;
  /** Never rejects: a dump is worth keeping even if its rows could not be counted. */
  readonly counts: Promise<RowCounts | Error>;
}

/**
 * Exports a snapshot and counts every table in it. That happens while pg_dump runs, because a
 * TRUNCATE after pg_dump has let go of its locks would hide rows even from an older snapshot.
 */
export async function shareSnapshot(
  connection: ConnectionParameters,
  signal: AbortSignal,
): Promise<SharedSnapshot> {
  await using cleanup = new AsyncDisposableStack();
  const session = cleanup.use(await openSession(connection, signal));
  const sql = await session.sql.reserve();
  await sql`begin isolation level repeatable read, read only`;
  await liftTimeouts(sql);
  const [exported] = await sql<{ id: string }[]>`select pg_export_snapshot() as id`;

  const done = new AbortController();
  const counts = countRows(sql, AbortSignal.any([signal, done.signal]))
    .catch((error) => failure("VERIFY_FAILED", `Rows cannot be counted: ${causeOf(error)}.`));
  cleanup.defer(async () => {
    done.abort();
    await counts;
  });
  const held = cleanup.move();
  return { id: exported!.id, counts, [Symbol.asyncDispose]: () => held.disposeAsync() };
}

/** Of the tables that pg_dump would dump and that the role can read. Needs a transaction. */
export async function countRows(sql: ReservedSql, signal: AbortSignal): Promise<RowCounts> {
  // An error outside a savepoint would end the transaction, and its snapshot with it.
  await sql`savepoint counting`;
  const tables = await sql<{ name: string }[]>`
    select format('%I.%I', nspname, relname) as name
    from pg_class c join pg_namespace n on n.oid = relnamespace
    where relkind = 'r' and nspname !~ '^pg_' and nspname <> 'information_schema'
      and (relpersistence = 'p' or not pg_is_in_recovery())
      and has_schema_privilege(n.oid, 'usage') and has_table_privilege(c.oid, 'select')
      and not exists (
        select from pg_depend
        where (classid, objid, deptype) = ('pg_class'::regclass, c.oid, 'e'))
    order by 1`;
  const counts = new Map<string, number>();
  for (const { name } of tables) {
    const [row] = await sql.unsafe(`select count(*) from only ${name}`).signal(signal);
    counts.set(name, Number(row!.count));
    // A lock that we kept could hold up DDL, behind which pg_dump would wait while we wait for it.
    await sql`rollback to counting`;
  }
  return counts;
}
