import { Buffer } from "node:buffer";
import type { Bytes } from "../program.ts";
import { ByteReader } from "./byte_reader.ts";
import type { Cipher } from "./cipher.ts";
import { readFile } from "./staging.ts";
import { decompress, ZSTD_MAGIC } from "./zstd.ts";

export const KEY_NEEDED =
  "it is encrypted: give --cipher-private-key, --cipher-pass or PGBK_CIPHER_PASS";

export interface Reading {
  readonly cipher: Cipher | undefined;
  readonly signal: AbortSignal;
}

/** A file's bytes, decrypted if its name ends with `.age`. */
export async function* decrypted(path: string, reading: Reading): AsyncGenerator<Uint8Array> {
  const stored = readFile(path, reading.signal);
  if (!path.endsWith(".age")) return yield* stored;
  if (!reading.cipher?.canDecrypt) throw new Error(KEY_NEEDED);
  yield* reading.cipher.decrypt(stored);
}

/** What a file holds, decrypted and unpacked. Its first bytes tell how it is compressed. */
export async function* decoded(path: string, reading: Reading): AsyncGenerator<Uint8Array> {
  await using reader = new ByteReader(decrypted(path, reading));
  const magic = await reader.peek(4);
  if (magic.length === 4 && magic.readUInt32LE() === ZSTD_MAGIC) yield* decompress(reader.rest());
  else if (magic[0] === 0x1f && magic[1] === 0x8b) yield* gunzip(reader.rest());
  else yield* reader.rest();
}

/** For small files. */
export async function collect(content: Bytes): Promise<Buffer> {
  return Buffer.concat(await Array.fromAsync(content));
}

function gunzip(source: Bytes): AsyncIterable<Uint8Array> {
  // Small pieces, because each is unpacked whole and can grow a thousandfold.
  async function* pieces(): AsyncGenerator<Uint8Array<ArrayBuffer>> {
    for await (const chunk of source) {
      for (let at = 0; at < chunk.length; at += 16_384) {
        yield chunk.subarray(at, at + 16_384) as Uint8Array<ArrayBuffer>;
      }
    }
  }
  return ReadableStream.from(pieces()).pipeThrough(new DecompressionStream("gzip"));
}
