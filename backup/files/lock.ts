import { ignoreMissing } from "./local_store.ts";

/** Takes an flock on `path`, or returns `undefined` if another holds it. Release removes the file. */
export async function tryLock(path: string): Promise<AsyncDisposable | undefined> {
  for (;;) {
    const file = await openLockFile(path);
    let held = false;
    try {
      if (!await file.tryLock(true)) return undefined;
      // The last holder may have removed the file between our open and our lock.
      held = (await Deno.stat(path).catch(ignoreMissing))?.ino === (await file.stat()).ino;
    } finally {
      if (!held) file.close();
    }
    if (!held) continue;
    return {
      async [Symbol.asyncDispose](): Promise<void> {
        await Deno.remove(path).catch(() => {});
        file.close();
      },
    };
  }
}

/** NFS locks need a file open for writing, but another user's leftover can only be read. */
async function openLockFile(path: string): Promise<Deno.FsFile> {
  try {
    return await Deno.open(path, { write: true, create: true, mode: 0o644 });
  } catch (error) {
    return await Deno.open(path).catch(() => Promise.reject(error));
  }
}
