import { basename, join } from "node:path";
import { causeOf, failure } from "../failure.ts";
import type { Cipher } from "../files/cipher.ts";
import { type BackupSet, entryOf, type SetFile } from "../files/sets.ts";
import type { Programs } from "../server.ts";
import type { Logger } from "../../foundation/log.ts";

/** A set whose files are on this machine, under `root`. */
export interface LocalSet extends BackupSet {
  readonly root: string;
}

/** What verifying and restoring work with. */
export interface Recovery {
  readonly programs: Programs;
  readonly cipher: Cipher | undefined;
  readonly log: Logger;
  readonly signal: AbortSignal;
}

/** One copy of a dump or other output: a file, or a directory with its members. */
export interface Payload {
  readonly path: string;
  /** The paths of the members, for a directory. */
  readonly members: readonly string[] | undefined;
  readonly encrypted: boolean;
}

/** The copies that a set holds. One that needs no key comes first. */
export function payloadsOf(set: LocalSet, role: SetFile["role"]): Payload[] {
  const groups = Map.groupBy(
    set.files.filter((file) => file.role === role),
    (file) => `${Number(file.key.endsWith(".age"))}${entryOf(file)}`,
  );
  return [...groups.keys()].sort().map((group) => {
    const files = groups.get(group)!;
    const first = files[0]!;
    return {
      path: join(set.root, entryOf(first)),
      members: first.member ? files.map((file) => join(set.root, file.key)) : undefined,
      encrypted: first.key.endsWith(".age"),
    };
  });
}

/** Runs `work`, and blames its failure on the file at `path`. */
export async function blaming<T>(
  path: string,
  signal: AbortSignal,
  work: () => Promise<T>,
): Promise<T> {
  try {
    return await work();
  } catch (error) {
    signal.throwIfAborted();
    throw failure("VERIFY_FAILED", `${basename(path)} cannot be used: ${causeOf(error)}.`, error);
  }
}
