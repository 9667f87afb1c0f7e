import type { PendingQuery, Row } from "postgres";
import { connect, type State } from "../../postgres/mod.ts";
import { liftTimeouts } from "../server.ts";
import {
  type BackupDetail,
  historyOf,
  type Job,
  type JobStore,
  type Lane,
  type Lease,
} from "./job.ts";
import { STARTED_CHANNEL } from "./orphans.ts";

/** The two keys of a lane's advisory lock. Every release must take the same ones. */
const LOCK_CLASS = 0x686f7764;
const LOCK_IDS: Readonly<Record<Lane, number>> = { backup: 1, recovery: 2 };
const DIED = "The replica that ran it stopped before it had finished.";
const RESTORED = "It was running when this database was dumped, so its outcome is not on record.";

/** `onDied` is called for a job whose replica died, on the one replica that notices first. */
export function durableStore(state: State, onDied: (job: Job) => void): JobStore {
  const { sql } = state;
  const columns = sql`
    id, kind, backup_id as "backupId", status, started_at as "startedAt",
    finished_at as "finishedAt", error, detail`;
  const lockId =
    sql`case kind when 'backup' then ${LOCK_IDS.backup}::int else ${LOCK_IDS.recovery} end`;
  const origin = sql`(
    select oid || ' ' || 'howdah.backup_job'::regclass::oid from pg_database
    where datname = current_database())`;
  const markDied = async (condition: PendingQuery<Row[]>): Promise<void> => {
    const jobs = await sql<(Job & { restored: boolean | null })[]>`
      update howdah.backup_job
      set status = 'FAILED', finished_at = now(),
        error = case when origin <> ${origin} then ${RESTORED} else ${DIED} end
      where status = 'IN_PROGRESS' and ${condition}
      returning ${columns}, origin <> ${origin} as restored`;
    for (const job of jobs) if (!job.restored) onDied(job);
  };
  // It looks at the lock without taking it, which would turn away a run that is starting.
  const reap = (): Promise<void> =>
    markDied(sql`not exists (
      select from pg_locks join pg_database d on d.oid = database
      where locktype = 'advisory' and datname = current_database() and granted
        and (classid::int8, objid::int8, objsubid) = (${LOCK_CLASS}::int8, ${lockId}, 2))`);

  return {
    async lease(lane): Promise<Lease | undefined> {
      await using cleanup = new AsyncDisposableStack();
      const lease = cleanup.use(await takeLease(state, LOCK_IDS[lane]));
      if (lease === undefined) return undefined;
      await markDied(sql`${lockId} = ${LOCK_IDS[lane]}`);
      cleanup.move();
      return lease;
    },
    async insert({ id, kind, backupId, status, startedAt, detail }): Promise<void> {
      await sql`
        with forgotten as (
          delete from howdah.backup_job where id in (
            select id from howdah.backup_job where kind = ${kind}
            order by started_at desc offset ${historyOf(kind) - 1}))
        insert into howdah.backup_job (id, kind, backup_id, status, started_at, detail, origin)
        values (${id}, ${kind}, ${backupId}, ${status}, ${startedAt},
          ${JSON.stringify(detail)}::text::json, ${origin})
        returning pg_notify(${STARTED_CHANNEL}, '')`;
    },
    async update({ id, status, finishedAt, error, detail }): Promise<boolean> {
      // A late report of progress must not revive a job that has been declared dead.
      const [row] = await sql`
        update howdah.backup_job
        set status = ${status}, finished_at = ${finishedAt},
          error = ${error?.replaceAll("\0", "") ?? null},
          detail = ${JSON.stringify(detail)}::text::json
        where id = ${id} and (status = 'IN_PROGRESS' or ${status}::text <> 'IN_PROGRESS')
        returning cancel_requested`;
      return row?.cancel_requested === true;
    },
    async requestCancel(backupId): Promise<boolean> {
      const updated = await sql`
        update howdah.backup_job set cancel_requested = true
        where backup_id = ${backupId} and status = 'IN_PROGRESS'`;
      return updated.count > 0;
    },
    async backups({ id, limit }): Promise<Job<BackupDetail>[]> {
      await reap();
      return await sql<Job<BackupDetail>[]>`
        select ${columns} from howdah.backup_job
        where kind = 'backup' ${id === undefined ? sql`` : sql`and id = ${id}`}
        order by started_at desc limit ${limit}`;
    },
    async reap(): Promise<boolean> {
      const running = async (): Promise<boolean> =>
        (await sql`select from howdah.backup_job where kind = 'backup' and status = 'IN_PROGRESS'`)
          .length > 0;
      if (!await running()) return false;
      await reap();
      return await running();
    },
    followUps: (backupIds) =>
      sql<Job[]>`
        select distinct on (backup_id, kind) ${columns} from howdah.backup_job
        where kind <> 'backup' and backup_id = any(${[...backupIds]}::text[])
        order by backup_id, kind, started_at desc`,
    async lastSuccess(): Promise<Date | undefined> {
      const [row] = await sql`
        select max(started_at) as time from howdah.backup_job
        where kind = 'backup' and status = 'COMPLETED'`;
      return row?.time ?? undefined;
    },
  };
}

/**
 * An advisory lock in an open transaction, which holds behind PgBouncer too. The server frees it at
 * once when a replica dies, and after 25 seconds of silence when its whole node does. The transaction
 * keeps no snapshot between statements, so it does not hold back vacuum.
 */
async function takeLease(state: State, lockId: number): Promise<Lease | undefined> {
  await using cleanup = new AsyncDisposableStack();
  const pool = connect(state.parameters!, { max: 1, max_lifetime: 0, prepare: false });
  cleanup.defer(() => pool.end({ timeout: 0 }));
  const sql = await pool.reserve();
  await sql`begin isolation level read committed`;
  await liftTimeouts(sql);
  await sql`set local idle_in_transaction_session_timeout = '25s'`;
  const [row] = await sql
    .unsafe(`select pg_try_advisory_xact_lock(${LOCK_CLASS}, ${lockId}) as taken`).simple();
  if (!row!.taken) return undefined;
  // Closing alone would free the lock a moment later, and turn away the very next request.
  cleanup.defer(() => sql`rollback`.signal(AbortSignal.timeout(2000)).then(() => {}, () => {}));
  const held = cleanup.move();
  return {
    renew: async () => void await sql`select 1`.simple().signal(AbortSignal.timeout(30_000)),
    [Symbol.asyncDispose]: () => held.disposeAsync(),
  };
}
