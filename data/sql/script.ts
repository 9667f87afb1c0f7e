import { ScriptLexer } from "../../postgres/mod.ts";
import type { SqlFailure } from "../wire/mod.ts";

const MAX_STATEMENTS = 5000;

export interface Statement {
  readonly text: string;
  /** Where it starts in the script. */
  readonly start: number;
  /** Its keywords, names and signs in lower case. A string is only its opening quote. */
  readonly words: readonly string[];
}

/** Why a script is not run, or not run further. */
export class Refused extends Error {
  constructor(readonly failure: SqlFailure) {
    super(failure.message);
  }
}

/** The last statement needs no semicolon. Throws `Refused` for psql's own commands. */
export function statementsIn(script: string): Statement[] {
  const statements: Statement[] = [];
  let line = "";
  let lineStart = 0;
  /** The lexemes of this line, and of the statement that it continues. */
  let lexemes: { word: string; at: number }[] = [];
  let taken = 0;
  const lexer = new ScriptLexer((lexeme, index) => {
    const name = lexeme === '"' ? /^"[^"]*/.exec(line.slice(index, index + 80))![0] : lexeme;
    lexemes.push({ word: name.toLowerCase(), at: lineStart + index });
  });
  const take = (length: number): void => {
    const start = lexemes[taken]!.at;
    const words: string[] = [];
    while ((lexemes[taken]?.at ?? Infinity) < start + length) words.push(lexemes[taken++]!.word);
    if (words.at(-1) === ";") words.pop();
    if (words.length > 0) {
      statements.push({ text: script.slice(start, start + length), start, words });
    }
    if (statements.length > MAX_STATEMENTS) {
      throw unsupported(`A run takes at most ${MAX_STATEMENTS} statements.`, start);
    }
  };

  // PostgreSQL ends a comment at a carriage return too. A byte order mark is no part of a word.
  for (line of script.replace(/^\ufeff/, " ").match(/[^\r\n]*(?:\r\n?|\n|$)/g)!) {
    const command = (): Refused =>
      unsupported("psql's backslash commands do not work here.", lineStart + line.indexOf("\\"));
    let pieces;
    try {
      pieces = lexer.read(line);
    } catch {
      throw command();
    }
    for (const { kind, text } of pieces) {
      if (kind === "command") throw command();
      if (kind === "statement") take(text.length);
    }
    if (!lexer.unfinished) [lexemes, taken] = [[], 0];
    lineStart += line.length;
  }
  if (lexer.unfinished) take(script.trimEnd().length - lexemes[taken]!.at);
  return statements;
}

export function unsupported(message: string, position: number): Refused {
  return new Refused({ code: "NOT_SUPPORTED", message, position });
}

export type Control = "begin" | "commit" | "rollback" | "set transaction";

/** What a statement does to the transaction as a whole. Savepoints are ordinary statements. */
export function controlOf({ words }: Statement): Control | undefined {
  const [first, second] = words;
  if (words.includes("prepared") || words.includes("to")) return undefined;
  if (first === "begin" || first === "start") return "begin";
  if (first === "set" && second === "transaction") return "set transaction";
  // Anything else after these words is a mistake, which PostgreSQL should name.
  const plain = /^( (work|transaction))?( and( no)? chain)?$/.test(
    ["", ...words.slice(1, 6)].join(" "),
  );
  if (!plain) return undefined;
  if (first === "commit" || first === "end") return "commit";
  return first === "rollback" || first === "abort" ? "rollback" : undefined;
}
