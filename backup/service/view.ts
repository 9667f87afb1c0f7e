import { sizeOf } from "../files/sets.ts";
import type { BackupDetail, Job } from "./job.ts";

/** A task on a backup as the routes show it. */
export function jobView(job: Job): Record<string, unknown> {
  return {
    id: job.id,
    backupId: job.backupId,
    timestamp: job.startedAt.toISOString(),
    status: job.status,
    finishedAt: job.finishedAt?.toISOString() ?? null,
    error: job.error,
    ...job.detail,
  };
}

/** A backup as the routes show it, with its newest task of each kind among `followUps`. */
export function backupView(
  job: Job<BackupDetail>,
  followUps: readonly Job[],
  withRows = false,
): Record<string, unknown> {
  const { backupId: _, ...shown } = jobView(job);
  const { sets, progress } = job.detail;
  const running = job.status === "IN_PROGRESS";
  const files = sets.flatMap((set) => set.files).filter((file) => file.path ?? file.remote);
  const dumps = sets.filter(({ kind, files }) => kind === "database" && files.length > 0);
  const [verification, restore, diff, recovery] = ["verify", "restore", "diff", "recover"]
    .map((kind) => followUps.find((each) => each.kind === kind && each.backupId === job.id));
  return {
    ...shown,
    size: running ? progress?.size ?? 0 : sizeOf(sets),
    files,
    warnings: job.detail.warnings ?? [],
    purged: dumps.length > 0 && dumps.every((set) => !locationOf(set)),
    verified: verification && verification.status !== "IN_PROGRESS"
      ? verification.status === "COMPLETED"
      : (dumps.length > 0 && dumps.every((set) => set.restored)) || null,
    progress: running ? progress ?? null : null,
    verification: verification ? jobView(verification) : null,
    restore: restore ? jobView(restore) : null,
    diff: diff ? { ...jobView(diff), ...!withRows && { rows: undefined } } : null,
    recovery: recovery ? jobView(recovery) : null,
  };
}

/** Where a set's dump was left, unless it has been purged. */
export function locationOf({ files }: BackupDetail["sets"][number]): string | undefined {
  return files.at(-1)?.path ?? files.findLast((file) => file.remote)?.remote;
}
