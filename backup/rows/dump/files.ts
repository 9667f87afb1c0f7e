import { basename } from "node:path";
import { failure } from "../../failure.ts";
import { KEY_NEEDED } from "../../files/decode.ts";
import { type BackupSet, mainKey, sizeOf } from "../../files/sets.ts";
import { blaming, type LocalSet, payloadsOf, type Recovery } from "../../recovery/local_set.ts";
import { type OpenDump, openDump } from "../../recovery/open_dump.ts";
import type { Source } from "../../recovery/source.ts";
import { requireComplete, verifyChecksums } from "../../recovery/verify.ts";

/** Up to this size, a dump is fetched whole and held against its checksum whatever is read of it. */
const SMALL_BYTES = 64 * 1024 * 1024;

/** The files of one set, of which as few as possible are fetched and read. */
export class DumpFiles implements AsyncDisposable {
  #whole: (LocalSet & AsyncDisposable) | undefined;

  constructor(
    private readonly source: Source,
    private readonly set: BackupSet,
    private readonly recovery: Recovery,
  ) {
    requireComplete(set);
  }

  /** Opens the dump. Of a directory, only the entries `ids` can then be read. */
  async use<Result>(
    ids: readonly number[],
    read: (dump: OpenDump) => Promise<Result>,
  ): Promise<Result> {
    const wanted = new Set(["toc", ...ids.map(String)]);
    const narrowed = <Set extends BackupSet>(set: Set): Set => ({
      ...set,
      files: set.files.filter(({ role, member }) =>
        role === "content" && (member === undefined || wanted.has(member.split(".")[0]!))
      ),
    });
    await using part = this.#isLargeDirectory()
      ? await this.source.fetch(narrowed(this.set))
      : undefined;
    const payload = payloadsOf(part ?? narrowed(await this.#fetchWhole()), "content")[0]!;
    const { signal, cipher } = this.recovery;
    if (payload.encrypted && !cipher?.canDecrypt) {
      throw failure("VERIFY_FAILED", `${this.#name} cannot be read, because ${KEY_NEEDED}.`);
    }
    await using dump = await blaming(payload.path, signal, () => openDump(payload, this.recovery));
    return await read(dump);
  }

  /**
   * Hashing a large archive would cost more than all the rest. Where it is `compressed` or
   * encrypted, damage to the rows that are read shows when they are decoded.
   */
  async verify(format: OpenDump["format"], compressed: boolean): Promise<void> {
    const selfChecking = format === "custom" && (compressed || this.#name.endsWith(".age"));
    if (this.#isLargeDirectory() || (selfChecking && this.#isLarge)) return;
    await verifyChecksums(await this.#fetchWhole(), this.recovery.signal);
  }

  get #name(): string {
    return basename(mainKey(this.set));
  }

  get #isLarge(): boolean {
    return sizeOf(this.set.files) > SMALL_BYTES;
  }

  #isLargeDirectory(): boolean {
    const selfChecking = /\.dat\.(gz|lz4|zst|age)/;
    return this.#isLarge && this.set.files.some(({ member }) => selfChecking.test(member ?? ""));
  }

  async #fetchWhole(): Promise<LocalSet> {
    return this.#whole ??= await this.source.fetch(this.set);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.#whole?.[Symbol.asyncDispose]();
  }
}
