import type { Steps } from "../../foundation/steps.ts";
import { tooComplex } from "../errors.ts";
import { JsonBytes, literal } from "./json_bytes.ts";
import type { Member } from "./selection.ts";

/** The fields and list items of one step. */
const STEP = 256;
/** How many types are remembered with the place of their text. */
const MAX_RECENT = 500;

const [NULL, TRUE, FALSE] = [literal("null"), literal("true"), literal("false")];
const [OPEN, CLOSE, COMMA] = [literal("{"), literal("}"), literal(",")];
const [OPEN_LIST, CLOSE_LIST] = [literal("["), literal("]")];

export interface Size {
  readonly fields: number;
  readonly bytes: number;
}

/** JSON text in UTF-8. The same member always gives the same chunks. */
export interface Written extends Size {
  readonly chunks: readonly Uint8Array[];
}

export function checkSize(size: Size, limit: Size): void {
  if (size.fields <= limit.fields && size.bytes <= limit.bytes) return;
  throw tooComplex("The introspection repeats too much of the schema.");
}

/** Writes what graphql-js would answer, without building it as objects first. */
export function write(root: Member, limit: Size): Steps<Written> {
  return new Writer(limit).all(root);
}

/** Where the text of a value with these members stands, and how many fields it has. */
interface Place {
  readonly members: readonly Member[];
  readonly start: number;
  readonly end: number;
  readonly fields: number;
}

class Writer {
  readonly #json = new JsonBytes();
  readonly #recent = new Map<unknown, Place>();
  #fields = 0;
  #items = 0;
  #endOfStep = STEP;

  constructor(private readonly limit: Size) {}

  get #size(): Size {
    return { fields: this.#fields, bytes: this.#json.length };
  }

  *all(root: Member): Steps<Written> {
    yield* this.#members([root], undefined);
    return { ...this.#size, chunks: this.#json.finish() };
  }

  *#members(members: readonly Member[], source: unknown): Steps {
    const json = this.#json;
    this.#fields += members.length;
    for (let index = 0; index < members.length; index++) {
      const member = members[index]!;
      const value = member.read(source);
      json.literal(member.head);
      if (!member.hasLists || value === undefined || value === null) {
        this.#plain(member.members, value);
      } else if (member.isList) yield* this.#list(member.members, value as unknown[]);
      else {
        json.literal(OPEN);
        yield* this.#members(member.members!, value);
        json.literal(CLOSE);
      }
    }
  }

  *#list(members: Member["members"], items: readonly unknown[]): Steps {
    const json = this.#json;
    const hasLists = members?.some(({ hasLists }) => hasLists);
    json.literal(OPEN_LIST);
    for (let index = 0; index < items.length; index++) {
      if (index > 0) json.literal(COMMA);
      if (members === undefined) this.#plain(members, items[index]);
      else if (!hasLists) this.#plainObject(members, items[index]);
      else {
        json.literal(OPEN);
        yield* this.#members(members, items[index]);
        json.literal(CLOSE);
      }
      if (++this.#items + this.#fields < this.#endOfStep) continue;
      this.#endOfStep = this.#items + this.#fields + STEP;
      checkSize(this.#size, this.limit);
      yield;
    }
    json.literal(CLOSE_LIST);
  }

  /** A value without lists. Most of an answer is such, and is quicker without a generator. */
  #plain(members: Member["members"], value: unknown): void {
    const json = this.#json;
    if (value === undefined || value === null) json.literal(NULL);
    else if (typeof value === "string") json.string(value);
    else if (members === undefined) json.literal(value ? TRUE : FALSE);
    else this.#type(members, value);
  }

  /** Half of the standard answer refers to types, and most often to one that it has just named. */
  #type(members: readonly Member[], type: unknown): void {
    const [json, recent] = [this.#json, this.#recent];
    const place = recent.get(type);
    if (place?.members === members && json.repeat(place.start, place.end)) {
      this.#fields += place.fields;
      return;
    }
    const [start, before] = [json.length, this.#fields];
    this.#plainObject(members, type);
    if (recent.size >= MAX_RECENT) recent.clear();
    recent.set(type, { members, start, end: json.length, fields: this.#fields - before });
  }

  #plainObject(members: readonly Member[], source: unknown): void {
    const json = this.#json;
    this.#fields += members.length;
    json.literal(OPEN);
    for (let index = 0; index < members.length; index++) {
      const member = members[index]!;
      json.literal(member.head);
      this.#plain(member.members, member.read(source));
    }
    json.literal(CLOSE);
  }
}
