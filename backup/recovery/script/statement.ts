import { Buffer } from "node:buffer";
import { splitScript } from "../../../postgres/mod.ts";

/** A statement about roles, owners, grants or a database, as pg_dump or pg_back writes them. */
export interface Statement {
  /** Latin-1, as `splitScript` gives it. */
  readonly text: string;
  /** Keywords, names, strings and signs, without comments and the final semicolon. */
  readonly words: readonly string[];
}

const WORD = /--[^\n]*|[Ee]'(?:[^'\\]|\\.|'')*'|(?:'[^']*')+|(?:"[^"]*")+|-?[\w$\x80-\xff]+|\S/gs;

export function parseStatement(text: string): Statement {
  const words = (text.match(WORD) ?? []).filter((word) => !word.startsWith("--"));
  return { text, words: words.at(-1) === ";" ? words.slice(0, -1) : words };
}

/** Of a small script. Leaves out psql's commands, which would connect to the original database. */
export async function statementsOf(script: Uint8Array): Promise<Statement[]> {
  const pieces = await Array.fromAsync(splitScript([script]));
  return pieces.filter(({ kind }) => kind === "statement").map(({ text }) => parseStatement(text));
}

export function statementFrom(words: readonly string[]): Statement {
  const spaced = words.map((word, at) =>
    at === 0 || /^[.,()]$/.test(word) || /^[.(]$/.test(words[at - 1]!) ? word : ` ${word}`
  );
  return { text: `${spaced.join("")};`, words };
}

export function startsWith({ words }: Statement, keywords: string): boolean {
  return keywords.split(" ").every((keyword, at) => words[at] === keyword);
}

/** The name that a word of a script stands for, as people read it. */
export function nameOf(word: string): string {
  const [quote] = /^["']/.exec(word) ?? [];
  return readable(quote ? word.slice(1, -1).replaceAll(quote + quote, quote) : word);
}

/** A script's text for a message. It is read as UTF-8 if it can be. */
export function readable(latin1: string): string {
  const text = Buffer.from(latin1, "latin1").toString();
  return text.includes("\ufffd") ? latin1 : text;
}
