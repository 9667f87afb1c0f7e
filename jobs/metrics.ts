import { Counter, Gauge, type Registry } from "prom-client";
import { waitAtMost } from "../foundation/wait_at_most.ts";
import type { JobCounts } from "./queued_jobs.ts";

/** A scrape does not wait longer for the database. */
const COUNT_MS = 3000;

/** `count` gives `undefined` while there is no queue. Returns what counts an attempt. */
export function registerMetrics(
  registry: Registry,
  count: () => Promise<JobCounts[]> | undefined,
): (functionId: string, outcome: "ok" | "error") => void {
  const common = { registers: [registry] };
  let counting: Promise<JobCounts[]> | undefined;
  const gauge = (name: string, help: string, field: Exclude<keyof JobCounts, "function">): Gauge =>
    new Gauge({
      ...common,
      name,
      help,
      labelNames: ["function"],
      async collect(): Promise<void> {
        counting ??= count()?.catch(() => []).finally(() => counting = undefined);
        const counts = counting && await waitAtMost(COUNT_MS, counting);
        this.reset();
        for (const one of counts ?? []) this.set({ function: one.function }, one[field]);
      },
    });
  gauge("howdah_job_backlog", "Events and jobs that are due and wait.", "backlog");
  gauge("howdah_job_backlog_age_seconds", "How long the oldest has been due.", "backlogAgeSeconds");
  gauge("howdah_jobs_failed", "Events and jobs that have used up their retries.", "failed");
  const attempts = new Counter({
    ...common,
    name: "howdah_job_attempts_total",
    help: "Attempts at events and jobs on this replica.",
    labelNames: ["function", "outcome"],
  });
  return (functionId, outcome) => attempts.inc({ function: functionId, outcome });
}
