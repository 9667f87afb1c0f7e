/** What a piece of the database's code refers to. It may list too much, and never too little. */
export interface Mentions {
  readonly relations: readonly (number | string)[];
  readonly functions: readonly (number | string)[];
  /** It reads the clock, or draws random rows. */
  readonly timed: boolean;
  /** It may reach what it does not name. */
  readonly opaque: boolean;
}

/** As a date or a time, each of these words is read from the clock. */
export const CLOCK_WORD = /\b(now|today|tomorrow|yesterday)\b/i;

const CLOCK_KEYWORD = /\b(current_(date|time|timestamp)|localtime(stamp)?|tablesample)\b/i;
/** A statement that is put together as text, a name in escapes, or views of the system. */
const OPAQUE_SOURCE = /\b(execute|information_schema)\b|u&"/i;
/** The oids of the date and time types, and of their arrays, ranges and multiranges. */
const TIME_TYPES = "108[23]|111[45]|118[2-5]|1266|1270|390[89]|391[0-3]|453[3-5]";
/** CURRENT_DATE and its eight siblings, TABLESAMPLE, and a cast from text that may be "now". */
const TIMED_NODE = new RegExp(
  String.raw`\{SQLVALUEFUNCTION :op [0-8] |\{TABLESAMPLECLAUSE |` +
    String.raw`:resulttype (${TIME_TYPES}) :resultcollid \d+ :coerceformat`,
);

/** Of a view, a policy or a function's body that PostgreSQL stores as a `pg_node_tree`. */
export function mentionsOfTree(tree: string): Mentions {
  const oids = (
    pattern: RegExp,
  ): number[] => [...new Set(tree.matchAll(pattern).map(([, oid]) => Number(oid)))];
  return {
    relations: oids(/:relid (\d+)/g),
    functions: oids(/:(?:funcid|opfuncid|aggfnoid|winfnoid) (\d+)/g),
    timed: TIMED_NODE.test(tree),
    opaque: false,
  };
}

/**
 * Of SQL or PL/pgSQL that is stored as text. Any word may be a table in any schema, also in a string
 * or a comment, so nothing depends on telling those apart.
 */
export function mentionsOfSource(source: string): Mentions {
  const names = (pattern: RegExp): string[] => [
    ...source.matchAll(pattern).map(([word]) => word.replace(/[A-Z]+/g, (s) => s.toLowerCase())),
  ];
  const quoted = [...source.matchAll(/"(?=((?:[^"]|""){1,200})")/g)]
    .map(([, name]) => name!.replaceAll('""', '"'));
  // A dollar sign may be part of a name, or the quote before one.
  const words = [...names(/[\w$\P{ASCII}]+/gu), ...names(/[\w\P{ASCII}]+/gu)];
  // `row.f` calls f(row), and a comment may stand before a parenthesis.
  const called = names(/(?<![\w\P{ASCII}])[\w$\P{ASCII}]+(?=\s*(?:\(|--|\/\*))/gu);
  const attributes = names(/\.\s*[\w$\P{ASCII}]+/gu).map((word) => word.slice(1).trim());
  return {
    relations: [...new Set([...words, ...quoted])],
    functions: [...new Set([...called, ...attributes, ...quoted])],
    timed: CLOCK_WORD.test(source) || CLOCK_KEYWORD.test(source),
    opaque: OPAQUE_SOURCE.test(source),
  };
}
