import type { PendingQuery, ReservedSql, Row } from "postgres";
import type { Prelude } from "../../callers/mod.ts";
import { MAX_PREPARED_LENGTH, type Sql } from "../../postgres/mod.ts";
import type { Job } from "../compiler.ts";
import { type LongText, stringOf } from "../values/long_text.ts";
import type { Watched } from "./canceller.ts";
import { assembleAround, type ResultColumn } from "./long_rows.ts";

/** The oid that leaves a parameter's type to the server, and its text untouched by the driver. */
const UNKNOWN = 705;

export type Rows = Row[];
export type Query = PendingQuery<Rows>;

/** One run of a job: its queries, and how far they have come. */
export class Attempt implements Watched {
  cancelled = false;
  exposed = false;
  current: Watched["current"];
  cancelBackend: Watched["cancelBackend"];
  /** The job's statement to blame for an error that does not say. Negative for a prelude. */
  failed = 0;

  constructor(
    readonly job: Job,
    readonly preludes: readonly Prelude[],
    readonly deadline: number,
    readonly abandoned: (() => boolean) | undefined,
  ) {}

  get callsProcedure(): boolean {
    return this.job.statements.some(({ kind }) => kind === "procedure");
  }

  /** The preludes, and then the job's statements. */
  queries(sql: Sql | ReservedSql): Query[] {
    const { statements, values, catalog } = this.job;
    // A kept plan would hold the claims of the caller for whom it was made.
    const mayKeep = catalog.session.immutableClaimReaders.length === 0;
    const queries = this.preludes.map(({ text, values }) => query(sql, text, values, mayKeep));
    statements.forEach(({ text, kind }, index) => {
      const prepare = mayKeep && text.length <= MAX_PREPARED_LENGTH;
      const statement = query(sql, text, values[index]!, prepare);
      queries.push(kind === "procedure" ? statement.parsers(() => null) as Query : statement);
    });
    return queries;
  }

  /**
   * Sends the queries in one round trip, between `before` and `after`. They end in one Sync, which
   * makes them one transaction. They go ahead of whatever is executed after this call.
   */
  async sendAll(
    sql: Sql | ReservedSql,
    before?: Query,
    after?: Query,
  ): Promise<readonly Rows[]> {
    const queries = this.queries(sql);
    if (before) queries.unshift(before);
    if (after) queries.push(after);
    if (queries.length === 1) return [await (this.current = queries[0]!.execute())];
    try {
      // A batch can be cancelled like a query, though its declared type does not say so.
      const batch = sql.batch(queries) as unknown as PendingQuery<Rows[]>;
      const results = await (this.current = batch.execute());
      return after ? results.slice(0, -1) : results;
    } catch (error) {
      const index = ((error as { index?: number }).index ?? NaN) - (before ? 1 : 0);
      if (index >= 0) this.blame(index);
      throw error;
    }
  }

  /** Sends one statement after another, for a job that must store what a procedure returns. */
  async sendEach(sql: ReservedSql): Promise<readonly Rows[]> {
    const results: Rows[] = [];
    for (const query of this.queries(sql)) {
      this.blame(results.length);
      const keep = this.job.statements[this.failed]?.keep;
      const rows = await this.step(query);
      if (keep) await this.step(sql.unsafe(keep, [JSON.stringify(rows)]));
      results.push(rows);
    }
    return results;
  }

  /** Makes `work` what a cancel stops. */
  step<T extends NonNullable<Watched["current"]>>(work: T): T {
    this.checkCancelled();
    return this.current = work;
  }

  checkCancelled(): void {
    if (this.cancelled) throw new Error("The operation was cancelled.");
  }

  /** `index` counts the preludes too. */
  blame(index: number): void {
    this.failed = Math.min(index - this.preludes.length, this.job.statements.length - 1);
  }

  /** The JSON text of `data`. `results` ends with those of the job's own statements. */
  assemble(results: readonly Rows[]): string {
    return stringOf(this.answer(results));
  }

  /** The same text, in which long columns stay bytes. */
  answer(results: readonly Rows[]): LongText {
    const columns: ResultColumn[] = [];
    let index = results.length - this.job.statements.length;
    for (const { kind } of this.job.statements) {
      if (kind === "result") columns.push(...results[index]![0] as ResultColumn[]);
      index++;
    }
    return assembleAround(this.job, columns);
  }
}

const PREPARED = { prepare: true, simple: false };
const UNPREPARED = { prepare: false, simple: false };

export function query(
  sql: Sql | ReservedSql,
  text: string,
  values: Job["values"][number],
  prepare: boolean,
): Query {
  const typed = values.map((value) => sql.typed(value, UNKNOWN));
  return sql.unsafe(text, typed, prepare ? PREPARED : UNPREPARED).values() as never;
}
