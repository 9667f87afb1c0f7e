import { Buffer, isUtf8 } from "node:buffer";
import { HowdahError } from "../../foundation/error.ts";
import type { Logger } from "../../foundation/log.ts";
import { causeOf } from "../failure.ts";

const LIMIT = 1024 * 1024;

/** A fault in a configuration file, with its place. */
export function faultAt(path: string, line: number, fault: string): HowdahError {
  return new HowdahError("INVALID_CONFIG", `${path}, line ${line}: ${fault}.`);
}

/** Reads a configuration file of up to 1 MiB. A pipe works too. */
export async function readTextFile(path: string, log: Logger): Promise<string> {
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
  const guessed: number[] = [];
  const text = decodeText(Buffer.concat(chunks), (line) => guessed.push(line));
  if (guessed.length > 0) {
    log.warn(`${path}, line ${guessed[0]}: this is not UTF-8, so it is read as Latin-1.`);
  }
  return text;
}

/**
 * UTF-8, UTF-16 or Latin-1 with any line ends, as text with `\n`. Any other code page looks like
 * Latin-1, so `onGuess` gets the number of each line, comments apart, that was taken for it.
 */
export function decodeText(bytes: Uint8Array, onGuess?: (line: number) => void): string {
  const encoding = encodingOf(bytes);
  const wide = encoding !== "utf-8";
  const raw = wide
    ? new TextDecoder(encoding).decode(bytes)
    : Buffer.from(bytes).toString("latin1");
  const latin1 = new TextDecoder("windows-1252");
  // DOS editors end a file with Ctrl-Z.
  const lines = raw.slice(0, raw.endsWith("\x1a") ? -1 : undefined).split(/\r\r?\n?|\n/);
  // Files that were joined have several marks.
  return lines.map((line, index) => {
    if (wide) return line.replace(/^\ufeff+/, "");
    const content = line.replace(/^(\xef\xbb\xbf)+/, "");
    if (!isUtf8(Buffer.from(content, "latin1")) && !/^\s*[#;]/.test(content)) onGuess?.(index + 1);
    // One stray byte says nothing about the other characters.
    return content.replace(/[\x80-\xff]+/g, (run) => {
      const bytes = Buffer.from(run, "latin1");
      return isUtf8(bytes) ? bytes.toString() : latin1.decode(bytes);
    });
  }).join("\n");
}

function encodingOf([first, second]: Uint8Array): string {
  if ((first === 0xff && second === 0xfe) || second === 0) return "utf-16le";
  return (first === 0xfe && second === 0xff) || first === 0 ? "utf-16be" : "utf-8";
}
