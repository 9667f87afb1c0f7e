/** `command` is one of psql's, such as `\connect`. */
export interface TextPiece {
  readonly kind: "comment" | "command" | "statement";
  readonly text: string;
}

const LEXEME =
  /--|\/\*|[Ee]?'|"|\$(?:[A-Za-z_\x80-\uffff][\w\x80-\uffff]*)?\$|[\w\x80-\uffff][\w$\x80-\uffff]*|\S/g;
/** In these, the byte of a backslash can be the second half of a character. */
const CLIENT_ONLY_ENCODING = /^SET client_encoding = '(SJIS|SHIFT_JIS_2004|BIG5|GB|UHC|JOHAB)/;

/** Finds where the statements of a script end, as psql does. It is given one line at a time. */
export class ScriptLexer {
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

  /** `onLexeme` hears of each word, sign and opening quote in a statement, with its place in the line. */
  constructor(private readonly onLexeme?: (lexeme: string, index: number) => void) {}

  get unfinished(): boolean {
    return this.#text !== undefined;
  }

  read(line: string): TextPiece[] {
    const pieces: TextPiece[] = [];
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
      if (lexeme !== "/*") this.onLexeme?.(lexeme, match.index);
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
