import type { PendingQuery, Row, TransactionSql } from "postgres";
import type { ConnectionParameters, Sql } from "../../postgres/mod.ts";
import type { Caller } from "../callers/caller.ts";
import type { Job } from "../compiler.ts";
import type { GraphqlSettings } from "../settings.ts";
import { render } from "../sql/fragment.ts";
import { refuse } from "../sql/refusal.ts";
import { translateFailure } from "./failures.ts";
import { MAX_PREPARED_LENGTH, Pool, poolOptions } from "./pool.ts";
import { Watchdog, type Watched } from "./watchdog.ts";

/** The oid that leaves a parameter's type to the server, and its text untouched by the driver. */
const UNKNOWN = 705;

/** The time zone is not among them: defaults and triggers must act as they do for other clients. */
function sessionSettings(settings: GraphqlSettings): Record<string, string> {
  return {
    DateStyle: "ISO",
    IntervalStyle: "postgres",
    extra_float_digits: "1",
    jit: "off",
    // In case the service dies before it can cancel.
    statement_timeout: String(settings.GRAPHQL_TIMEOUT_MS + 1000),
  };
}

const SET_CALLER = "set_config('role', $1, true), set_config('request.jwt.claims', $2, true)";
/** Asks PostgreSQL what the role has become: it reads `none` as no role, and cuts long names. */
const SET_RESTRICTED_CALLER = `case when set_config('role', $1, true) is null then null
  when current_setting('is_superuser') = 'on' or current_user in (session_user, $3::name)
    or starts_with(current_user, 'pg_') then ${render(refuse("role_refused")).text}
  else left(set_config('request.jwt.claims', $2, true), 0) end`;

type Query = PendingQuery<Row[]>;

/** Runs jobs on a pool of connections. It never retries, so no write can be applied twice. */
export class Database {
  readonly pool: Pool;
  readonly #watchdog = new Watchdog();
  /** Behind a pooler a session is not ours, so each transaction makes its own settings. */
  readonly #localSettings: string | undefined;

  constructor(parameters: ConnectionParameters, private readonly settings: GraphqlSettings) {
    const session = sessionSettings(settings);
    this.pool = new Pool(parameters, {
      ...poolOptions(parameters, settings),
      max: settings.DATABASE_POOL_SIZE,
      ...!settings.DATABASE_POOLER && { connection: session },
    });
    this.#localSettings = settings.DATABASE_POOLER
      ? Object.entries(session).map(([k, v]) => `set_config('${k}', '${v}', true)`).join(", ")
      : undefined;
  }

  get running(): number {
    return this.#watchdog.size;
  }

  /** The JSON text of `data`. Throws an `ApiError` for what the database refused. */
  async run(job: Job, caller: Caller, abandoned?: () => boolean): Promise<string> {
    if (job.statements.length === 0) return job.assemble([]);
    const progress: Progress = { preludes: 0, failed: 0, cancelled: false, current: undefined };
    const work: Watched = {
      deadline: performance.now() + this.settings.GRAPHQL_TIMEOUT_MS,
      abandoned,
      cancel(): void {
        progress.cancelled = true;
        Promise.resolve(progress.current?.cancel()).catch(() => {});
      },
    };
    this.#watchdog.add(work);
    try {
      const results = job.statements.some(({ kind }) => kind === "procedure")
        ? await this.#stepByStep(job, caller, progress)
        : await this.#atOnce(job, caller, progress);
      const columns = job.statements.flatMap(({ kind }, index) =>
        kind === "result" ? results[progress.preludes + index]![0]! : []
      );
      return job.assemble(columns);
    } catch (error) {
      const failed = ((error as { index?: number }).index ?? progress.failed) - progress.preludes;
      const { cancelled } = progress;
      throw translateFailure(error, { job, failed, cancelled, settings: this.settings });
    } finally {
      this.#watchdog.delete(work);
    }
  }

  /** One round trip. The statements end in one Sync, which makes them one transaction. */
  async #atOnce(job: Job, caller: Caller, progress: Progress): Promise<string[][][]> {
    const sql = this.pool.for(job.statements);
    const queries = this.#queries(sql, job, caller, progress);
    if (queries.length === 1) return [await (progress.current = queries[0]!)] as never;
    // A batch can be cancelled like a query, though its declared type does not say so.
    return await (progress.current = sql.batch(queries) as unknown as Query) as never;
  }

  /** Only an explicit transaction keeps a procedure from committing, and shedding the role. */
  #stepByStep(job: Job, caller: Caller, progress: Progress): Promise<string[][][]> {
    const transaction = this.pool.for(job.statements).begin(async (sql) => {
      const results: string[][][] = [];
      for (const query of this.#queries(sql, job, caller, progress)) {
        if (progress.cancelled) throw new Error("The operation was cancelled.");
        progress.current = query;
        progress.failed = results.length;
        const keep = job.statements[results.length - progress.preludes]?.keep;
        const rows = await query as never as string[][];
        if (keep) await sql.unsafe(keep, [JSON.stringify(rows)]);
        results.push(rows);
      }
      return results;
    });
    progress.current = transaction;
    return transaction as Promise<string[][][]>;
  }

  #queries(sql: Sql | TransactionSql, job: Job, caller: Caller, progress: Progress): Query[] {
    const query = (text: string, values: readonly (string | null)[]): Query => {
      const options = { prepare: text.length <= MAX_PREPARED_LENGTH, simple: false };
      const typed = values.map((value) => sql.typed(value, UNKNOWN));
      return sql.unsafe(text, typed, options).values() as never;
    };
    const queries: Query[] = [];
    if (this.#localSettings) queries.push(query(`select ${this.#localSettings}`, []));
    const { role, claims, restricted } = caller;
    if (role !== undefined) {
      queries.push(
        restricted
          ? query(`select ${SET_RESTRICTED_CALLER}`, [role, claims, job.catalog.role])
          : query(`select ${SET_CALLER}`, [role, claims]),
      );
    }
    progress.preludes = queries.length;
    progress.failed = queries.length;
    job.statements.forEach(({ text, kind }, index) => {
      const statement = query(text, job.values[index]!);
      queries.push(kind === "procedure" ? statement.parsers(asText) as Query : statement);
    });
    return queries;
  }
}

interface Progress {
  /** How many statements run before the job's own. */
  preludes: number;
  /** The statement to blame for an error that does not say. */
  failed: number;
  cancelled: boolean;
  current: { cancel(): unknown } | undefined;
}

function asText(): null {
  return null;
}
