import { badInput } from "../errors.ts";
import type { RawObject } from "./raw.ts";

/**
 * A checked value. Scalars other than booleans are their text, so that no digit is lost; an enum
 * is its label in the database; an object keeps the order in which its fields were written.
 */
export type Data = null | boolean | string | readonly Data[] | ReadonlyMap<string, Data>;

/** What differs between requests that share a plan. */
export interface RequestValues {
  readonly slots: readonly Data[];
  /** The variables as they were sent, for JSON literals that hold one. */
  readonly variables: RawObject;
}

/** A value that is not null, and that each request supplies anew. A plan cannot depend on it. */
export class Deferred {
  constructor(readonly read: (request: RequestValues) => Data) {}
}

/** Stands where a document uses a variable that the request left out. */
export const OMITTED = { omitted: true } as const;

/** An argument as the planner sees it: its structure is known, and its leaves may be deferred. */
export type Input =
  | null
  | boolean
  | string
  | Deferred
  | typeof OMITTED
  | readonly Input[]
  | InputObject;

export type InputObject = ReadonlyMap<string, Input>;

export function resolve(input: Input, request: RequestValues): Data {
  if (input === OMITTED) return null;
  if (typeof input !== "object" || input === null) return input;
  if (input instanceof Deferred) return input.read(request);
  if (Array.isArray(input)) return input.map((item) => resolve(item, request));
  const object = new Map<string, Data>();
  for (const [name, field] of input as InputObject) {
    if (field !== OMITTED) object.set(name, resolve(field, request));
  }
  return object;
}

/** The value of an optional argument or field, or `undefined` if it is absent, omitted or null. */
export function given(object: InputObject, name: string): Input | undefined {
  const input = object.get(name);
  return input === OMITTED || input === null ? undefined : input;
}

/** The items of a list of input objects, which `name` calls it. One object is a list of one. */
export function objectsOf(input: Input, name: string): readonly InputObject[] {
  const items: readonly Input[] = Array.isArray(input) ? input : [input];
  if (items.includes(null)) throw badInput(`${name} cannot hold null.`);
  return items as readonly InputObject[];
}

/** The fields of an input object that were supplied, null ones included. */
export function suppliedFields(input: Input): [string, Input][] {
  return [...input as InputObject].filter(([, field]) => field !== OMITTED);
}
