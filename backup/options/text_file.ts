import { Buffer } from "node:buffer";
import { HowdahError } from "../../foundation/error.ts";
import { causeOf } from "../failure.ts";

const LIMIT = 1024 * 1024;

/** A fault in a configuration file, with its place. */
export function faultAt(path: string, line: number, fault: string): HowdahError {
  return new HowdahError("INVALID_CONFIG", `${path}, line ${line}: ${fault}.`);
}

/** Reads a configuration file of up to 1 MiB. A pipe works too. */
export async function readTextFile(path: string): Promise<string> {
  const chunks: Uint8Array[] = [];
  let size = 0;
  try {
    for await (const chunk of (await Deno.open(path)).readable) {
      if ((size += chunk.length) > LIMIT) throw new Error("it is larger than 1 MiB");
      chunks.push(chunk);
    }
  } catch (cause) {
    const message = `The configuration file ${path} cannot be read: ${causeOf(cause)}.`;
    throw new HowdahError("INVALID_CONFIG", message, { cause });
  }
  return decodeText(Buffer.concat(chunks));
}

/** UTF-8, UTF-16 or Latin-1 with any line ends, as text with `\n`. */
export function decodeText(bytes: Uint8Array): string {
  let text: string;
  try {
    text = new TextDecoder(encodingOf(bytes), { fatal: true }).decode(bytes);
  } catch {
    const marked = bytes[0] === 0xef && bytes[1] === 0xbb && bytes[2] === 0xbf;
    text = new TextDecoder("windows-1252").decode(bytes.subarray(marked ? 3 : 0));
  }
  // Joined files have byte-order marks inside, and DOS editors end a file with Ctrl-Z.
  const end = text.endsWith("\x1a") ? -1 : undefined;
  return text.slice(0, end).replace(/\r\r?\n?/g, "\n").replace(/^\ufeff+/gm, "");
}

function encodingOf([first, second]: Uint8Array): string {
  if ((first === 0xff && second === 0xfe) || second === 0) return "utf-16le";
  return (first === 0xfe && second === 0xff) || first === 0 ? "utf-16be" : "utf-8";
}
