import { Buffer } from "node:buffer";
import { ScriptLexer, type TextPiece } from "./script_lexer.ts";

type Bytes = AsyncIterable<Uint8Array> | Iterable<Uint8Array>;

/** A part of a psql script. Text is Latin-1, so its bytes pass unchanged whatever their encoding. */
export type Piece =
  | TextPiece
  /** `rows` ends with the line `\.`. What is not read of it before the next piece is passed over. */
  | { readonly kind: "copy"; readonly text: string; readonly rows: AsyncIterable<Uint8Array> };

const END_OF_ROWS = /^\\\.\r?\n?$/;

/**
 * Splits a script where psql would. Only what stands between statements is a comment or a command,
 * so nothing in a string, a function's body or a table's rows is ever taken for one.
 */
export async function* splitScript(script: Bytes): AsyncGenerator<Piece> {
  await using input = new Input(script);
  const lexer = new ScriptLexer();
  let line = (await input.line())?.replace(/^\xef\xbb\xbf/, "");
  for (; line !== undefined; line = await input.line()) {
    for (const piece of lexer.read(line)) {
      if (piece.kind === "statement" && /^COPY\s.*\sFROM\s+stdin\b[^"]*$/is.test(piece.text)) {
        input.inRows = true;
        yield { kind: "copy", text: piece.text, rows: input.rows() };
        for await (const _ of input.rows());
      } else yield piece;
    }
  }
  if (lexer.unfinished) throw new Error("the script ends in the middle of a statement");
}

/** Reads by lines, and a table's rows by chunks. */
class Input implements AsyncDisposable {
  inRows = false;
  readonly #source: AsyncIterator<Uint8Array> | Iterator<Uint8Array>;
  #held: Buffer = Buffer.alloc(0);
  #atLineStart = true;

  constructor(source: Bytes) {
    this.#source = Symbol.asyncIterator in source
      ? source[Symbol.asyncIterator]()
      : source[Symbol.iterator]();
  }

  /** With its line feed. */
  async line(): Promise<string | undefined> {
    let line = "";
    while (this.#held.length > 0 || await this.#more()) {
      const end = this.#held.indexOf(0x0a) + 1;
      line += this.#take(end || this.#held.length).toString("latin1");
      if (end > 0) break;
    }
    return line === "" ? undefined : line;
  }

  async *rows(): AsyncGenerator<Uint8Array> {
    while (this.inRows) {
      while (this.#held.length < 4 && await this.#more());
      if (this.#held.length === 0) throw new Error("the script ends in the middle of a table");
      const [start] = /^[^\n]*\n?/.exec(this.#held.toString("latin1", 0, 4))!;
      if (this.#atLineStart && END_OF_ROWS.test(start)) {
        this.#take(start.length);
        this.inRows = false;
        yield Buffer.from(start.endsWith("\n") ? start : `${start}\n`);
      } else {
        // Up to the next line that may be the last, which a chunk's final bytes could begin.
        const tail = Math.max(this.#held.length - 2, 0);
        const end = this.#held.indexOf("\n\\.") + 1 || this.#held.indexOf(0x0a, tail) + 1;
        yield this.#take(end || this.#held.length);
      }
    }
  }

  #take(count: number): Buffer {
    const taken = this.#held.subarray(0, count);
    this.#held = this.#held.subarray(count);
    this.#atLineStart = taken.at(-1) === 0x0a;
    return taken;
  }

  async #more(): Promise<boolean> {
    const { done, value } = await this.#source.next();
    if (done) return false;
    const chunk = Buffer.from(value.buffer, value.byteOffset, value.length);
    this.#held = this.#held.length === 0 ? chunk : Buffer.concat([this.#held, chunk]);
    return true;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.#source.return?.();
  }
}
