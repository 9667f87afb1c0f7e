/** What a statement does to the transaction or the session that it runs in. */
export type StatementKind =
  /** It would begin or end a transaction. */
  | "control"
  /** `ROLLBACK TO`, the one statement that works after an error. */
  | "recovery"
  /** `SET TRANSACTION`, which must come before any query. */
  | "mode"
  | "copy"
  | "select"
  | "other";

const CONTROL = /^(begin|start|commit|end|abort|rollback|prepare transaction)( |$)/;

export function kindOf(text: string): StatementKind {
  const words = firstWords(text, 3);
  const start = words.join(" ");
  if (/^rollback (work |transaction )?to( |$)/.test(start)) return "recovery";
  if (CONTROL.test(start)) return "control";
  if (/^set (local |session )?transaction( |$)/.test(start)) return "mode";
  return (["copy", "select"] as const).find((kind) => kind === words[0]) ?? "other";
}

/** In lower case, up to the first thing that is no word. PostgreSQL drops empty statements. */
function firstWords(text: string, count: number): string[] {
  const token = /[ \t\n\r\f\v;]+|--[^\n\r]*|(\/\*)|([\w$\u0080-\uffff]+)/y;
  const words: string[] = [];
  for (let found; words.length < count && (found = token.exec(text));) {
    if (found[1]) token.lastIndex = endOfComment(text, token.lastIndex);
    else if (found[2]) words.push(found[2].toLowerCase());
  }
  return words;
}

/** Comments nest. */
function endOfComment(text: string, from: number): number {
  const mark = /\/\*|\*\//g;
  mark.lastIndex = from;
  for (let depth = 1, found; (found = mark.exec(text));) {
    if ((depth += found[0] === "/*" ? 1 : -1) === 0) return mark.lastIndex;
  }
  return text.length;
}
