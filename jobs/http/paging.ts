import { type JobDetails, type JobFilter, type JobSource, numberOf } from "../job.ts";

/** For the queue and for the schedules, the number at which the last page ended, if it has any. */
export const CURSOR = /^\d{0,15}\.\d{0,15}$/;

export interface Page {
  readonly jobs: JobDetails[];
  readonly next?: string;
}

/** The newest jobs of all sources together. Each keeps its order, so none is skipped or repeated. */
export async function readPage(
  sources: readonly (Pick<JobSource, "list"> | undefined)[],
  filter: JobFilter,
  { cursor = ".", limit }: { cursor?: string; limit: number },
): Promise<Page> {
  const ends = cursor.split(".");
  const lists = await Promise.all(sources.map((source, index) => {
    const before = ends[index] ? Number(ends[index]) : Number.MAX_SAFE_INTEGER;
    return source?.list(filter, before, limit + 1) ?? [];
  }));
  const jobs: JobDetails[] = [];
  for (;;) {
    const times = lists.map(([first]) => first?.createdAt.getTime() ?? -Infinity);
    const index = times.indexOf(Math.max(...times));
    const job = lists[index]!.shift();
    if (job === undefined) return { jobs };
    if (jobs.length === limit) return { jobs, next: ends.join(".") };
    jobs.push(job);
    ends[index] = String(numberOf(job.id));
  }
}
