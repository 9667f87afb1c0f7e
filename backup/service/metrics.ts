import { Counter, Gauge, type Registry } from "prom-client";
import { gaugesIn } from "../../foundation/gauge.ts";
import { waitAtMost } from "../../foundation/wait_at_most.ts";
import { sizeOf } from "../files/sets.ts";
import { type BackupDetail, type Job, JOB_KINDS } from "./job.ts";

export interface BackupMetrics {
  finished(job: Job): void;
  /** A tick of the schedule started no backup in time. */
  missed(): void;
}

export interface MetricSources {
  running(): boolean;
  /** Across all replicas. */
  lastSuccess(): Promise<Date | undefined>;
}

const SCRAPE_WAIT_MS = 1000;

export function registerMetrics(registry: Registry, sources: MetricSources): BackupMetrics {
  const named = (
    name: string,
    help: string,
  ): { name: string; help: string; registers: Registry[] } => ({
    name: `howdah_backup_${name}`,
    help,
    registers: [registry],
  });
  const jobs = new Counter({
    ...named("jobs_total", "Backups, and tasks on them, that ended on this replica."),
    labelNames: ["kind", "status"],
  });
  // A series that starts at 1 shows no increase, and the first failure would raise no alert.
  for (const kind of JOB_KINDS) {
    for (const status of ["completed", "failed"]) jobs.inc({ kind, status }, 0);
  }
  const missed = new Counter(
    named("schedule_missed_total", "Scheduled backups that were skipped or late."),
  );
  const duration = new Gauge(named("last_duration_seconds", "Of this replica's last good backup."));
  const size = new Gauge(named("last_size_bytes", "Of this replica's last good backup."));
  gaugesIn(registry)(
    "howdah_backup_in_progress",
    "1 while this replica runs a backup.",
    () => Number(sources.running()),
  );
  let asking: Promise<void> | undefined;
  const lastSuccess: Gauge = new Gauge({
    ...named("last_success_timestamp_seconds", "When the last good backup began; 0 if never."),
    // With the database down or slow, the scrape gets the value that was last known.
    collect(): Promise<void> {
      asking ??= sources.lastSuccess()
        .then((time) => time && lastSuccess.set(time.getTime() / 1000), () => {})
        .finally(() => asking = undefined);
      return waitAtMost(SCRAPE_WAIT_MS, asking);
    },
  });
  return {
    missed: () => missed.inc(),
    finished({ kind, status, startedAt, finishedAt, detail }): void {
      jobs.inc({ kind, status: status.toLowerCase() });
      if (kind !== "backup" || status !== "COMPLETED") return;
      lastSuccess.set(startedAt.getTime() / 1000);
      duration.set((Number(finishedAt) - Number(startedAt)) / 1000);
      size.set(sizeOf((detail as BackupDetail).sets));
    },
  };
}
