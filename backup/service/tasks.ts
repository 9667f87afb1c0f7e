import { HowdahError } from "../../foundation/error.ts";
import type { LogFields, Logger } from "../../foundation/log.ts";
import { causeOf } from "../failure.ts";
import { exists } from "../files/local_store.ts";
import { parseFileName } from "../files/names.ts";
import { setKey } from "../files/sets.ts";
import type { Configuration } from "../options/configuration.ts";
import { type VerifiedSet, verifyBackups } from "../recovery/inspect.ts";
import type { Omission } from "../recovery/problems.ts";
import { restoreBackup, type RestoreRequest } from "../recovery/restore.ts";
import { Progress } from "../run/progress.ts";
import type { ReportedFile, RunReport, SetReport } from "../run/report.ts";
import { type BackupRequest, runBackup } from "../run/run.ts";
import { type BackupDetail, HISTORY, type Job, type JobStore } from "./job.ts";
import type { Task } from "./job_runner.ts";
import { locationOf } from "./view.ts";

export interface Context {
  readonly configuration: Configuration;
  readonly log: Logger;
}

interface RestoreDetail {
  readonly database: string;
  readonly to: string;
  readonly skipped?: readonly Omission[];
  readonly failed?: readonly Omission[];
}

/** Of each list. Every listing of backups carries them. */
const MAX_OMISSIONS = 100;

export function backupTask(
  origin: Pick<BackupDetail, "projectId" | "type">,
  { configuration, log, fire, store }: Context & Pick<BackupRequest, "fire"> & { store: JobStore },
): Task<BackupDetail> {
  const progress = new Progress();
  const { include_dbs: named, exclude_dbs: excluded } = configuration.options;
  const databases = [...new Set(named).difference(new Set(excluded))];
  if (databases.length === 0) {
    throw new HowdahError("NOTHING_SELECTED", "BACKUP_CONFIG excludes every selected database.");
  }
  const detail: BackupDetail = { ...origin, databases, sets: [], hooks: {} };
  return {
    kind: "backup",
    detail,
    interim: async () => ({ ...detail, progress: await progress.snapshot() }),
    async work(id, signal): Promise<{ detail: BackupDetail; error?: string }> {
      const request = { id, configuration, fire, progress, log: tagged(log, { backupId: id }) };
      const { sets, hooks, retention, warnings, error } = await runBackup({ ...request, signal });
      await notePurged(store, retention).catch(() => log.warn("The purge was not recorded."));
      return { detail: { ...detail, sets, warnings, hooks: abridged(hooks) }, error };
    },
  };
}

export function verifyTask(
  backup: Job<BackupDetail>,
  { configuration: { options }, log }: Context,
): Task<{ sets: readonly VerifiedSet[] }> {
  const stored = storedSets(backup);
  // A service that holds only the public key cannot read its own backups.
  const checksumsOnly = options.encrypt && !options.encrypt_keep_source &&
    !options.cipher_pass && !options.cipher_private_key;
  const sets: VerifiedSet[] = [];
  return {
    kind: "verify",
    backupId: backup.id,
    detail: { sets },
    async work(_, signal): Promise<{ detail: { sets: VerifiedSet[] }; error?: string }> {
      const paths = await Promise.all(stored.map(reachable));
      for await (const set of verifyBackups(paths, options, { log, signal, checksumsOnly })) {
        sets.push(set);
      }
      const error = sets.flatMap((set) => set.error ?? []).join(" ") || undefined;
      return { detail: { sets }, error };
    },
  };
}

export function restoreTask(
  backup: Job<BackupDetail>,
  request: Pick<RestoreRequest, "database" | "to" | "noOwner" | "keepGoing">,
  { configuration, log }: Context,
): Task<RestoreDetail> {
  const set = dumpOf(backup, request.database);
  const detail = { database: set.name, to: request.to };
  return {
    kind: "restore",
    backupId: backup.id,
    detail,
    async work(_, signal): Promise<{ detail: RestoreDetail; error?: string }> {
      const context = { log: tagged(log, { backupId: backup.id }), signal };
      const { to, noOwner, keepGoing } = request;
      const offers = { noOwner: "noOwner", keepGoing: "keepGoing" };
      try {
        const wanted = { path: await reachable(set), to, noOwner, keepGoing, offers };
        const { skipped, failed, error } = await restoreBackup(wanted, configuration, context);
        const some = (all: readonly Omission[]): Omission[] => all.slice(0, MAX_OMISSIONS);
        return { detail: { ...detail, skipped: some(skipped), failed: some(failed) }, error };
      } catch (error) {
        // The status says that much.
        return { detail, error: `${causeOf(error).replace(/^The restore failed: /, "")}.` };
      }
    },
  };
}

/** The backup's dump of `database`, or its only one. */
export function dumpOf(backup: Job<BackupDetail>, database: string | undefined): SetReport {
  const dumps = storedSets(backup).filter(({ kind }) => kind === "database");
  const only = backup.detail.databases.length === 1 ? backup.detail.databases[0] : undefined;
  const set = dumps.find(({ name }) => name === (database ?? only));
  if (set === undefined) {
    const names = dumps.map(({ name }) => JSON.stringify(name)).join(", ");
    throw new HowdahError("INVALID_REQUEST", `database: this backup holds ${names}.`);
  }
  return set;
}

/** A function may return megabytes, which every listing of backups would then carry. */
function abridged(hooks: RunReport["hooks"]): RunReport["hooks"] {
  const fits = (result: unknown): boolean => (JSON.stringify(result)?.length ?? 0) <= 16_384;
  return Object.fromEntries(
    Object.entries(hooks).map(([event, results]) => [
      event,
      results?.map((each) => fits(each.result) ? each : { ...each, result: undefined }),
    ]),
  );
}

function storedSets({ status, detail }: Job<BackupDetail>): SetReport[] {
  if (status === "IN_PROGRESS") {
    throw new HowdahError("BACKUP_IN_PROGRESS", "This backup is still running.", { status: 409 });
  }
  const sets = detail.sets.filter((set) => locationOf(set) !== undefined);
  if (sets.some(({ kind }) => kind === "database")) return sets;
  const message = "This backup has no dump: it failed, or it has been purged.";
  throw new HowdahError("BACKUP_GONE", message, { status: 410 });
}

/** Another replica, or an earlier pod, may have had the directory to itself. */
export async function reachable(set: SetReport): Promise<string> {
  const location = locationOf(set)!;
  const remote = set.files.findLast((file) => file.remote)?.remote;
  return remote !== undefined && !await exists(location) ? remote : location;
}

/** Takes the places that retention has emptied out of the records of earlier backups. */
async function notePurged(store: JobStore, retention: RunReport["retention"]): Promise<void> {
  const setOf = (location: string): string | undefined => {
    const name = parseFileName(location) ?? parseFileName(`${location}/toc.dat`);
    return name && setKey(name);
  };
  const gone = new Set(
    retention.filter(({ action }) => action === "delete").flatMap(({ path }) => setOf(path) ?? []),
  );
  if (gone.size === 0) return;
  const isGone = (location: string | undefined): boolean => gone.has(setOf(location ?? "") ?? "");
  const remaining = ({ path, remote, size }: ReportedFile): ReportedFile => ({
    path: isGone(path) ? undefined : path,
    remote: isGone(remote) ? undefined : remote,
    size,
  });
  for (const job of await store.backups({ limit: HISTORY })) {
    const files = job.detail.sets.flatMap((set) => set.files);
    if (!files.some(({ path, remote }) => isGone(path) || isGone(remote))) continue;
    const sets = job.detail.sets.map((set) => ({ ...set, files: set.files.map(remaining) }));
    await store.update({ ...job, detail: { ...job.detail, sets } });
  }
}

export function tagged(log: Logger, fields: LogFields): Logger {
  const at = (level: keyof Logger) => (message: string): void => log[level](message, fields);
  return { debug: at("debug"), info: at("info"), warn: at("warn"), error: at("error") };
}
