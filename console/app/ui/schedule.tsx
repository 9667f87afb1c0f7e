import cronstrue from "cronstrue";
import type { VNode } from "preact";
import { call } from "../api.ts";
import { useLoad } from "./load.ts";
import { Age } from "./time.tsx";

/** The answer of `/schedule`. */
export interface NextRun {
  readonly next: string | null;
  readonly timeZone: string;
  /** Why a line never runs. */
  readonly problem?: string;
}

/** The service works it out, since the line is in its time zone. */
export function useNextRun(line: string | null | undefined): NextRun | undefined {
  const query = `schedule?line=${encodeURIComponent(line ?? "")}`;
  const untilDue = (run?: NextRun): number =>
    run?.next ? Math.min(Math.max(Date.parse(run.next) - Date.now(), 1000), 60_000) : 60_000;
  return useLoad(async () => line ? await call<NextRun>("GET", query) : undefined, [line], {
    every: untilDue,
  }).data;
}

/** The line itself, where it uses more than cron's common syntax. */
export function inWords(line: string): string {
  try {
    return cronstrue.toString(line, { use24HourTimeFormat: true });
  } catch {
    return line;
  }
}

/** A cron line in words, with its next run. */
export function Schedule({ line }: { line: string }): VNode {
  const run = useNextRun(line);
  if (run?.problem) return <span>{run.problem}</span>;
  return (
    <span title={line}>
      {inWords(line)}
      {run?.next && (
        <>
          {` (${run.timeZone}) · next `}
          <Age of={run.next} due />
        </>
      )}
    </span>
  );
}
