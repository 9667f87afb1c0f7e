import type { Current, Definition, Version } from "../definition.ts";

/** How many versions of a function are kept. */
export const KEPT_VERSIONS = 20;

export interface VersionSummary extends Omit<Version, "code" | "secrets"> {
  readonly codeBytes: number;
  readonly secretNames: readonly string[];
}

/**
 * Where functions are kept. A write names the revision on which it builds (`undefined` for a new
 * function), and answers `conflict` if another replica has changed the function since.
 */
export interface FunctionStore {
  /** The revision of every function. */
  revisions(): Promise<Map<string, number>>;
  currentOf(ids: readonly string[]): Promise<Current[]>;
  /** Newest first. */
  versions(id: string): Promise<VersionSummary[]>;
  version(id: string, version: number): Promise<Version | undefined>;
  /** Adds a version and makes it current. `full`: there are `maxCount` functions already. */
  add(
    definition: Definition,
    revision: number | undefined,
    maxCount: number,
  ): Promise<Current | "conflict" | "full">;
  makeCurrent(version: Version, revision: number): Promise<Current | "conflict">;
  /** Returns whether the function existed. */
  delete(id: string): Promise<boolean>;
}
