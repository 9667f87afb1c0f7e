import { type TableName, unquote } from "../names.ts";

/** A word, string or sign of a statement that pg_dump wrote. A bracketed part is one token. */
export interface Token {
  readonly text: string;
  readonly start: number;
  readonly end: number;
}

const TOKEN = /E'(?:[^'\\]|\\.|'')*'|(?:'[^']*')+|(?:"[^"]*")+|[\w$\u0080-\uffff]+|\S/gs;

/** Lazily, since only the start of an INSERT matters. */
export function* tokensOf(sql: string): Generator<Token> {
  let [depth, start] = [0, 0];
  for (const { 0: text, index } of sql.matchAll(TOKEN)) {
    if (depth === 0) start = index;
    if (text === "(" || text === "[") depth++;
    else if (text === ")" || text === "]") depth--;
    const end = index + text.length;
    if (depth === 0) yield { text: sql.slice(start, end), start, end };
  }
}

/** The parts between the commas of `(a, b)`. */
export function itemsOf(list: string): string[] {
  const inner = list.slice(1, -1);
  const items: string[] = [];
  let from = 0;
  for (const { text, start, end } of tokensOf(inner)) {
    if (text !== ",") continue;
    items.push(inner.slice(from, start));
    from = end;
  }
  return [...items, inner.slice(from)].map((item) => item.trim()).filter(Boolean);
}

const NAME = /(?:"[^"]*")+|[\w$\u0080-\uffff]+/.source;
const QUALIFIED = new RegExp(`^\\s*(?:(${NAME})\\.)?(${NAME})\\s*`);

/** The name with which `sql` begins, and what follows it. */
export function leadingName(sql: string, schema = "public"): TableName & { rest: string } {
  const [whole = "", first, second = ""] = QUALIFIED.exec(sql) ?? [];
  return {
    schema: first === undefined ? schema : unquote(first),
    name: unquote(second),
    rest: sql.slice(whole.length),
  };
}

/** The bracketed list with which `sql` begins, if it does, and what follows it. */
export function leadingList(sql: string): { items: string[] | undefined; rest: string } {
  if (!sql.startsWith("(")) return { items: undefined, rest: sql };
  const [list] = tokensOf(sql);
  return { items: itemsOf(list!.text), rest: sql.slice(list!.end).trimStart() };
}
