import { LRUCache } from "lru-cache";
import type { ReservedSql } from "postgres";
import type { Caller } from "../../callers/mod.ts";
import type { Logger } from "../../foundation/log.ts";
import type { ConnectionParameters, Sql } from "../../postgres/mod.ts";
import type { Catalog } from "../catalog/model.ts";
import type { Job } from "../compiler.ts";
import type { GraphqlSettings } from "../settings.ts";
import type { Answer } from "../values/answer.ts";
import { Attempt, type Rows } from "./attempt.ts";
import { Canceller, type Watched } from "./canceller.ts";
import { explainEach, type Explained } from "./explain.ts";
import {
  isCancellation,
  roleAdvice,
  suggestsNewSchema,
  translateFailure,
  wasClosedForAnother,
} from "./failures.ts";
import { LONG_ROWS_AS_BYTES } from "./long_rows.ts";
import { inTransaction, runAlone } from "./own_connection.ts";
import { Pool, poolOptions } from "./pool.ts";
import { SessionRules } from "./session.ts";
import { type Send, sendTogether } from "./together.ts";
import { WriteGroups } from "./write_groups.ts";

/** The same request for the catalog as it is now, or `undefined` if that has not changed. */
export type Recompile = (job: Job, caller: Caller) => Promise<Job | undefined>;

const NO_JOB = { statements: [], speed: undefined };

/**
 * Runs jobs on a pool of connections. A write runs again only after PostgreSQL has answered that it
 * was rolled back, so none can be applied twice.
 */
export class Database {
  readonly pool: Pool;
  readonly #canceller = new Canceller();
  readonly #writeGroups: WriteGroups;
  readonly #advised = new LRUCache<string, true>({ max: 100 });
  /** Set before there is a schema, and so before the first job. */
  #rules: SessionRules | undefined;
  #roles: string | undefined;

  constructor(
    private readonly parameters: ConnectionParameters,
    private readonly settings: GraphqlSettings,
    private readonly log: Logger,
    private readonly recompile: Recompile,
  ) {
    const options = { ...poolOptions(parameters, settings), max: settings.DATABASE_POOL_SIZE };
    this.pool = new Pool(parameters, { ...options, types: LONG_ROWS_AS_BYTES });
    this.#writeGroups = new WriteGroups(parameters);
  }

  get running(): number {
    return this.#canceller.size;
  }

  get rules(): SessionRules | undefined {
    return this.#rules;
  }

  /** Runs all jobs from now on as this version of the catalog requires. */
  adopt(catalog: Catalog): void {
    const name = this.parameters.application_name ?? "howdah";
    const rules = new SessionRules(catalog, this.settings, name);
    if (!this.#rules || !rules.canKeepSessionsOf(this.#rules)) this.pool.reconnect(rules.startup);
    this.#rules = rules;
  }

  /** Gives up the sessions, and so their plans, if `POLICY_ROLES` has changed. */
  adoptRoles(roles: string): void {
    if (this.#rules && roles !== this.#roles) this.pool.reconnect(this.#rules.startup);
    this.#roles = roles;
  }

  /**
   * The JSON text of `data`, in which a long text stays the bytes that the database sent. Throws an
   * `ApiError` for what the database refused.
   */
  async answer(
    job: Job,
    caller: Caller,
    abandoned?: () => boolean,
    deadline?: number,
  ): Promise<Answer> {
    if (job.statements.length === 0) {
      const data = job.assemble([]);
      return job.introspect?.(data, abandoned) ?? data;
    }
    const rules = this.#rules!;
    const now = performance.now();
    deadline ??= now + this.settings.GRAPHQL_TIMEOUT_MS;
    const attempt = new Attempt(job, rules.preludes(caller), deadline, abandoned);
    const reset = rules.needsReset(job) ? rules.reset : undefined;
    // If a cancel goes unanswered the connection is closed, and with it all that was sent on it.
    const alone = reset !== undefined || job.operation.node.operation === "mutation";
    const watch = this.#canceller.add(attempt);
    const sql = this.pool.acquire(job, now, alone);
    try {
      const data = attempt.answer(
        await (alone ? this.#runApart(sql, attempt, reset) : attempt.sendAll(sql)),
      );
      // Not awaited, so that the connection is free meanwhile.
      return job.introspect?.(data, abandoned) ?? data;
    } catch (error) {
      const failure = this.#translate(error, attempt, caller);
      if (attempt.cancelled || performance.now() >= deadline) throw failure;
      // PostgreSQL cancels whatever the connection runs when the signal arrives.
      const hit = attempt.exposed && isCancellation(error);
      if (hit || (!alone && wasClosedForAnother(error))) {
        return this.answer(job, caller, abandoned, deadline);
      }
      if (!suggestsNewSchema(failure)) throw failure;
      return this.recompile(job, caller).then((fresh) =>
        fresh ? this.answer(fresh, caller, abandoned, deadline) : Promise.reject(failure)
      );
    } finally {
      this.pool.release(sql, job, now);
      this.#canceller.delete(watch);
    }
  }

  /** For the service's own statements. Their failures are not translated. */
  readonly send: Send = async (statements, timeoutMs = Infinity) => {
    const now = performance.now();
    const watched: Watched = {
      deadline: now + Math.min(timeoutMs, this.settings.GRAPHQL_TIMEOUT_MS),
      abandoned: undefined,
      cancelled: false,
      exposed: false,
      current: undefined,
      cancelBackend: undefined,
    };
    const watch = this.#canceller.add(watched);
    const pool = this.pool.acquire(NO_JOB, now, true);
    try {
      return await sendTogether(pool, watched, statements);
    } finally {
      this.pool.release(pool, NO_JOB, now);
      this.#canceller.delete(watch);
    }
  };

  /** The job's statements with their plans, and what stopped them. Nothing is committed. */
  async explain(
    job: Job,
    caller: Caller,
    analyze: boolean,
    abandoned: () => boolean,
  ): Promise<{ statements: Explained[]; failure?: unknown }> {
    const statements = job.statements.map(({ text }, index): Explained => (
      { sql: text, parameters: job.values[index]!, plan: null }
    ));
    const rules = this.#rules!;
    const now = performance.now();
    const deadline = now + this.settings.GRAPHQL_TIMEOUT_MS;
    const attempt = new Attempt(job, rules.preludes(caller), deadline, abandoned);
    const watch = this.#canceller.add(attempt);
    const pool = this.pool.acquire(job, now, true);
    try {
      const reset = rules.needsReset(job) ? rules.reset : undefined;
      const work = (sql: ReservedSql): Promise<void> =>
        explainEach(sql, attempt, statements, analyze);
      await inTransaction(pool, attempt, reset, "rollback", work);
      return { statements };
    } catch (error) {
      return { statements, failure: this.#translate(error, attempt, caller) };
    } finally {
      // How long this took says nothing about the plan's speed.
      this.pool.release(pool, { ...job, speed: undefined }, now);
      this.#canceller.delete(watch);
    }
  }

  /** Away from the reads. Writes that leave nothing in their session may go together. */
  #runApart(sql: Sql, attempt: Attempt, reset: string | undefined): Promise<readonly Rows[]> {
    const { DATABASE_POOLER: pooler } = this.settings;
    return this.pool.crowded && reset === undefined && !pooler && !attempt.callsProcedure
      ? this.#writeGroups.run(sql, attempt)
      : runAlone(sql, attempt, reset, pooler);
  }

  #translate(error: unknown, attempt: Attempt, caller: Caller): unknown {
    const { job, failed, preludes, cancelled } = attempt;
    const role = caller.role ?? job.catalog.role;
    const settingRole = failed < 0 && preludes.at(failed)?.setsRole === true;
    const advice = settingRole ? roleAdvice(error, role, job.catalog.role) : undefined;
    if (advice !== undefined && !this.#advised.has(role)) {
      this.#advised.set(role, true);
      this.log.warn(advice);
    }
    const roleTimeout = this.#rules!.settingsOf(caller.role)?.statement_timeout;
    const { settings } = this;
    const circumstances = { job, failed, settingRole, role, roleTimeout, cancelled, settings };
    return translateFailure(error, circumstances);
  }
}
