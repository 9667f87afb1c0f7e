import { PostgresError, type ReservedSql } from "postgres";
import type { Caller, Transaction, Watch } from "../../callers/mod.ts";
import type { Job } from "../compiler.ts";
import { Attempt, query, type Rows } from "../execution/attempt.ts";
import { isCancellation } from "../execution/failures.ts";
import { wholeText } from "../values/answer.ts";

const SAVEPOINT = "savepoint howdah_graphql";
/** The rows that lists have held so far, which statements count for `GRAPHQL_MAX_TOTAL_ROWS`. */
const COUNT_AFRESH = "select pg_catalog.set_config('howdah.total', '0', true)";

/** What the database refused of a job. */
export class JobFailure extends Error {
  constructor(readonly job: Job, readonly failed: number, cause: unknown) {
    super("A statement failed.", { cause });
  }
}

/** Runs a job as part of a transaction, which a failure spoils. Gives the JSON text of its `data`. */
export function runWithin(
  transaction: Transaction,
  actor: Caller,
  job: Job,
  abandoned?: () => boolean,
): Promise<string> {
  return attempting(job, abandoned, async (attempt) => {
    if (attempt.callsProcedure) {
      return await transaction.use(
        actor,
        (sql, watch) => send(attempt, sql, watch),
        job.statements,
      );
    }
    const statements = job.statements
      .map(({ text }, index) => ({ text, values: job.values[index], prepare: true }));
    return await transaction.run(actor, statements).catch((error) => {
      attempt.blame(error?.index ?? 0);
      throw error;
    });
  });
}

/** Like `runWithin`, but a statement that is refused undoes this job alone. */
export function runUndoably(transaction: Transaction, actor: Caller, job: Job): Promise<string> {
  return attempting(job, undefined, async (attempt) => {
    // In one turn, so that no other statement comes between the failure and its rollback.
    const outcome = await transaction.use(actor, async (sql, watch) => {
      const begun = sql.unsafe(`${SAVEPOINT}; ${COUNT_AFRESH}`).execute();
      const release = query(sql, `release ${SAVEPOINT}`, [], false);
      try {
        const [, rows] = await Promise.all([begun, send(attempt, sql, watch, release)]);
        return rows;
      } catch (error) {
        if (!(error instanceof PostgresError) || isCancellation(error)) throw error;
        await sql.unsafe(`rollback to ${SAVEPOINT}; release ${SAVEPOINT}`);
        return error;
      }
    }, job.statements);
    if (outcome instanceof PostgresError) throw outcome;
    return outcome;
  });
}

async function attempting(
  job: Job,
  abandoned: (() => boolean) | undefined,
  work: (attempt: Attempt) => Promise<readonly Rows[]>,
): Promise<string> {
  const attempt = new Attempt(job, [], Infinity, undefined);
  const rows = job.statements.length === 0 ? [] : await work(attempt).catch((error) => {
    throw new JobFailure(job, attempt.failed, error);
  });
  const data = attempt.assemble(rows);
  return job.introspect ? wholeText(await job.introspect(data, abandoned)) : data;
}

async function send(
  attempt: Attempt,
  sql: ReservedSql,
  watch: Watch,
  last?: ReturnType<typeof query>,
): Promise<readonly Rows[]> {
  watch({ cancel: () => attempt.current?.cancel() });
  if (!attempt.callsProcedure) return await attempt.sendAll(sql, undefined, last);
  const rows = await attempt.sendEach(sql);
  await last;
  return rows;
}
