import type { HookResult } from "../jobs/hook_results.tsx";

/** Long work: a backup, or something that is done with one. */
export interface Task {
  readonly id: string;
  readonly status: "IN_PROGRESS" | "COMPLETED" | "FAILED";
  readonly timestamp: string;
  readonly finishedAt: string | null;
  readonly error: string | null;
}

export interface BackupFile {
  readonly path?: string;
  readonly remote?: string;
  readonly size: number;
}

export interface DatabaseProgress {
  readonly name: string;
  readonly step: string;
  readonly size: number;
  readonly waitingFor?: { table: string; blockers: readonly { pid: number }[] };
}

export interface Omission {
  readonly object: string;
  readonly reason: string;
}

/** As `/backups` gives it. */
export interface Backup extends Task {
  readonly projectId: string;
  readonly type: "MANUAL" | "SCHEDULED";
  readonly databases: readonly string[];
  readonly sets: readonly {
    name: string;
    kind: string;
    size: number;
    files: readonly BackupFile[];
  }[];
  readonly files: readonly BackupFile[];
  readonly size: number;
  readonly warnings: readonly string[];
  readonly hooks: Readonly<Record<string, readonly HookResult[] | undefined>>;
  readonly purged: boolean;
  readonly verified: boolean | null;
  readonly progress: { phase: string; databases: readonly DatabaseProgress[] } | null;
  readonly verification: Task & { sets?: readonly { kind: string; read?: boolean }[] } | null;
  readonly diff: Task | null;
  readonly recovery: Task | null;
  readonly restore:
    | Task & { to: string; skipped?: readonly Omission[]; failed?: readonly Omission[] }
    | null;
}

export interface BackupList {
  readonly backups: readonly Backup[];
  readonly schedule: string | null;
}

export const isRunning = (task: Task | null | undefined): boolean => task?.status === "IN_PROGRESS";

/** The databases of which a backup still has a dump. One that failed in part may have some. */
export function restorable({ sets }: Backup): string[] {
  return sets
    .filter(({ kind }) => kind === "database")
    .filter(({ files }) => files.at(-1)?.path ?? files.some(({ remote }) => remote))
    .map(({ name }) => name);
}
