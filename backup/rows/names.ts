import { quoteName } from "../server.ts";

export interface TableName {
  readonly schema: string;
  readonly name: string;
}

/** Howdah's own state and queue, which are neither compared nor recovered. */
export const STATE_SCHEMA = "howdah";

/** For people, and unique: `public.orders`, or `public."Order lines"`. */
export function labelOf({ schema, name }: TableName): string {
  return [schema, name].map((part) => /^[a-z_][a-z0-9_$]*$/.test(part) ? part : quoteName(part))
    .join(".");
}

/** For SQL. */
export function qualified({ schema, name }: TableName): string {
  return `${quoteName(schema)}.${quoteName(name)}`;
}

/** The name that a word of SQL stands for. */
export function unquote(word: string): string {
  if (/^".*"$/s.test(word)) return word.slice(1, -1).replaceAll('""', '"');
  return word.replace(/[A-Z]/g, (letter) => letter.toLowerCase());
}

/** Every name that `sql` may refer to, also from inside a string or a function's body. */
export function namesIn(sql: string): Set<string> {
  const words = [/[\w$\u0080-\uffff]+/g, /(?:"[^"]*")+/g].flatMap((kind) => sql.match(kind) ?? []);
  return new Set(words.map(unquote));
}
