import type { Send } from "../execution/together.ts";
import {
  type FunctionDefinition,
  type Purpose,
  readDefinitions,
  type RelationDefinition,
  type Wanted,
} from "./definitions.ts";
import { CODE_MARK, type Table } from "./marks.ts";
import { type Mentions, mentionsOfSource, mentionsOfTree } from "./mentions.ts";
import { splitName } from "./names.ts";

/** All that a read depends on, or all that a write may change. */
export interface Footprint {
  readonly tables: ReadonlyMap<number, Table>;
  /** It reads the clock or chance, so its result can change without a commit. */
  readonly timed: boolean;
  /** Nothing is known for sure: it runs code that cannot be read, or uses another server. */
  readonly opaque: boolean;
  /**
   * The `CODE_MARK` for which its code is known to leave nothing in a transaction, so that callers
   * can share one. `undefined` if it may.
   */
  readonly pureAt: string | undefined;
}

export const UNKNOWN: Footprint = {
  tables: new Map(),
  timed: true,
  opaque: true,
  pureAt: undefined,
};

const NOTHING: Mentions = { relations: [], functions: [], timed: false, opaque: false };
const OPAQUE: Mentions = { ...NOTHING, opaque: true };

/** Built-in functions that read the clock or chance, and no table. */
const TIMED_FUNCTION =
  /^(now|(transaction|statement|clock)_timestamp|timeofday|age|timetz|timezone|(gen_)?random.*)$/;
/** Built-in functions that are stable, and read the state of the server or a table by its name. */
const SERVER_FUNCTION = /^(pg_(?!has_role|typeof|input_)|txid_|mxid_|inet_(client|server))|_to_xml/;
const WRITING_WORD = /\b(insert|update|delete|merge|truncate|refresh)\b/i;

export function overlap(write: Footprint, read: Footprint): boolean {
  return write.opaque || read.opaque || read.tables.keys().some((oid) => write.tables.has(oid));
}

/**
 * Follows the names in a statement through views, policies and functions, or for a write through
 * triggers, rules and foreign keys. `called` is a statement's text that runs before it.
 */
export async function traceFootprint(
  send: Send,
  purpose: Purpose,
  names: readonly string[],
  called = "",
): Promise<Footprint> {
  const tables = new Map<number, Table>();
  const [relations, functions] = [new Frontier(names), new Frontier(names)];
  let timed = false;
  let pureAt = (await send([CODE_MARK]))[0]![0];
  let found = [mentionsOfSource(called)];
  for (;;) {
    for (const mentions of found) {
      if (mentions.opaque) return UNKNOWN;
      timed ||= mentions.timed;
      relations.add(mentions.relations);
      functions.add(mentions.functions);
    }
    if (relations.empty && functions.empty) return { tables, timed, opaque: false, pureAt };
    const read = await readDefinitions(send, purpose, relations.take(), functions.take());
    for (const table of read.relations) if (table.kind !== "v") tables.set(table.oid, table);
    // PostgreSQL lets only a volatile function run SET. Others must call one, or `set_config`.
    const sets = read.functions.some((each) =>
      each.origin !== "built-in" && each.volatility === "v"
    );
    if (sets) pureAt = undefined;
    found = [
      ...read.relations.filter(({ oid }) => relations.visit(oid)).flatMap(ofRelation),
      ...read.functions.filter(({ oid }) => functions.visit(oid))
        .flatMap(purpose === "read" ? readBy : writtenBy),
    ];
  }
}

function ofRelation(relation: RelationDefinition): Mentions[] {
  const { elsewhere, trees, checks, triggers, reaches } = relation;
  if (elsewhere) return [OPAQUE];
  const functions = [...mentionsOfTree(checks).functions, ...triggers];
  return [mentionsOfTree(trees), { ...NOTHING, relations: reaches, functions }];
}

/** The body decides where it can be read, since a function's declared volatility may be untrue. */
function readBy(definition: FunctionDefinition): Mentions[] {
  const { name, origin, volatility, aggregate } = definition;
  if (origin === "own" && (aggregate || hasSource(definition))) return bodyOf(definition);
  if (volatility === "i" && (origin !== "own" || definition.language === "internal")) return [];
  if (origin !== "built-in") return bodyOf(definition);
  if (TIMED_FUNCTION.test(name)) return [{ ...NOTHING, timed: true }];
  return volatility === "v" || SERVER_FUNCTION.test(name) ? [OPAQUE] : [];
}

/** Only a volatile function can write, but any other may call one. */
function writtenBy(definition: FunctionDefinition): Mentions[] {
  const { origin, volatility, source } = definition;
  const readable = origin === "own" && hasSource(definition);
  if (origin === "built-in" || (volatility !== "v" && !readable)) return [];
  const writes = volatility === "v" && (source === "" || WRITING_WORD.test(source));
  return bodyOf(definition).map((mentions) => writes ? mentions : { ...mentions, relations: [] });
}

function hasSource({ language }: FunctionDefinition): boolean {
  return language === "sql" || language === "plpgsql";
}

function bodyOf(definition: FunctionDefinition): Mentions[] {
  const { source, trees } = definition;
  return hasSource(definition) ? [mentionsOfSource(source), mentionsOfTree(trees)] : [OPAQUE];
}

/** The oids and names that are still to be looked up. None is asked for twice. */
class Frontier {
  readonly #asked = new Set<number | string>();
  readonly #visited = new Set<number>();
  #next: (number | string)[] = [];
  #qualified: string[][];

  constructor(qualified: readonly string[]) {
    this.#qualified = qualified.map(splitName);
  }

  get empty(): boolean {
    return this.#next.length === 0 && this.#qualified.length === 0;
  }

  add(objects: readonly (number | string)[]): void {
    for (const object of objects) {
      if (!this.#asked.has(object)) this.#next.push(object);
      this.#asked.add(object);
    }
  }

  take(): Wanted {
    const [next, qualified] = [this.#next, this.#qualified];
    this.#next = [];
    this.#qualified = [];
    const oids = next.filter((each) => typeof each === "number");
    return { oids, names: next.filter((each) => typeof each === "string"), qualified };
  }

  /** Whether the object is met for the first time. */
  visit(oid: number): boolean {
    this.#asked.add(oid);
    return this.#visited.size < this.#visited.add(oid).size;
  }
}
