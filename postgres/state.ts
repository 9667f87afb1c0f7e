import { PostgresError, type Sql } from "postgres";
import { messageOf } from "../foundation/error.ts";
import type { Logger } from "../foundation/log.ts";
import { connect } from "./connect.ts";
import { explainConnectionError, isUnavailable } from "./connection_error.ts";
import type { ConnectionParameters } from "./connection_string.ts";
import { migrate } from "./migrate.ts";

export type StateMode = "durable" | "memory";

/** Howdah's own tables, and the coordination of replicas through them. */
export interface State {
  /** The tables are in the schema `howdah`; always qualify them. Not for use in memory mode. */
  readonly sql: Sql;
  /** For a dedicated connection, such as one that holds an advisory lock. */
  readonly parameters: ConnectionParameters | undefined;
  /** A pooler in transaction mode is in between: no session locks and no prepared statements. */
  readonly pooler: boolean;
  /**
   * Migrates on the first call that reaches the server. `memory`: there is no database, it is a
   * standby, or the role may not create the schema. Until that is known it rejects with
   * `DATABASE_UNAVAILABLE` while the server is down, and a later call tries again.
   */
  mode(): Promise<StateMode>;
  /**
   * A LISTEN that survives outages, and calls `onNotify(undefined)` each time it has connected. It
   * does nothing in memory mode or behind a pooler, so callers must also poll.
   */
  listen(channel: string, onNotify: (payload: string | undefined) => void): Disposable;
  /** True for exactly one replica for each name and time, and always in memory mode. */
  claimTick(name: string, planned: Date): Promise<boolean>;
  close(): Promise<void>;
}

const MEMORY_CAUSES: Readonly<Record<string, string>> = {
  "25006": "The database is read-only or a standby",
  "42501": 'The database role may not create or change the schema "howdah"',
};
const LISTEN_RETRY_MS = 1000;

/** Connects on first use, so it neither fails nor waits when the server is down. */
export function openState(
  parameters: ConnectionParameters | undefined,
  options: { log: Logger; pooler?: boolean },
): State {
  const { log, pooler = false } = options;
  const sql = connect(parameters ?? { sslmode: "disable" }, {
    max: 4,
    idle_timeout: 60,
    prepare: !pooler,
    // With no database, a stray query must not reach whichever server libpq's defaults name.
    ...parameters ? {} : { socket: () => Promise.reject(new Error("There is no database.")) },
  });
  let known: Promise<StateMode> | undefined;
  let closed = false;

  async function findMode(): Promise<StateMode> {
    if (parameters === undefined) return "memory";
    try {
      await migrate(sql);
      return "durable";
    } catch (error) {
      if (isUnavailable(error)) throw explainConnectionError(error, parameters);
      const cause = error instanceof PostgresError ? MEMORY_CAUSES[error.code] : undefined;
      if (cause === undefined) throw error;
      log.warn(
        `${cause}, so functions are held in memory and lost at a restart. ` +
          "Set STATE_DATABASE_URL to keep them.",
      );
      return "memory";
    }
  }

  function mode(): Promise<StateMode> {
    return known ??= findMode().catch((error) => {
      known = undefined;
      throw error;
    });
  }

  function listen(channel: string, onNotify: (payload: string | undefined) => void): Disposable {
    let disposed = false;
    let unlisten: (() => Promise<void>) | undefined;
    const notify = (payload?: string): void => {
      try {
        if (!disposed) onNotify(payload);
      } catch (error) {
        log.error(`A listener failed: ${messageOf(error)}`, { channel });
      }
    };
    // Postgres.js listens again after an outage, but only once it has succeeded a first time.
    const attempt = async (): Promise<void> => {
      if (disposed || closed || pooler) return;
      try {
        if (await mode() === "memory" || closed) return;
        ({ unlisten } = await sql.listen(channel, notify, notify));
        if (disposed) await unlisten();
      } catch {
        Deno.unrefTimer(Number(setTimeout(attempt, LISTEN_RETRY_MS)));
      }
    };
    attempt();
    return {
      [Symbol.dispose](): void {
        disposed = true;
        unlisten?.();
      },
    };
  }

  async function claimTick(name: string, planned: Date): Promise<boolean> {
    if (await mode() === "memory") return true;
    // A claim need only outlive the difference between the replicas' clocks. Under a stricter
    // default isolation, losing it would be an error.
    const claimed = await sql.begin("isolation level read committed", (tx) =>
      tx`
      with expired as (
        delete from howdah.schedule_tick where (name, planned) in (
          select name, planned from howdah.schedule_tick
          where planned < least(now(), ${planned}::timestamptz) - interval '1 hour'
          for update skip locked))
      insert into howdah.schedule_tick (name, planned) values (${name}, ${planned})
      on conflict do nothing`);
    return claimed.count === 1;
  }

  function close(): Promise<void> {
    closed = true;
    return sql.end({ timeout: 2 });
  }

  return { sql, parameters, pooler, mode, listen, claimTick, close };
}
