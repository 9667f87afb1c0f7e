import { Buffer } from "node:buffer";
import type { Current, Version } from "../definition.ts";
import { type FunctionStore, KEPT_VERSIONS } from "./store.ts";

/** For a service with no database in which it may write. */
export function createMemoryStore(): FunctionStore {
  const functions = new Map<string, { current: Current; versions: Version[] }>();
  let lastRevision = 0;
  const versionsOf = (id: string): Version[] => functions.get(id)?.versions ?? [];
  const set = (version: Version, versions: Version[]): Promise<Current> => {
    const current = { ...version, revision: ++lastRevision };
    functions.set(version.id, { current, versions });
    return Promise.resolve(current);
  };
  const isAt = (id: string, revision: number | undefined): boolean =>
    functions.get(id)?.current.revision === revision;

  return {
    revisions: () =>
      Promise.resolve(new Map([...functions].map(([id, { current }]) => [id, current.revision]))),
    currentOf: (ids) => Promise.resolve(ids.flatMap((id) => functions.get(id)?.current ?? [])),
    versions: (id) =>
      Promise.resolve(
        versionsOf(id).map(({ code, secrets, ...rest }) => ({
          ...rest,
          codeBytes: Buffer.byteLength(code),
          secretNames: secrets?.names ?? [],
        })),
      ),
    version: (id, number) => Promise.resolve(versionsOf(id).find((v) => v.version === number)),
    add(definition, revision, maxCount): Promise<Current | "conflict" | "full"> {
      if (!isAt(definition.id, revision)) return Promise.resolve("conflict");
      if (revision === undefined && functions.size >= maxCount) return Promise.resolve("full");
      const earlier = versionsOf(definition.id);
      const number = (earlier[0]?.version ?? 0) + 1;
      const version = { ...definition, version: number, deployedAt: new Date() };
      return set(version, [version, ...earlier].slice(0, KEPT_VERSIONS));
    },
    makeCurrent: (version, revision) =>
      isAt(version.id, revision)
        ? set(version, versionsOf(version.id))
        : Promise.resolve("conflict"),
    delete: (id) => Promise.resolve(functions.delete(id)),
  };
}
