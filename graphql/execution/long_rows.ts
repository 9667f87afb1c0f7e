import type { Buffer } from "node:buffer";
import type { ConnectOptions } from "../../postgres/mod.ts";
import type { Job } from "../compiler.ts";
import type { LongText } from "../values/long_text.ts";

const TEXT = 25;
/**
 * The driver gathers a row that is longer than one read from the socket (64 KB) in a buffer of its
 * own, which it never uses again. Shorter rows may lie in a buffer that the next read overwrites.
 */
const LONG_ROW_BYTES = 262_144;

/** Several times as quick as `Buffer`'s, on text that is not all ASCII. */
const UTF8 = new TextDecoder("utf-8", { ignoreBOM: true });

/** A column of a result: a `Buffer` of UTF-8 if its row is long. */
export type ResultColumn = string | Buffer;

/** The driver's `types` option that leaves the text columns of a long row as the bytes that came. */
export const LONG_ROWS_AS_BYTES: ConnectOptions["types"] = {
  text: {
    from: [TEXT],
    parse: (text: string): ResultColumn => text,
    decode: (row: Buffer, start: number, end: number): ResultColumn =>
      row.length < LONG_ROW_BYTES
        ? UTF8.decode(new Uint8Array(row.buffer, row.byteOffset + start, end - start))
        : row.subarray(start, end),
  } as never,
};

/** JSON text never holds this character unescaped. */
const GAP = "\0";

/** The JSON text of `data`, in which the columns that are bytes stay as they are. */
export function assembleAround(job: Job, columns: readonly ResultColumn[]): LongText {
  if (columns.every((column) => typeof column === "string")) return job.assemble(columns);
  const long = columns.filter((column) => typeof column !== "string");
  return job.assemble(columns.map((column) => typeof column === "string" ? column : GAP))
    .split(GAP).flatMap((text, index) => index === 0 ? [text] : [long[index - 1]!, text]);
}
