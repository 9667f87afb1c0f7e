export const STATUSES = ["waiting", "running", "done", "failed"] as const;
export type Status = typeof STATUSES[number];

/** A row event, a job or a run of a schedule, as the routes list it. */
export interface Job {
  readonly id: string;
  readonly function: string;
  readonly event: string;
  readonly status: Status;
  readonly attempts: number;
  readonly error?: string;
  readonly runAt: Date;
}

export interface JobDetails extends Job {
  readonly key?: string;
  readonly createdAt: Date;
  readonly finishedAt?: Date;
  /** JSON text. Only where one job was asked for, and absent if it is too large. */
  readonly data?: string;
}

export interface JobFilter {
  readonly function?: string;
  readonly status?: Status;
}

/** Where jobs of one kind are kept. Each numbers its own, in the order in which they came. */
export interface JobSource {
  /** Newest first. */
  list(filter: JobFilter, before: number, limit: number): Promise<JobDetails[]>;
  get(number: number): Promise<JobDetails | undefined>;
  /** False if it is running or done. */
  retry(number: number): Promise<boolean>;
  /** False if it is running. */
  delete(number: number): Promise<boolean>;
  deleteAll(filter: JobFilter & { status: Status }): Promise<number>;
}

/** The number in an id of either kind. */
export function numberOf(id: string): number {
  return Number(id.replace(/^s/, ""));
}
