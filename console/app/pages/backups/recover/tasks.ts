import { useEffect, useState } from "preact/hooks";
import { call } from "../../../api.ts";
import type { Diff, Recovery, RecoveryTask } from "./results.ts";

const POLL_MS = 300;

export interface Tasks {
  /** What the running task is doing, or nothing while none runs. */
  readonly progress: string | undefined;
  diff(request: object): Promise<Diff>;
  /** Conflicts are a result, not a failure. */
  recover(request: object): Promise<Recovery>;
  cancel(): Promise<unknown>;
}

/** Starts the tasks of one database of a backup, and follows each to its end. */
export function useTasks(backupId: string, database: string): Tasks {
  const [progress, setProgress] = useState<string>();
  const [leaving] = useState(() => new AbortController());
  useEffect(() => () => leaving.abort(), []);
  const path = `backups/${encodeURIComponent(backupId)}`;

  async function run<Result extends RecoveryTask & Pick<Recovery, "conflicts">>(
    route: string,
    field: string,
    request: object,
  ): Promise<Result> {
    setProgress("starting");
    try {
      const { id } = await call<RecoveryTask>("POST", `${path}/${route}`, { database, ...request });
      while (true) {
        await new Promise((resolve) => setTimeout(resolve, POLL_MS));
        leaving.signal.throwIfAborted();
        const task = (await call<Record<string, Result | null>>("GET", path))[field];
        if (task?.id !== id) throw new Error("Someone else has begun to work with this backup.");
        if (task.status === "COMPLETED" || task.conflicts?.length) return task;
        if (task.status === "FAILED") throw new Error(task.error!);
        setProgress(task.progress ?? "starting");
      }
    } finally {
      setProgress(undefined);
    }
  }

  return {
    progress,
    diff: (request) => run<Diff>("diff", "diff", request),
    recover: (request) => run<Recovery>("recover", "recovery", request),
    cancel: () => call("POST", `${path}/cancel`),
  };
}
