import { Buffer } from "node:buffer";
import { deflateSync, zstdCompressSync, zstdDecompressSync } from "node:zlib";
import type { Bytes } from "../program.ts";
import { ByteReader } from "./byte_reader.ts";
import { ChunkJoiner } from "./chunk_joiner.ts";
import { candidatesFor, type ZstdLevel } from "./zstd_levels.ts";
import { type Chunk, createPacker } from "./zstd_packer.ts";
import { ZstdThread } from "./zstd_thread.ts";

// Files are a series of independent frames, which `zstd -d` reads as one. Deno's streaming decoder
// is avoided: it takes a truncated file for a whole one, and ends the process on a damaged one.

export const ZSTD_MAGIC = 0xfd2fb528;
const FRAME_BYTES = 1024 * 1024;
/** What cannot be compressed grows by at most 1/256 (ZSTD_COMPRESSBOUND). */
const BUFFER_BYTES = FRAME_BYTES + FRAME_BYTES / 128;
const MAX_FRAME_BYTES = 64 * 1024 * 1024;

/**
 * Compresses pg_dump's output, which must be a byte stream. A frame's memory is used again as soon
 * as the next is asked for.
 */
export async function* compress(
  source: ReadableStream<Uint8Array>,
  level: ZstdLevel,
  threadCount: number,
): AsyncGenerator<Uint8Array> {
  const candidates = candidatesFor(level);
  const joiner = new ChunkJoiner();
  await using cleanup = new AsyncDisposableStack();
  const reader = source.getReader({ mode: "byob" });
  cleanup.defer(() => reader.cancel());
  const threads: ZstdThread[] = [];
  const pending: Promise<Chunk>[] = [];
  let buffer = new ArrayBuffer(BUFFER_BYTES);
  for (let count = 0;; count++) {
    const room = new Uint8Array(buffer, 0, FRAME_BYTES);
    const { done, value } = await reader.read(room, { min: FRAME_BYTES });
    if (value?.length) {
      const content = value.subarray(0, joiner.rewrite(value));
      // A dump of one frame is not worth starting a thread.
      if (done && count === 0) {
        yield createPacker({ deflateSync, zstdCompressSync }, candidates)(content);
      } else {
        const thread = threads[count % threadCount] ??= cleanup.use(new ZstdThread(candidates));
        pending.push(thread.pack(content));
      }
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
