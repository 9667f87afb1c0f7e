import type { Feature } from "../foundation/feature.ts";
import type { Finding } from "../foundation/finding.ts";
import type { BackupCheckOptions } from "./checks/mod.ts";
import type * as Rows from "./rows/mod.ts";
import type { BackupServiceOptions } from "./service/service.ts";

export { describeLockWait } from "./dump/mod.ts";
export { causeOf } from "./failure.ts";
export { formatStamp, layoutOf } from "./files/names.ts";
export {
  type ConfigFile,
  DEFAULT_CONFIG_PATH,
  defaultConfig,
  NO_CONFIG,
  readConfig,
} from "./options/config_file.ts";
export {
  choosesServer,
  type Configuration,
  configure,
  invalidOption,
} from "./options/configuration.ts";
export * from "./options/keys.ts";
export { convertLegacyConfig } from "./options/legacy.ts";
export { suggest } from "../foundation/suggest.ts";
export { readTextFile } from "./options/text_file.ts";
export { listBackups, type VerifiedSet, verifyBackups } from "./recovery/inspect.ts";
export { restoreBackup } from "./recovery/restore.ts";
export type { Diff } from "./rows/diff.ts";
export type { DifferingRow } from "./rows/listing.ts";
export {
  counted,
  DEFAULT_LIMIT,
  describeConflict,
  describeKey,
  describeValue,
  ROW_KINDS,
  type RowsContext,
  type RowsRequest,
} from "./rows/report.ts";
export { Progress, type ProgressSnapshot } from "./run/progress.ts";
export type { HookResult } from "./run/report.ts";
export { purgeBackups } from "./run/purge_alone.ts";
export { type BackupRequest, runBackup } from "./run/run.ts";
export { BACKUP_SETTINGS } from "./service/settings.ts";
export { probeStore, type StoreProbe } from "./stores/mod.ts";
export { decryptFiles, downloadFiles, listRemote } from "./transfer.ts";

/** The routes and the schedule. Loaded here, so that the commands do not pay for HTTP. */
export async function startBackups(options: BackupServiceOptions): Promise<Feature> {
  return await (await import("./service/service.ts")).startService(options);
}

/** Loaded here, like `recoverRows`, so that a backup does not pay for it. */
export const diffBackup: typeof Rows.diffBackup = async (...args) =>
  await (await import("./rows/mod.ts")).diffBackup(...args);

export const recoverRows: typeof Rows.recoverRows = async (...args) =>
  await (await import("./rows/mod.ts")).recoverRows(...args);

export type { BackupCheckOptions };

/** The part of `doctor` that concerns backups. */
export async function checkBackups(options: BackupCheckOptions): Promise<Finding[]> {
  return await (await import("./checks/mod.ts")).checkBackups(options);
}
