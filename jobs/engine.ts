import type { Logger as EngineLogger, runTaskList, WorkerPool } from "graphile-worker";
import type { TransactionSql } from "postgres";
import type { Logger } from "../foundation/log.ts";

type Engine = typeof import("graphile-worker");
type PgPool = Parameters<typeof runTaskList>[2];
type Query = (text: string, values: unknown[]) => Promise<readonly unknown[]>;

const SCHEMA = "howdah";
/** How many tickets a replica takes ahead for each function, and how long it may keep them. */
const PREFETCH = 100;
const PREFETCH_MS = 1000;
const COMPLETE_BATCH_MS = 50;
/**
 * A role named `howdah` has that schema first on its search path, where these would hide the user's
 * tables. So they have graphile-worker's names only while it migrates.
 */
const RENAMED = { jobs: "_private_jobs_view", migrations: "_private_migrations" };
/** The relay says when a job is due, so the engine's own poll is a last resort. */
const POLL_MS = 60_000;

/**
 * What its migrations must not do: end the transaction, or announce themselves, which would shut
 * down an application's own graphile-worker on the same database.
 */
const NOT_RUN = /^(begin$|commit$|rollback$|select pg_notify\()/;

/** graphile-worker's workers for one function on this replica. */
export type Workers = Pick<WorkerPool, "nudge" | "gracefulShutdown" | "promise">;

export interface WorkersOptions {
  readonly functionId: string;
  readonly concurrency: number;
  /** Gets the jobs that share this ticket. Must not reject. */
  run(jobIds: readonly string[], ticket: string): Promise<void>;
}

/** Loads graphile-worker, and gives the means to start its workers. */
export async function loadEngine(
  query: Query,
  log: Logger,
): Promise<(options: WorkersOptions) => Workers> {
  const engine = await import("graphile-worker");
  const logger = loggerFor(engine, log);
  // After one failed batch of completions its workers stop, and may never finish stopping. So it
  // is told of no failure: a ticket that stays locked is replaced, and a stale one does nothing.
  const pgPool = asPgPool((text, values) => query(text, values).catch(() => []));
  return ({ functionId, concurrency, run }) => {
    const worker = {
      concurrentJobs: concurrency,
      pollInterval: POLL_MS,
      localQueue: { size: Math.max(PREFETCH, concurrency), ttl: PREFETCH_MS },
      completeJobBatchDelay: COMPLETE_BATCH_MS,
      failJobBatchDelay: COMPLETE_BATCH_MS,
    };
    return engine.runTaskList(
      { schema: SCHEMA, logger, noHandleSignals: true, preset: { worker } },
      { [functionId]: (payload, { job }) => run([payload].flat().map(String), job.id) },
      pgPool,
    );
  };
}

/** Runs graphile-worker's migrations as a part of the caller's transaction. */
export async function migrateEngine(sql: TransactionSql, log: Logger): Promise<void> {
  const engine = await import("graphile-worker");
  for (const [own, kept] of Object.entries(RENAMED)) {
    await sql.unsafe(`alter table if exists howdah.${kept} rename to ${own}`);
  }
  // Without its ledger it would create the schema, which needs a right on the whole database.
  await sql`
    create table if not exists howdah.migrations (
      id integer primary key,
      ts timestamptz not null default now(),
      breaking boolean not null default false
    )`;
  const pgPool = asPgPool(async (text, values) =>
    NOT_RUN.test(text) ? [] : await sql.unsafe(text, values as never[])
  );
  await engine.runMigrations({ schema: SCHEMA, logger: loggerFor(engine, log), pgPool });
  for (const [own, kept] of Object.entries(RENAMED)) {
    await sql.unsafe(`alter table howdah.${own} rename to ${kept}`);
  }
  // Its tables have row security and no policy, which fails a dump by any role but their owner.
  for (const table of ["jobs", "job_queues", "tasks", "known_crontabs"]) {
    await sql.unsafe(`alter table howdah._private_${table} disable row level security`);
  }
}

/**
 * As much of `pg.Pool` as graphile-worker uses, so that it shares Howdah's connections, with their
 * TLS settings and their watch for silence. It asks with a callback for a connection to LISTEN on,
 * and gets one that does nothing.
 */
function asPgPool(query: Query): PgPool {
  const nothing = (): void => {};
  const deaf = { on: nothing, removeListener: nothing, query: () => Promise.resolve() };
  const client = {
    release: nothing,
    async query(given: string | { text: string; values?: unknown[] }, values?: unknown[]) {
      const statement = typeof given === "string" ? { text: given, values } : given;
      return { rows: await query(statement.text, statement.values ?? []) };
    },
  };
  return {
    listeners: () => [nothing],
    connect: (onListener?: (error: null, client: unknown, release: () => void) => void) =>
      onListener ? onListener(null, deaf, nothing) : Promise.resolve(client),
  } as unknown as PgPool;
}

/** What it calls an error is an outage, which the relay reports once. */
function loggerFor({ Logger }: Engine, log: Logger): EngineLogger {
  return new Logger(() => (level, message) => {
    if (level === "error" || level === "warning") log.debug(`graphile-worker: ${message}`);
  });
}
