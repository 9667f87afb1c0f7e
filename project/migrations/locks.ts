import { setTimeout as sleep } from "node:timers/promises";
import type { TransactionSql } from "postgres";
import type { Sql } from "../../postgres/mod.ts";
import type { Reporter } from "../reporter.ts";
import { type Target, withSession } from "./session.ts";

/** "howdahm" and "howdahp" in ASCII. Every release must take the same locks. */
const STEP_LOCK = 0x686f776461686dn;
const RUN_LOCK = 0x686f7764616870n;
const RETRY_MS = 100;
const PATIENT_TRIES = 10;
const HEARTBEAT_MS = 10_000;
/** Frees the locks of a client whose machine has gone without closing its connections. */
const IDLE_LIMIT = "set local idle_in_transaction_session_timeout = '60s'";
/** Ends the statement of a client that was killed. The setting exists from PostgreSQL 14 on. */
const CLIENT_CHECK = `select set_config(name, '1s', true) from pg_settings
  where name = 'client_connection_check_interval' and version() like '%linux%'`;
/** The limit exists from PostgreSQL 17 on. */
const NO_TIME_LIMIT =
  "select set_config(name, '0', true) from pg_settings where name = 'transaction_timeout'";

/** Runs `work` in a transaction, while no other run is in one. `mode` is what follows BEGIN. */
export function inTurn<T>(
  sql: Sql,
  reporter: Reporter,
  work: (tx: TransactionSql) => Promise<T>,
  mode = "",
): Promise<T> {
  return locked(sql, STEP_LOCK, { reporter, mode, setup: CLIENT_CHECK }, work);
}

/** Keeps other runs away from what no single transaction covers. It takes a connection. */
export function exclusively<T>(target: Target, work: () => Promise<T>): Promise<T> {
  const options = { reporter: target.reporter, mode: "", setup: NO_TIME_LIMIT };
  return withSession(target, (sql) =>
    locked(sql, RUN_LOCK, options, async (tx) => {
      // A SET takes no snapshot, for which CREATE INDEX CONCURRENTLY would wait.
      const heartbeat = setInterval(() => tx.unsafe(IDLE_LIMIT).catch(() => {}), HEARTBEAT_MS);
      try {
        return await work();
      } finally {
        clearInterval(heartbeat);
      }
    }));
}

/** Tries until `attempt` gives a result, and says once that it is waiting. */
export async function whenFree<T>(
  reporter: Reporter,
  attempt: () => Promise<{ result: T } | undefined>,
): Promise<T> {
  for (let tries = 1;; tries++) {
    const outcome = await attempt();
    if (outcome !== undefined) return outcome.result;
    if (tries === PATIENT_TRIES) reporter.say("Waiting for another migrate or push to finish.");
    await sleep(RETRY_MS);
  }
}

/**
 * A transaction's lock, unlike a session's, holds behind a pooler. It is tried and not waited for:
 * a statement that waits holds a snapshot, and CREATE INDEX CONCURRENTLY would wait for it in turn.
 */
function locked<T>(
  sql: Sql,
  key: bigint,
  { reporter, mode, setup }: { reporter: Reporter; mode: string; setup: string },
  work: (tx: TransactionSql) => Promise<T>,
): Promise<T> {
  return whenFree(reporter, () =>
    // Read committed, so that what follows the lock sees the work of whoever held it.
    sql.begin(mode || "isolation level read committed", async (tx) => {
      const [lock] = await tx.unsafe(`select pg_try_advisory_xact_lock(${key}) as taken`);
      if (!lock!.taken) return undefined;
      await tx.unsafe(`${IDLE_LIMIT}; ${setup}`);
      return { result: await work(tx) };
    }));
}
