import type { Runtime, ScheduleRun } from "../runtime/mod.ts";
import type { JobDetails, JobFilter, JobSource, Status } from "./job.ts";

/** The runs of schedules, shown as jobs. They are kept with the state, and need no queue. */
export class ScheduledJobs implements JobSource {
  constructor(private readonly schedules: Runtime["schedules"]) {}

  async list(
    { status, ...filter }: JobFilter,
    before: number,
    limit: number,
  ): Promise<JobDetails[]> {
    if (status === "waiting") return [];
    const runs = await this.schedules.runs();
    return (await runs.find({ function: filter.function, status, before }, limit)).map(detailsOf);
  }

  async get(id: number): Promise<JobDetails | undefined> {
    const run = await this.#find(id);
    return run && { ...detailsOf(run), data: JSON.stringify({ scheduledAt: run.planned }) };
  }

  async retry(id: number): Promise<boolean> {
    const run = await this.#find(id);
    return run !== undefined && await this.schedules.retry(run);
  }

  async delete(id: number): Promise<boolean> {
    return await (await this.schedules.runs()).delete({ id }) > 0;
  }

  async deleteAll({ status, ...filter }: JobFilter & { status: Status }): Promise<number> {
    if (status === "waiting") return 0;
    return await (await this.schedules.runs()).delete({ function: filter.function, status });
  }

  async #find(id: number): Promise<ScheduleRun | undefined> {
    return (await (await this.schedules.runs()).find({ id }, 1))[0];
  }
}

function detailsOf({ id, planned, error, finishedAt, ...run }: ScheduleRun): JobDetails {
  return {
    id: `s${id}`,
    ...run,
    event: "schedule",
    error: error ?? undefined,
    runAt: planned,
    finishedAt: finishedAt ?? undefined,
  };
}
