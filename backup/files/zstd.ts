import { Buffer } from "node:buffer";
import { constants, zstdCompressSync, zstdDecompressSync } from "node:zlib";
import type { Bytes } from "../program.ts";
import { ByteReader } from "./byte_reader.ts";

// Files are a series of independent frames, which `zstd -d` reads as one. Deno's streaming decoder
// is avoided: it takes a truncated file for a whole one, and ends the process on a damaged one.

export const ZSTD_MAGIC = 0xfd2fb528;
const FRAME_BYTES = 1024 * 1024;
const MAX_FRAME_BYTES = 64 * 1024 * 1024;

/**
 * At this level, with the longer matches that suit rows of text, a dump is a little smaller than
 * pg_dump's gzip makes it. At zstd's usual level 3 it is often a few percent larger.
 */
export const DEFAULT_LEVEL = 6;
const DEFAULT_TUNING = { [constants.ZSTD_c_minMatch]: 6, [constants.ZSTD_c_hashLog]: 16 };

/** `source` must be a byte stream, such as a child's output. */
export async function* compress(
  source: ReadableStream<Uint8Array>,
  level: number,
): AsyncGenerator<Uint8Array> {
  const params = {
    [constants.ZSTD_c_compressionLevel]: level,
    [constants.ZSTD_c_checksumFlag]: 1,
    ...level === DEFAULT_LEVEL ? DEFAULT_TUNING : {},
  };
  const reader = source.getReader({ mode: "byob" });
  let buffer = new ArrayBuffer(FRAME_BYTES);
  try {
    for (;;) {
      const { done, value } = await reader.read(new Uint8Array(buffer), { min: FRAME_BYTES });
      if (value?.length) yield zstdCompressSync(value, { params, chunkSize: FRAME_BYTES / 2 });
      if (done) return;
      buffer = value.buffer;
    }
  } finally {
    await reader.cancel();
  }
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
