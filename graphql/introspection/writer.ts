import type { Steps } from "../../foundation/steps.ts";
import { tooComplex } from "../errors.ts";
import { JsonBytes, literal } from "./json_bytes.ts";
import type { Member } from "./selection.ts";

/** The fields and list items of one step. */
const STEP = 256;

const [TRUE, FALSE, COMMA] = [literal("true"), literal("false"), literal(",")];
const [END, EMPTY] = [literal("}"), literal("{}")];
const [LIST, END_OF_LIST] = [literal("["), literal("]")];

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

class Writer {
  readonly #json = new JsonBytes();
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

  /** All of an object but its closing brace. */
  *#members(members: readonly Member[], source: unknown): Steps {
    this.#fields += members.length;
    for (let index = 0; index < members.length; index++) {
      const member = members[index]!;
      const value = this.#begin(member, source);
      if (value === undefined) continue;
      if (member.isList) yield* this.#list(member.members, value as unknown[]);
      else if (!member.hasLists) this.#plain(member.members, value);
      else {
        yield* this.#members(member.members!, value);
        this.#json.literal(END);
      }
    }
  }

  *#list(members: Member["members"], items: readonly unknown[]): Steps {
    const json = this.#json;
    const hasLists = members?.some(({ hasLists }) => hasLists);
    json.literal(LIST);
    for (let index = 0; index < items.length; index++) {
      if (index > 0) json.literal(COMMA);
      if (!hasLists) this.#plain(members, items[index]);
      else {
        yield* this.#members(members!, items[index]);
        json.literal(END);
      }
      if (++this.#items + this.#fields < this.#endOfStep) continue;
      this.#endOfStep = this.#items + this.#fields + STEP;
      checkSize(this.#size, this.limit);
      yield;
    }
    json.literal(END_OF_LIST);
  }

  /** A value without lists. Most of an answer is such, and is quicker without a generator. */
  #plain(members: Member["members"], source: unknown): void {
    const json = this.#json;
    if (typeof source === "string") return json.string(source);
    if (members === undefined) return json.literal(source ? TRUE : FALSE);
    this.#fields += members.length;
    for (let index = 0; index < members.length; index++) {
      const member = members[index]!;
      const value = this.#begin(member, source);
      if (value !== undefined) this.#plain(member.members, value);
    }
    json.literal(members.length > 0 ? END : EMPTY);
  }

  /** Writes a member's key, and returns its value. A null is written too, and gives `undefined`. */
  #begin(member: Member, source: unknown): unknown {
    const value = member.read(source) ?? undefined;
    this.#json.literal(value === undefined ? member.headAndNull : member.head);
    return value;
  }
}
