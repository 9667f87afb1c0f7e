import { PostgresError } from "postgres";
import { HowdahError } from "../../foundation/error.ts";
import {
  connect,
  type ConnectionParameters,
  explainConnectionError,
  isUnavailable,
  type Sql,
} from "../../postgres/mod.ts";
import type { Reporter } from "../reporter.ts";

/** The database that is migrated, and who hears of it. */
export interface Target {
  readonly database: ConnectionParameters;
  /** DATABASE_POOLER, if it is set. */
  readonly pooler?: boolean;
  readonly reporter: Reporter;
  /** Closes the connections, as a kill would. */
  readonly signal?: AbortSignal;
}

/** Runs `work` on a connection of its own, and turns the driver's errors into sentences. */
export async function withSession<T>(target: Target, work: (sql: Sql) => Promise<T>): Promise<T> {
  const { database, reporter, signal } = target;
  signal?.throwIfAborted();
  const sql = connect(database, {
    max: 1,
    prepare: false,
    fetch_types: false,
    max_lifetime: null,
    connection: { application_name: database.application_name ?? "howdah migrate" },
    onnotice({ severity, routine, message = "" }): void {
      if (severity === "WARNING") reporter.warn(message);
      else if (routine === "exec_stmt_raise") reporter.say(message);
    },
  });
  const close = (): Promise<void> => sql.end({ timeout: 0 });
  signal?.addEventListener("abort", close);
  try {
    return await work(sql);
  } catch (error) {
    if (isUnavailable(error)) throw explainConnectionError(error, database);
    if (!(error instanceof PostgresError)) throw error;
    const message = `The database refused a statement: ${error.message}.`;
    throw new HowdahError("MIGRATION_FAILED", message, { cause: error });
  } finally {
    signal?.removeEventListener("abort", close);
    await close();
  }
}
