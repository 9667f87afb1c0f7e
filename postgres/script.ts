import { Buffer } from "node:buffer";

type Bytes = AsyncIterable<Uint8Array> | Iterable<Uint8Array>;

/** A part of a psql script. Text is Latin-1, so its bytes pass unchanged whatever their encoding. */
export type Piece =
  | { readonly kind: "comment" | "command" | "statement"; readonly text: string }
  /** `rows` ends with the line `\.`. What is not read of it before the next piece is passed over. */
  | { readonly kind: "copy"; readonly text: string; readonly rows: AsyncIterable<Uint8Array> };

const LEXEME =
  /--|\/\*|[Ee]?'|"|\$(?:[A-Za-z_\x80-\xff][\w\x80-\xff]*)?\$|[\w\x80-\xff][\w$\x80-\xff]*|\S/g;
/** In these, the byte of a backslash can be the second half of a character. */
const CLIENT_ONLY_ENCODING = /^SET client_encoding = '(SJIS|SHIFT_JIS_2004|BIG5|GB|UHC|JOHAB)/;
const END_OF_ROWS = /^\\\.\r?\n?$/;

/**
 * Splits a script where psql would. Only what stands between statements is a comment or a command,
 * so nothing in a string, a function's body or a table's rows is ever taken for one.
 */
export async function* splitScript(script: Bytes): AsyncGenerator<Piece> {
  await using input = new Input(script);
  const lexer = new Lexer();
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

class Lexer {
  /** The statement so far, up to the last line's end. */
  #text: string | undefined;
  /** What ends the string, name or body that is open. */
  #closer: string | undefined;
  #escapes = false;
  #comments = 0;
  #parentheses = 0;
  /** BEGIN ATOMIC and the CASE expressions in it. */
  #blocks = 0;
  #previous = "";
  #standardStrings = true;
  #backslashIsAscii = true;

  get unfinished(): boolean {
    return this.#text !== undefined;
  }

  read(line: string): Piece[] {
    const pieces: Piece[] = [];
    let start = 0;
    for (let at = this.#skipQuoted(line, 0); at < line.length; at = this.#skipQuoted(line, at)) {
      LEXEME.lastIndex = at;
      const match = LEXEME.exec(line);
      if (match === null) break;
      const [lexeme] = match;
      at = match.index + lexeme.length;
      if (lexeme === "--" || lexeme === "\\") {
        const text = line.slice(match.index).replace(/\r?\n$/, "");
        if (!this.unfinished) pieces.push({ kind: lexeme === "--" ? "comment" : "command", text });
        else if (lexeme === "\\") throw new Error("a psql command stands inside a statement");
        break;
      }
      if (!this.unfinished && lexeme !== "/*") [this.#text, start] = ["", match.index];
      if (!this.#ends(lexeme)) continue;
      pieces.push({ kind: "statement", text: this.#finish(line.slice(start, at)) });
    }
    if (this.unfinished) this.#text += line.slice(start);
    return pieces;
  }

  /** Notes what `lexeme` opens or closes, and tells whether it ends the statement. */
  #ends(lexeme: string): boolean {
    const word = lexeme.length <= 6 ? lexeme.toUpperCase() : "";
    if (lexeme === "/*") this.#comments++;
    else if (lexeme.endsWith("'")) {
      this.#closer = "'";
      this.#escapes = this.#backslashIsAscii && (word === "E'" || !this.#standardStrings);
    } else if (lexeme === '"' || (lexeme.startsWith("$") && lexeme.length > 1)) {
      [this.#closer, this.#escapes] = [lexeme, false];
    } else if (lexeme === "(") this.#parentheses++;
    else if (lexeme === ")") this.#parentheses = Math.max(this.#parentheses - 1, 0);
    else if (this.#parentheses === 0) {
      if (this.#blocks > 0) this.#blocks += word === "CASE" ? 1 : word === "END" ? -1 : 0;
      else if (word === "ATOMIC" && this.#previous === "BEGIN") this.#blocks = 1;
    }
    this.#previous = word;
    return lexeme === ";" && this.#parentheses === 0 && this.#blocks === 0;
  }

  #finish(rest: string): string {
    const text = this.#text + rest;
    this.#text = undefined;
    const standard = /^SET standard_conforming_strings = '?(on|off)/.exec(text);
    if (standard) this.#standardStrings = standard[1] === "on";
    if (text.startsWith("SET client_encoding")) {
      this.#backslashIsAscii = !CLIENT_ONLY_ENCODING.test(text);
    }
    return text;
  }

  /** Where the open quote or comment ends, or else the line. */
  #skipQuoted(line: string, from: number): number {
    if (this.#closer !== undefined && !this.#escapes) {
      const found = line.indexOf(this.#closer, from);
      if (found < 0) return line.length;
      const end = found + this.#closer.length;
      this.#closer = undefined;
      return end;
    }
    if (this.#closer === undefined && this.#comments === 0) return from;
    const marks = this.#comments > 0 ? /\/\*|\*\//g : /\\.|''?/gs;
    marks.lastIndex = from;
    for (let mark; (mark = marks.exec(line)?.[0]);) {
      if (this.#comments > 0) this.#comments += mark === "/*" ? 1 : -1;
      else if (mark === "'") this.#closer = undefined;
      if (this.#closer === undefined && this.#comments === 0) return marks.lastIndex;
    }
    return line.length;
  }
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
