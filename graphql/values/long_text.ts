import { Buffer } from "node:buffer";

/**
 * Text that may be too long to copy: a string, or its pieces, of which the long ones are UTF-8.
 * A string of 100 MB takes twice that once it has one character beyond Latin-1, and joining or
 * sending it copies it.
 */
export type LongText = string | readonly (string | Uint8Array)[];

/** The most that is handed on, and so copied, at a time. */
const CHUNK_BYTES = 65_536;

/** The texts, one after the other. No bytes are copied. */
export function joinTexts<Piece>(
  texts: readonly (string | readonly Piece[])[],
): string | readonly (string | Piece)[] {
  let joined = "";
  for (const text of texts) {
    if (typeof text !== "string") return texts.flat() as (string | Piece)[];
    joined += text;
  }
  return joined;
}

export function byteLengthOf(text: string | readonly (string | { byteLength: number })[]): number {
  return [text].flat().reduce<number>(
    (sum, piece) => sum + (typeof piece === "string" ? Buffer.byteLength(piece) : piece.byteLength),
    0,
  );
}

/** Its UTF-8, in chunks that may end inside a character. */
export function* chunksOf(text: LongText): Generator<Buffer> {
  for (const piece of [text].flat()) {
    const bytes = bytesOf(piece);
    for (let at = 0; at < bytes.length; at += CHUNK_BYTES) {
      yield bytes.subarray(at, at + CHUNK_BYTES);
    }
  }
}

export function stringOf(text: LongText): string {
  if (typeof text === "string") return text;
  return text.map((piece) => typeof piece === "string" ? piece : bytesOf(piece).toString()).join(
    "",
  );
}

function bytesOf(piece: string | Uint8Array): Buffer {
  return typeof piece === "string"
    ? Buffer.from(piece)
    : Buffer.from(piece.buffer, piece.byteOffset, piece.length);
}
