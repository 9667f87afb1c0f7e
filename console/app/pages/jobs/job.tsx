import type { VNode } from "preact";
import { Badge } from "../../ui/mod.ts";

export const STATUSES = ["waiting", "running", "failed", "done"] as const;
export type Status = typeof STATUSES[number];

/** A line of `/jobs`. */
export interface Job {
  readonly id: string;
  readonly function: string;
  readonly event: "row" | "job" | "schedule";
  readonly status: Status;
  readonly attempts: number;
  readonly error?: string;
  readonly runAt: string;
}

export const CAUSES = { row: "Row event", job: "Enqueued", schedule: "Schedule" };

const TONES = { waiting: undefined, running: "busy", failed: "bad", done: "good" } as const;

export const titleOf = (status: Status): string => status[0]!.toUpperCase() + status.slice(1);

export function StatusBadge({ status, error }: Job): VNode {
  if (status === "waiting" && error) return <Badge tone="warn">Retrying</Badge>;
  return <Badge tone={TONES[status]}>{titleOf(status)}</Badge>;
}

/** What the button that runs a job again says, if it can be. */
export function retryLabel({ status }: Job): string | undefined {
  return status === "failed" ? "Retry" : status === "waiting" ? "Run now" : undefined;
}
