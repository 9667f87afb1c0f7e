import { join, resolve } from "node:path";
import type { Logger } from "../../foundation/log.ts";
import { causeOf, failure } from "../failure.ts";
import { exists, localStore } from "../files/local_store.ts";
import { databaseOf, isServerStem, layoutOf, stemOf } from "../files/names.ts";
import { type BackupSet, groupSets, type Store } from "../files/sets.ts";
import { sweepStaging } from "../files/staging.ts";
import type { Configuration } from "../options/configuration.ts";
import { suggest } from "../../foundation/suggest.ts";
import { openUploadStore } from "../stores/mod.ts";
import { carryOut, type PurgeContext } from "./purge.ts";
import type { RetentionEntry } from "./report.ts";
import { decideRetention } from "./retention.ts";
import { findDrops } from "./shrink_guard.ts";

export interface PurgeRequest {
  readonly configuration: Configuration;
  /** Databases that must have a set, or else nothing is purged. */
  readonly required: readonly string[];
  /** Sets the shrink guard aside. */
  readonly acceptShrink: boolean;
  readonly log: Logger;
  readonly signal: AbortSignal;
}

/** The outcome of `purge`, as `--json` prints it. */
export interface PurgeReport {
  readonly status: "COMPLETED" | "FAILED";
  readonly dryRun: boolean;
  readonly retention: readonly RetentionEntry[];
  readonly warnings: readonly string[];
  readonly error?: string;
}

/** Applies retention without a backup. It writes nothing, and so works on a full disk. */
export async function purgeBackups(request: PurgeRequest): Promise<PurgeReport> {
  const { configuration: { options }, log, signal } = request;
  const { root, folderOf } = layoutOf(resolve(options.backup_directory));
  using remote = options.purge_remote ? await openUploadStore(options, request) : undefined;
  if (!remote && !await exists(root)) {
    throw failure(
      "BACKUP_NOT_FOUND",
      `The backup directory ${root} does not exist: name another with -b.`,
    );
  }
  const dryRun = options.dry_run;
  const context: PurgeContext = {
    dryRun,
    now: new Date(),
    log,
    signal,
    retention: [],
    warnings: [],
  };
  const errors: string[] = [];
  const fail = (error: unknown): undefined => {
    signal.throwIfAborted();
    errors.push(`The purge failed: ${causeOf(error)}.`);
    log.error(errors.at(-1)!);
  };
  // Sets in other folders were moved there by someone, or belong to another configuration.
  const setsIn = async (store: Store): Promise<BackupSet[]> =>
    groupSets(await store.listAll()).filter(({ folder, stem }) => folder === folderOf(stem));
  const local = localStore(root);
  const found = new Map([[local, await setsIn(local)]]);
  if (remote) found.set(remote, await setsIn(remote).catch(fail) ?? []);
  refuseUnknown(request, [...found.values()].flat(), root);

  if (!dryRun) {
    await sweep(new Set([root, ...found.get(local)!.map(({ folder }) => join(root, folder))]), log);
  }
  for (const [store, sets] of found) {
    const byStem = Map.groupBy(
      sets.filter(({ stem }) => isSelected(stem, request)),
      (set) => set.stem,
    );
    try {
      for (const alike of byStem.values()) await purgeStem(store, alike, request, context);
    } catch (error) {
      fail(error);
    }
  }
  const { retention, warnings } = context;
  const error = errors.join(" ") || undefined;
  return { status: error ? "FAILED" : "COMPLETED", dryRun, retention, warnings, error };
}

/** A folder that was taken for a database's name must not cost the default folder its globals. */
function refuseUnknown({ required }: PurgeRequest, sets: readonly BackupSet[], root: string): void {
  const known = [...new Set(sets.map(({ stem }) => stem))].filter((stem) => !isServerStem(stem));
  const name = required.find((each) => !known.includes(stemOf(each)));
  if (name === undefined) return;
  const message = `There is no backup of ${JSON.stringify(name)} in ${root}` +
    `${suggest(name, known.map(databaseOf))}. To name a folder, use -b.`;
  throw failure("BACKUP_NOT_FOUND", message);
}

/** What a backup with the same options would purge. */
function isSelected(stem: string, { configuration: { options } }: PurgeRequest): boolean {
  if (isServerStem(stem)) return !options.dump_only;
  const among = (names: readonly string[]): boolean => names.map(stemOf).includes(stem);
  return (options.include_dbs.length === 0 || among(options.include_dbs)) &&
    !among(options.exclude_dbs);
}

function purgeStem(
  store: Store,
  sets: readonly BackupSet[],
  { configuration, acceptShrink }: PurgeRequest,
  context: PurgeContext,
): Promise<void> {
  const { stem } = sets[0]!;
  const { now } = context;
  const policy = isServerStem(stem)
    ? configuration.options
    : configuration.optionsFor(databaseOf(stem));
  const drops = policy.shrink_guard && !acceptShrink ? findDrops(sets, now) : [];
  return carryOut(store, decideRetention(sets, policy, { now, drops }), [], context);
}

async function sweep(folders: Iterable<string>, log: Logger): Promise<void> {
  for (const folder of folders) {
    for (const removed of await sweepStaging(folder)) {
      log.info(`Removed ${removed}, which a killed run left behind`);
    }
  }
}
