import { createHash } from "node:crypto";
import { join } from "node:path";
import { failure } from "../failure.ts";
import { type Checksum, formatChecksums, hashFile } from "../files/checksum.ts";
import { entriesOf } from "../files/local_store.ts";
import { type BackupSet, entryOf, groupSets } from "../files/sets.ts";
import {
  createFile,
  createStaging,
  directoryMode,
  readFile,
  setMode,
  type Staging,
  syncDirectory,
  syncFile,
  writeFile,
} from "../files/staging.ts";
import { allFinished } from "../limiter.ts";
import type { Options } from "../options/keys.ts";
import type { Bytes } from "../program.ts";
import type { Run } from "./context.ts";

/** Builds one set out of sight, with its encryption and checksums, and then shows it at once. */
export class SetWriter implements AsyncDisposable {
  readonly #run: Run;
  readonly #options: Options;
  readonly #staging: Staging;
  readonly #folder: string;
  readonly #prefix: string;
  /** Paths from the staging folder. */
  readonly #written: string[] = [];
  /** Once encrypted, an output with nothing in it would pass for a dump. */
  #hollow = false;

  private constructor(run: Run, options: Options, staging: Staging, stem: string, stamp: string) {
    this.#run = run;
    this.#options = options;
    this.#staging = staging;
    this.#folder = run.destination.folderOf(stem);
    this.#prefix = `${stem}_${stamp}`;
  }

  /** The caller holds the lock of `stem`. */
  static async open(run: Run, stem: string, options: Options): Promise<SetWriter> {
    const directory = await run.destination.prepare(stem);
    const stamp = await run.destination.stampFor(stem);
    return new SetWriter(run, options, await createStaging(directory), stem, stamp);
  }

  get path(): string {
    return this.#staging.path;
  }

  /** Encrypts, hashes and writes `content` in one pass. */
  async addStream(suffix: string, content: Bytes): Promise<void> {
    const name = `${this.#prefix}.${suffix}`;
    const { encrypt, encrypt_keep_source: keepSource } = this.#options;
    let size = 0;
    const counted = tapped(content, (chunk) => size += chunk.length);
    if (encrypt && !keepSource) await this.#encrypt(name, [name], () => counted);
    else {
      await this.#addChecksums(name, [await this.#write(name, counted)]);
      if (encrypt) await this.#encrypt(name, [name]);
    }
    this.#hollow ||= size === 0;
  }

  /** Lets a program write a file, or a directory if `suffix` is `d`. */
  async addWritten(suffix: string, write: (path: string) => Promise<void>): Promise<void> {
    const name = `${this.#prefix}.${suffix}`;
    const path = join(this.path, name);
    const { encrypt, encrypt_keep_source: keepSource, backup_file_mode: mode } = this.#options;
    if (suffix !== "d") (await createFile(path, mode)).close();
    await write(path);
    const files = suffix === "d"
      ? (await entriesOf(path)).map((entry) => `${name}/${entry.name}`).sort()
      : [name];
    if (!encrypt || keepSource) {
      const checksums: Checksum[] = [];
      for (const file of files) checksums.push(await this.#adopt(file));
      await this.#addChecksums(name, checksums);
    }
    if (encrypt) await this.#encrypt(name, files);
    if (suffix !== "d") return;
    if (encrypt && !keepSource) {
      for (const file of files) {
        await Deno.remove(join(this.path, file));
      }
    }
    await setMode(path, directoryMode(mode));
    await syncDirectory(path);
  }

  /** Gives the files their final names, the dump last. */
  async publish(): Promise<BackupSet> {
    const listing = this.#written.map((name) => ({
      key: this.#folder + name,
      size: Deno.statSync(join(this.path, name)).size,
    }));
    const [set] = groupSets(listing);
    if (this.#hollow || !set?.complete) throw failure("BACKUP_FAILED", "The dump is empty.");
    if (set.files.length < listing.length) {
      throw failure("BACKUP_FAILED", "pg_dump wrote a kind of file that Howdah does not know.");
    }
    this.#run.signal.throwIfAborted();
    // The last mention of a directory is its toc.dat, which sorts to the end.
    const entries = set.files.map((file) => entryOf(file).slice(this.#folder.length));
    await this.#staging.publish([...new Set(entries.reverse())].reverse());
    return set;
  }

  [Symbol.asyncDispose](): PromiseLike<void> {
    return this.#staging[Symbol.asyncDispose]();
  }

  async #encrypt(
    name: string,
    files: readonly string[],
    contentOf = (file: string): Bytes => readFile(join(this.path, file), this.#run.signal),
  ): Promise<void> {
    const checksums: Checksum[] = [];
    for (const file of files) {
      const sealed = freedAfterUse(this.#run.cipher!.encrypt(contentOf(file)));
      checksums.push(await this.#write(`${file}.age`, sealed));
    }
    await this.#addChecksums(`${name}.age`, checksums);
  }

  async #write(name: string, content: Bytes): Promise<Checksum> {
    const algorithm = this.#options.checksum_algorithm;
    const hash = algorithm === "none" ? undefined : createHash(algorithm);
    const hashed = tapped(content, (chunk) => hash?.update(chunk));
    await writeFile(join(this.path, name), hashed, this.#options.backup_file_mode);
    this.#written.push(name);
    return { path: name, digest: hash?.digest("hex") ?? "" };
  }

  /** pg_dump goes back to fill in offsets, so its files can be hashed only when it is done. */
  async #adopt(name: string): Promise<Checksum> {
    const path = join(this.path, name);
    const algorithm = this.#options.checksum_algorithm;
    await setMode(path, this.#options.backup_file_mode);
    const [digest] = await allFinished([
      algorithm === "none" ? "" : hashFile(path, algorithm, this.#run.signal),
      syncFile(path),
    ]);
    this.#written.push(name);
    return { path: name, digest };
  }

  async #addChecksums(name: string, checksums: readonly Checksum[]): Promise<void> {
    const algorithm = this.#options.checksum_algorithm;
    if (algorithm === "none") return;
    const text = new TextEncoder().encode(formatChecksums(checksums));
    await this.#write(`${name}.${algorithm}`, [text]);
  }
}

async function* tapped(
  content: Bytes,
  onChunk: (chunk: Uint8Array) => void,
): AsyncGenerator<Uint8Array> {
  for await (const chunk of content) {
    onChunk(chunk);
    yield chunk;
  }
}

/** The collector would let tens of megabytes pile up. Each chunk must have memory of its own. */
async function* freedAfterUse(content: Bytes): AsyncGenerator<Uint8Array> {
  for await (const chunk of content) {
    yield chunk;
    (chunk.buffer as ArrayBuffer).transfer(0);
  }
}
