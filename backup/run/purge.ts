import { type BackupSet, groupSets, mainKey, removeFiles, type Store } from "../files/sets.ts";
import type { Run } from "./context.ts";
import type { RetentionEntry } from "./report.ts";
import { decideRetention, type Policy } from "./retention.ts";

/** A set that this run made in full, which is what permits the purge of its older fellows. */
export interface Fresh {
  readonly set: BackupSet;
  readonly policy: Policy;
}

/** Applies retention to one store, and reports each decision as it is carried out. */
export async function purge(
  store: Store,
  fresh: readonly Fresh[],
  { log, signal, startedAt, configuration }: Run,
  report: (entry: RetentionEntry) => void,
): Promise<void> {
  const dryRun = configuration.options.dry_run;
  for (const [folder, group] of Map.groupBy(fresh, ({ set }) => set.folder)) {
    const listing = await store.listFolder(folder, new Set(group.map(({ set }) => set.stem)));
    // A dry run decides as if it had written its own sets.
    if (dryRun) listing.push(...group.flatMap(({ set }) => set.files));
    const found = groupSets(listing).filter((set) => set.folder === folder);
    const byStem = Map.groupBy(found, (set) => set.stem);
    for (const { set: current, policy } of group) {
      const moment = { current: current.stamp, now: startedAt };
      for (const decision of decideRetention(byStem.get(current.stem) ?? [], policy, moment)) {
        const { set, keep, reason } = decision;
        const path = store.locate(mainKey(set));
        signal.throwIfAborted();
        if (dryRun) log.info(`Would ${keep ? "keep" : "delete"} ${path}: ${reason}`);
        else if (keep) log.debug(`Keeping ${path}: ${reason}`);
        else {
          log.info(`Deleting ${path}: ${reason}`);
          await removeFiles(store, set.files);
        }
        report({ path, action: keep ? "keep" : "delete", reason });
      }
    }
  }
}
