import { join } from "node:path";
import { failure } from "../failure.ts";
import type { Bytes } from "../program.ts";
import { entriesOf, exists, ignoreMissing } from "./local_store.ts";

const STAGING_NAME = /^\.howdah-[0-9a-f]+\.partial$/;
const LOCK = ".lock";
const NEW_LOCK = ".lock.new";

/** A hidden folder that only its owner can enter, where files stay until they are whole. */
export interface Staging extends AsyncDisposable {
  readonly path: string;
  /** Moves entries, which must be synced, to the parent in the order given. Replaces nothing. */
  publish(names: readonly string[]): Promise<void>;
}

/** The folder holds an flock for as long as its process lives; `sweepStaging` relies on that. */
export async function createStaging(parent: string, attempts = 5): Promise<Staging> {
  const path = await Deno.makeTempDir({ dir: parent, prefix: ".howdah-", suffix: ".partial" });
  let lock: Deno.FsFile | undefined;
  const dispose = async (): Promise<void> => {
    // Closed first: NFS cannot remove a folder that holds an open file.
    lock?.close();
    await Deno.remove(path, { recursive: true }).catch(() => {});
  };
  try {
    // The lock gets its name once it is held, so that no sweep can take it first.
    lock = await Deno.open(join(path, NEW_LOCK), { write: true, createNew: true });
    await lock.lock(true);
    await Deno.rename(join(path, NEW_LOCK), join(path, LOCK));
  } catch (error) {
    await dispose();
    // A sweep cannot tell a folder that has no lock yet from one whose process died at that point.
    if (error instanceof Deno.errors.NotFound && attempts > 1) {
      return await createStaging(parent, attempts - 1);
    }
    throw error;
  }
  return {
    path,
    async publish(names): Promise<void> {
      for (const target of names.map((name) => join(parent, name))) {
        if (await exists(target)) throw failure("FILE_EXISTS", `${target} exists already.`);
      }
      for (const name of names) await Deno.rename(join(path, name), join(parent, name));
      await syncDirectory(parent);
    },
    [Symbol.asyncDispose]: dispose,
  };
}

/** Removes the staging folders in `parent` whose process has died, and returns their paths. */
export async function sweepStaging(parent: string): Promise<string[]> {
  const removed: string[] = [];
  for (const entry of await entriesOf(parent)) {
    if (!entry.isDirectory || !STAGING_NAME.test(entry.name)) continue;
    const path = join(parent, entry.name);
    try {
      if (await removeIfAbandoned(path)) removed.push(path);
    } catch {
      // It is another user's, its process has just locked it, or another sweep was quicker.
    }
  }
  return removed;
}

async function removeIfAbandoned(path: string): Promise<boolean> {
  // Listed first: whatever is written comes after the lock has its name.
  const used = (await entriesOf(path)).some(({ name }) => name !== NEW_LOCK);
  if (await exists(join(path, LOCK))) {
    using lock = await Deno.open(join(path, LOCK), { write: true });
    if (!await lock.tryLock(true)) return false;
  } else if (!used) {
    // This either fails, or makes a process that is still starting try again elsewhere.
    await Deno.remove(join(path, NEW_LOCK)).catch(ignoreMissing);
    await Deno.remove(path);
    return true;
  }
  await Deno.remove(path, { recursive: true });
  return true;
}

/** Never replaces a file. A `mode` of `null` leaves the mode to the umask. */
export function createFile(path: string, mode: number | null): Promise<Deno.FsFile> {
  // The owner can write whatever the final mode, so that pg_dump can open the file again.
  return Deno.open(path, { write: true, createNew: true, mode: (mode ?? 0o666) | 0o200 });
}

/** Writes a new file and syncs it. */
export async function writeFile(path: string, content: Bytes, mode: number | null): Promise<void> {
  using file = await createFile(path, mode);
  await setMode(path, mode);
  for await (const chunk of content) {
    for (let done = 0; done < chunk.length;) done += await file.write(chunk.subarray(done));
  }
  await file.sync();
}

/** Sets the mode whatever the umask. Shares with fixed modes refuse that, which is no fault. */
export async function setMode(path: string, mode: number | null): Promise<void> {
  if (mode === null) return;
  await Deno.chmod(path, mode).catch((error) => {
    if (!/EPERM|ENOTSUP|ENOSYS/.test(error.code)) throw error;
  });
}

/** Whoever may read the files may enter their directory, and its owner may change it. */
export function directoryMode(fileMode: number | null): number | null {
  return fileMode === null ? null : 0o700 | fileMode | (fileMode & 0o044) >> 2;
}

export async function syncFile(path: string): Promise<void> {
  using file = await Deno.open(path);
  await file.sync();
}

export async function syncDirectory(path: string): Promise<void> {
  await syncFile(path).catch((error) => {
    // Some file systems cannot sync a directory.
    if (!/EINVAL|EBADF|ENOTSUP/.test(error.code)) throw error;
  });
}

export async function* readFile(path: string, signal?: AbortSignal): AsyncGenerator<Uint8Array> {
  using file = await Deno.open(path);
  for (;;) {
    signal?.throwIfAborted();
    const chunk = new Uint8Array(256 * 1024);
    const length = await file.read(chunk);
    if (length === null) return;
    yield chunk.subarray(0, length);
  }
}
