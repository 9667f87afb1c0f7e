import { MAX_BODY_BYTES } from "../runtime/mod.ts";
import type { QueueDatabase } from "./database.ts";
import { dataOf } from "./delivery/job_data.ts";
import { type JobDetails, type JobFilter, type JobSource, type Status, STATUSES } from "./job.ts";

/** Work on many jobs is done in steps of this size, so that no lock is held for long. */
const BATCH = 2000;
const STORED_AS: Readonly<Record<Status, readonly string[]>> = {
  waiting: ["blocked", "pending", "queued"],
  running: ["running"],
  done: ["done"],
  failed: ["failed"],
};
const COLUMNS = `id, function, event, status, attempts, error, key,
  run_at as "runAt", created_at as "createdAt", finished_at as "finishedAt"`;
const FIND = "howdah.find_jobs($1, $2, $3, $4)";
const DELETE = "select howdah.delete_jobs($1, $2)";
const RETRY = "select howdah.retry_jobs($1)";

export interface JobCounts {
  readonly function: string;
  readonly waiting: number;
  readonly running: number;
  readonly failed: number;
  /** Those that wait although they are due. */
  readonly backlog: number;
  readonly backlogAgeSeconds: number;
}

export const COUNT_JOBS = `select function, waiting, running, failed, backlog,
  age as "backlogAgeSeconds" from howdah.count_jobs()`;

type Row = Omit<JobDetails, "status"> & { status: string; payload?: string | null };

/** The row events and jobs in the queue. */
export class QueuedJobs implements JobSource {
  constructor(private readonly database: QueueDatabase, private readonly onChange: () => void) {}

  async list(filter: JobFilter, before: number, limit: number): Promise<JobDetails[]> {
    const rows = await this.database.query<Row>(
      `select ${COLUMNS} from howdah.queue_job where id = any ((select ${FIND})::bigint[]) order by id desc`,
      [filter.function ?? null, storedAs(filter.status), before, limit],
    );
    return rows.map(detailsOf);
  }

  async get(id: number): Promise<JobDetails | undefined> {
    const [row] = await this.database.query<Row>(
      `select ${COLUMNS}, case when octet_length(payload) <= $2 then payload end as payload
      from howdah.queue_job where id = $1`,
      [id, MAX_BODY_BYTES],
    );
    return row && detailsOf(row);
  }

  async retry(id: number): Promise<boolean> {
    return await this.#change(RETRY, [[id]]) > 0;
  }

  async delete(id: number): Promise<boolean> {
    return await this.#change(DELETE, [[id], [...STORED_AS.waiting, "done", "failed"]]) > 0;
  }

  async retryAll(functionId: string | undefined): Promise<number> {
    // Oldest first, so that the events of a row keep their order. Only each step's end is held.
    const filter = { function: functionId, status: "failed" } as const;
    const bounds: [newest: number, oldest: number][] = [];
    for await (const ids of this.#batches(filter)) bounds.unshift([ids[0]!, ids.at(-1)!]);
    let count = 0;
    for (const [newest, oldest] of bounds) {
      const ids = await this.#find(filter, newest + 1);
      count += await this.#change(RETRY, [ids.filter((id) => id >= oldest)]);
    }
    return count;
  }

  async deleteAll(filter: JobFilter & { status: Status }): Promise<number> {
    let count = 0;
    for await (const ids of this.#batches(filter)) {
      count += await this.#change(DELETE, [ids, STORED_AS[filter.status]]);
    }
    return count;
  }

  counts(): Promise<JobCounts[]> {
    return this.database.query<JobCounts>(COUNT_JOBS);
  }

  async *#batches(filter: JobFilter): AsyncGenerator<number[]> {
    let ids = await this.#find(filter, Number.MAX_SAFE_INTEGER);
    for (; ids.length > 0; ids = await this.#find(filter, ids.at(-1)!)) yield ids;
  }

  async #find(filter: JobFilter, before: number): Promise<number[]> {
    const values = [filter.function ?? null, storedAs(filter.status), before, BATCH];
    return (await this.database.value<string[]>(`select ${FIND}`, values)).map(Number);
  }

  async #change(text: string, values: unknown[]): Promise<number> {
    const count = await this.database.value<number>(text, values);
    this.onChange();
    return count;
  }
}

function storedAs(status: Status | undefined): readonly string[] {
  return status ? STORED_AS[status] : Object.values(STORED_AS).flat();
}

function detailsOf({ payload, ...row }: Row): JobDetails {
  return {
    ...row,
    status: STATUSES.find((status) => STORED_AS[status].includes(row.status))!,
    error: row.error ?? undefined,
    key: row.key ?? undefined,
    finishedAt: row.finishedAt ?? undefined,
    data: payload ? dataOf({ ...row, payload }) : undefined,
  };
}
