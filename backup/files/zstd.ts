import { Buffer } from "node:buffer";
import { constants, zstdCompressSync, zstdDecompressSync } from "node:zlib";
import type { Bytes } from "../program.ts";
import { ByteReader } from "./byte_reader.ts";
import { ZstdThread } from "./zstd_thread.ts";

// Files are a series of independent frames, which `zstd -d` reads as one. Deno's streaming decoder
// is avoided: it takes a truncated file for a whole one, and ends the process on a damaged one.

export const ZSTD_MAGIC = 0xfd2fb528;
const FRAME_BYTES = 1024 * 1024;
/** What cannot be compressed grows by at most 1/256 (ZSTD_COMPRESSBOUND). */
const BUFFER_BYTES = FRAME_BYTES + FRAME_BYTES / 128;
const MAX_FRAME_BYTES = 64 * 1024 * 1024;

/**
 * At this level, with the longer matches that suit rows of text, a dump is a little smaller than
 * pg_dump's gzip makes it. At zstd's usual level 3 it is often a few percent larger. The window
 * and the table are small enough to stay in a core's cache.
 */
export const DEFAULT_LEVEL = 6;
const DEFAULT_TUNING = {
  [constants.ZSTD_c_minMatch]: 6,
  [constants.ZSTD_c_hashLog]: 15,
  [constants.ZSTD_c_windowLog]: 17,
};

/**
 * `source` must be a byte stream, such as a child's output. A frame's memory is used again as soon
 * as the next is asked for.
 */
export async function* compress(
  source: ReadableStream<Uint8Array>,
  level: number,
  threadCount: number,
): AsyncGenerator<Uint8Array> {
  const params = {
    [constants.ZSTD_c_compressionLevel]: level,
    [constants.ZSTD_c_checksumFlag]: 1,
    ...level === DEFAULT_LEVEL ? DEFAULT_TUNING : {},
  };
  const options = { params, chunkSize: FRAME_BYTES / 2 };
  await using cleanup = new AsyncDisposableStack();
  const reader = source.getReader({ mode: "byob" });
  cleanup.defer(() => reader.cancel());
  const threads: ZstdThread[] = [];
  const pending: Promise<Uint8Array<ArrayBuffer>>[] = [];
  let buffer = new ArrayBuffer(BUFFER_BYTES);
  for (let count = 0;; count++) {
    const room = new Uint8Array(buffer, 0, FRAME_BYTES);
    const { done, value } = await reader.read(room, { min: FRAME_BYTES });
    // A dump of one frame is not worth starting a thread.
    if (value?.length && done && count === 0) yield zstdCompressSync(value, options);
    else if (value?.length) {
      const thread = threads[count % threadCount] ??= cleanup.use(new ZstdThread());
      pending.push(thread.pack(value, options));
    }
    if (done) break;
    // Each thread has its next frame waiting, and the oldest frame's memory takes a new one.
    const oldest = pending.length < 2 * threadCount ? undefined : await pending.shift();
    buffer = oldest?.buffer ?? new ArrayBuffer(BUFFER_BYTES);
    if (oldest) yield oldest;
  }
  for (const frame of pending) yield await frame;
}

export async function* decompress(source: Bytes): AsyncGenerator<Uint8Array> {
  await using reader = new ByteReader(source);
  while ((await reader.peek(1)).length > 0) {
    const frame = await readFrame(reader);
    try {
      yield zstdDecompressSync(frame, { chunkSize: FRAME_BYTES, maxOutputLength: MAX_FRAME_BYTES });
    } catch (error) {
      throw error instanceof RangeError ? frameTooLarge() : error;
    }
  }
}

/** Finds the end of a frame from its headers (RFC 8878, section 3.1.1). */
async function readFrame(reader: ByteReader): Promise<Uint8Array> {
  const start = await reader.read(5);
  if (start.readUInt32LE() !== ZSTD_MAGIC) throw new Error("a zstd frame is damaged");
  const descriptor = start[4]!;
  const singleSegment = descriptor >> 5 & 1;
  const sizeBytes = [singleSegment, 2, 4, 8][descriptor >> 6]!;
  const dictionaryBytes = [0, 1, 2, 4][descriptor & 3]!;
  const parts = [start, await reader.read(1 - singleSegment + dictionaryBytes + sizeBytes)];
  for (let last = 0, total = 0; !last;) {
    const header = await reader.read(3);
    const fields = header.readUIntLE(0, 3);
    const repeatsOneByte = (fields >> 1 & 3) === 1;
    const block = await reader.read(repeatsOneByte ? 1 : fields >> 3);
    // The constant counts what holding a block costs, so that empty ones reach the limit too.
    if ((total += block.length + 256) > MAX_FRAME_BYTES) throw frameTooLarge();
    parts.push(header, block);
    last = fields & 1;
  }
  if (descriptor & 4) parts.push(await reader.read(4));
  return Buffer.concat(parts);
}

function frameTooLarge(): Error {
  return new Error("it has a zstd frame of more than 64 MiB; unpack it with zstd -d first");
}
