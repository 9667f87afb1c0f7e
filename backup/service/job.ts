import type { ProgressSnapshot } from "../run/progress.ts";
import type { RunReport, SetReport } from "../run/report.ts";

export const JOB_KINDS = ["backup", "verify", "restore", "diff", "recover"] as const;
export type JobKind = typeof JOB_KINDS[number];
export type JobStatus = "IN_PROGRESS" | "COMPLETED" | "FAILED";

/** Long work of the service. Its `detail` is stored, and shown as it is. */
export interface Job<Detail extends object = object> {
  readonly id: string;
  readonly kind: JobKind;
  /** A backup's own id, or that of the backup that the job reads. */
  readonly backupId: string;
  readonly status: JobStatus;
  readonly startedAt: Date;
  readonly finishedAt: Date | null;
  readonly error: string | null;
  readonly detail: Detail;
}

export interface BackupDetail {
  readonly projectId: string;
  readonly type: "MANUAL" | "SCHEDULED";
  readonly databases: readonly string[];
  /** A file that was purged has neither `path` nor `remote`. */
  readonly sets: readonly SetReport[];
  readonly hooks: RunReport["hooks"];
  /** Absent while it runs, and in the records of release 0.1.0. */
  readonly warnings?: readonly string[];
  readonly progress?: ProgressSnapshot;
}

/** One backup may run beside one job of another kind, so none of those costs a scheduled backup. */
export type Lane = "backup" | "recovery";

export function laneOf(kind: JobKind): Lane {
  return kind === "backup" ? "backup" : "recovery";
}

/** The sole right to run a job in a lane. */
export interface Lease extends AsyncDisposable {
  /** Rejects once the right is lost. */
  renew(): Promise<void>;
}

/** The jobs of all replicas, or of this process where there is no database to keep them. */
export interface JobStore {
  /** Returns `undefined` while another job of the lane runs. */
  lease(lane: Lane): Promise<Lease | undefined>;
  /** Also forgets the oldest jobs of that kind, past its `historyOf`. */
  insert(job: Job): Promise<void>;
  /** Returns whether someone has asked to cancel the job. */
  update(job: Job): Promise<boolean>;
  /** Asks to cancel what runs for this backup. Returns whether anything does. */
  requestCancel(backupId: string): Promise<boolean>;
  /** Newest first. A job whose replica died has become `FAILED`. */
  backups(filter: { id?: string; limit: number }): Promise<Job<BackupDetail>[]>;
  /** Fails the jobs whose replica died. Returns whether another replica may be backing up. */
  reap(): Promise<boolean>;
  /** The newest job of each other kind for each of these backups. */
  followUps(backupIds: readonly string[]): Promise<Job[]>;
  /** When the newest completed backup began. */
  lastSuccess(): Promise<Date | undefined>;
}

export const HISTORY = 1000;

/** A diff holds a page of the users' rows, and is soon out of date. */
export function historyOf(kind: JobKind): number {
  return kind === "diff" ? 5 : HISTORY;
}
