import type { Sql } from "../../postgres/mod.ts";

export type RunStatus = "running" | "done" | "failed";

/** One call of a function by its schedule. */
export interface ScheduleRun {
  readonly id: number;
  readonly function: string;
  readonly planned: Date;
  readonly status: RunStatus;
  readonly attempts: number;
  readonly error: string | null;
  readonly createdAt: Date;
  readonly finishedAt: Date | null;
}

export interface RunFilter {
  readonly id?: number;
  readonly function?: string;
  readonly status?: RunStatus;
  /** Only those with a lower id. */
  readonly before?: number;
}

export interface ScheduleRuns {
  /** A run that has not ended after `limitMs` counts as failed. Gives its id. */
  add(functionId: string, planned: Date, limitMs: number): Promise<number>;
  /** Marks a failed run as running again. False if it is not failed. */
  restart(id: number, limitMs: number): Promise<boolean>;
  end(id: number, error: string | undefined): Promise<void>;
  /** Newest first. */
  find(filter: RunFilter, limit: number): Promise<ScheduleRun[]>;
  /** Leaves those that are running. Gives how many it removed. */
  delete(filter: RunFilter): Promise<number>;
  lastTick(functionId: string): Promise<Date | undefined>;
}

const KEPT_IN_MEMORY = 1000;
const LOST = "The run was lost with its replica.";
/** The runs of the last seven days that fit a `RunFilter` in JSON. */
const MATCHING = `
  select * from (
    select id, function, planned, attempts, error, created_at, finished_at,
      case when status = 'running' and deadline < now() then 'failed' else status end as status
    from howdah.schedule_run where created_at > now() - interval '7 days') r
  where ($1::bigint is null or id = $1) and ($2::text is null or function = $2)
    and ($3::text is null or status = $3) and ($4::bigint is null or id < $4)`;

export class StoredRuns implements ScheduleRuns {
  constructor(private readonly sql: Sql) {}

  async add(functionId: string, planned: Date, limitMs: number): Promise<number> {
    const [row] = await this.sql.begin("isolation level read committed", (sql) =>
      sql`
      with expired as (
        delete from howdah.schedule_run where id in (
          select id from howdah.schedule_run where created_at < now() - interval '7 days'
          limit 1000 for update skip locked)),
      marked as (
        insert into howdah.schedule_mark as mark values (${functionId}, ${planned})
        on conflict (function) do update set planned = greatest(mark.planned, excluded.planned))
      insert into howdah.schedule_run (function, planned, status, attempts, deadline)
      values (${functionId}, ${planned}, 'running', 1, now() + ${limitMs} * interval '1 ms')
      returning id::float8`);
    return row!.id;
  }

  async restart(id: number, limitMs: number): Promise<boolean> {
    const { count } = await this.sql`
      update howdah.schedule_run set status = 'running', attempts = attempts + 1,
        deadline = now() + ${limitMs} * interval '1 ms', finished_at = null
      where id = ${id} and (status = 'failed' or status = 'running' and deadline < now())`;
    return count === 1;
  }

  async end(id: number, error: string | undefined): Promise<void> {
    await this.sql`
      update howdah.schedule_run set status = ${error === undefined ? "done" : "failed"},
        error = ${error === undefined ? null : new TextEncoder().encode(error)}, finished_at = now()
      where id = ${id}`;
  }

  async find(filter: RunFilter, limit: number): Promise<ScheduleRun[]> {
    const text = `${MATCHING} order by id desc limit $5`;
    const rows = await this.sql.unsafe(text, [...valuesOf(filter), limit]);
    return rows.map(({ id, function: name, planned, status, attempts, ...row }) => ({
      id: Number(id),
      function: name,
      planned,
      status,
      attempts,
      error: status === "failed" && row.finished_at === null
        ? LOST
        : row.error && new TextDecoder().decode(row.error),
      createdAt: row.created_at,
      finishedAt: row.finished_at,
    }));
  }

  async delete(filter: RunFilter): Promise<number> {
    const text = `delete from howdah.schedule_run
      where id in (select id from (${MATCHING}) m where status <> 'running')`;
    return (await this.sql.unsafe(text, valuesOf(filter))).count;
  }

  async lastTick(functionId: string): Promise<Date | undefined> {
    const [row] = await this.sql`
      select planned from howdah.schedule_mark where function = ${functionId}`;
    return row?.planned;
  }
}

export class MemoryRuns implements ScheduleRuns {
  readonly #runs = new Map<number, ScheduleRun>();
  #lastId = 0;

  add(functionId: string, planned: Date): Promise<number> {
    const id = ++this.#lastId;
    const blank = { attempts: 1, error: null, createdAt: new Date(), finishedAt: null };
    this.#runs.set(id, { id, function: functionId, planned, status: "running", ...blank });
    this.#runs.delete(id - KEPT_IN_MEMORY);
    return Promise.resolve(id);
  }

  restart(id: number): Promise<boolean> {
    const run = this.#runs.get(id);
    if (run?.status !== "failed") return Promise.resolve(false);
    this.#runs.set(id, { ...run, status: "running", attempts: run.attempts + 1, finishedAt: null });
    return Promise.resolve(true);
  }

  end(id: number, error: string | undefined): Promise<void> {
    const run = this.#runs.get(id);
    const status = error === undefined ? "done" : "failed";
    if (run) this.#runs.set(id, { ...run, status, error: error ?? null, finishedAt: new Date() });
    return Promise.resolve();
  }

  find(filter: RunFilter, limit: number): Promise<ScheduleRun[]> {
    const fits = ({ id, function: name, status }: ScheduleRun): boolean =>
      (filter.id ?? id) === id && (filter.function ?? name) === name &&
      (filter.status ?? status) === status && id < (filter.before ?? Infinity);
    return Promise.resolve([...this.#runs.values()].filter(fits).reverse().slice(0, limit));
  }

  async delete(filter: RunFilter): Promise<number> {
    return (await this.find(filter, KEPT_IN_MEMORY))
      .filter(({ id, status }) => status !== "running" && this.#runs.delete(id)).length;
  }

  /** Functions that are held in memory outlive no outage. */
  lastTick(): Promise<undefined> {
    return Promise.resolve(undefined);
  }
}

function valuesOf({ id, function: name, status, before }: RunFilter): (string | number | null)[] {
  return [id ?? null, name ?? null, status ?? null, before ?? null];
}
