import { pause } from "../../foundation/steps.ts";
import { chunksOf, type LongText, stringOf } from "./long_text.ts";

/** How many chunks of stored text are decoded before other work has a turn. */
const CHUNKS_AT_ONCE = 16;

/** UTF-8 that is kept elsewhere, and fetched as it is sent. A chunk holds whole characters. */
export interface StoredText {
  readonly byteLength: number;
  readonly chunkCount: number;
  chunk(index: number): Promise<Uint8Array>;
}

/** A `LongText` that may also have stored pieces. */
export type Answer = string | readonly (string | Uint8Array | StoredText)[];

function isStored(piece: Answer[number]): piece is StoredText {
  return typeof piece === "object" && "chunk" in piece;
}

export function withoutStored(answer: Answer): LongText {
  return typeof answer === "string" ? answer : answer.map((piece) => isStored(piece) ? "" : piece);
}

export async function* streamOf(answer: Answer): AsyncGenerator<Uint8Array> {
  for (const piece of [answer].flat()) {
    if (!isStored(piece)) yield* chunksOf([piece]);
    else for (let index = 0; index < piece.chunkCount; index++) yield await piece.chunk(index);
  }
}

export function wholeText(answer: Answer): string | Promise<string> {
  return typeof answer === "string" ? answer : gather(answer);
}

async function gather(pieces: Exclude<Answer, string>): Promise<string> {
  let text = "";
  for (const piece of pieces) {
    if (!isStored(piece)) text += stringOf([piece]);
    else {
      for (let index = 0; index < piece.chunkCount; index++) {
        if (index % CHUNKS_AT_ONCE === 0) await pause();
        text += stringOf([await piece.chunk(index)]);
      }
    }
  }
  return text;
}
