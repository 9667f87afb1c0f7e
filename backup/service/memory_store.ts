import { type BackupDetail, historyOf, type Job, type JobStore, type Lane } from "./job.ts";

export function memoryStore(): JobStore {
  const jobs = new Map<string, Job>();
  const cancelled = new Set<string>();
  const busy = new Set<Lane>();
  const newestFirst = (): Job[] => [...jobs.values()].reverse();
  const backups = (): Job<BackupDetail>[] =>
    newestFirst().filter((job): job is Job<BackupDetail> => job.kind === "backup");
  return {
    lease(lane): ReturnType<JobStore["lease"]> {
      if (busy.has(lane)) return Promise.resolve(undefined);
      busy.add(lane);
      return Promise.resolve({
        renew: () => Promise.resolve(),
        [Symbol.asyncDispose]: () => Promise.resolve(void busy.delete(lane)),
      });
    },
    insert(job): Promise<void> {
      jobs.set(job.id, job);
      const alike = newestFirst().filter(({ kind }) => kind === job.kind);
      for (const old of alike.slice(historyOf(job.kind))) {
        jobs.delete(old.id);
        cancelled.delete(old.id);
      }
      return Promise.resolve();
    },
    update(job): Promise<boolean> {
      if (jobs.has(job.id)) jobs.set(job.id, job);
      return Promise.resolve(cancelled.has(job.id));
    },
    requestCancel(backupId): Promise<boolean> {
      const running = newestFirst()
        .filter((job) => job.backupId === backupId && job.status === "IN_PROGRESS");
      for (const { id } of running) cancelled.add(id);
      return Promise.resolve(running.length > 0);
    },
    backups: ({ id, limit }) =>
      Promise.resolve(backups().filter((job) => id === undefined || job.id === id).slice(0, limit)),
    reap: () => Promise.resolve(false),
    followUps(backupIds): Promise<Job[]> {
      const related = newestFirst()
        .filter((job) => job.kind !== "backup" && backupIds.includes(job.backupId));
      const groups = Map.groupBy(related, (job) => `${job.kind} ${job.backupId}`);
      return Promise.resolve([...groups.values()].map(([newest]) => newest!));
    },
    lastSuccess: () =>
      Promise.resolve(backups().find(({ status }) => status === "COMPLETED")?.startedAt),
  };
}
