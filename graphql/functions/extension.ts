import {
  type GraphQLField,
  GraphQLObjectType,
  type GraphQLSchema,
  isInterfaceType,
  isScalarType,
} from "graphql";
import { HowdahError } from "../../foundation/error.ts";
import type { FunctionSdl } from "../function_contract.ts";
import type { Base, Extension } from "../schema/build_schema.ts";
import { sourceOf } from "../schema/fields.ts";
import { addTypes } from "../schema/lazy_schema.ts";
import { define, type Definition } from "./definition.ts";
import {
  type Declarations,
  foreignTypesOf,
  narrowedTo,
  readSdl,
  type Root,
  SdlError,
} from "./sdl.ts";

/** All functions count as one holder of names, so that a field can move from one to another. */
const HOLDER = "a deployed function";

type Scope = keyof Base["names"];

interface Declarer extends Declarations {
  readonly id: string;
}

/** The id of the function that serves a field, if one does. */
export function functionOf(field: GraphQLField | undefined): string | undefined {
  return field?.extensions.function as string | undefined;
}

/**
 * Adds the functions' fields to a schema. Of two that declare one name, the earlier has it. A field
 * that does not fit is left out, unless its function is among the `strict`: that throws.
 */
export function extensionOf(
  functions: readonly FunctionSdl[],
  strict: readonly string[] = [],
): Extension {
  return (base) => new Extender(base, strict).addAll(functions);
}

export function invalidSdl(id: string, reason: string): HowdahError {
  return new HowdahError("INVALID_SDL", `The GraphQL SDL of ${id} cannot be served. ${reason}`);
}

class Extender {
  /** The function that declares each name. It keeps the name while its field is left out. */
  readonly #owners = new Map<string, string>();
  readonly #dropped: string[] = [];

  constructor(private readonly base: Base, private readonly strict: readonly string[]) {}

  addAll(functions: readonly FunctionSdl[]): string[] {
    const waiting = new Set<Declarer>();
    for (const { id, sdl } of functions) {
      const declarations = this.#try(id, "Every field", () => readSdl(sdl));
      if (declarations === undefined) continue;
      waiting.add({ id, ...declarations });
      for (const [scope, name] of namesOf(declarations)) {
        if (!this.#owners.has(`${scope}.${name}`)) this.#owners.set(`${scope}.${name}`, id);
      }
    }
    const byId = new Map(waiting.values().map((declarer) => [declarer.id, declarer]));
    // A function comes after those whose types it uses.
    const add = (declarer: Declarer | undefined): void => {
      if (declarer === undefined || !waiting.delete(declarer)) return;
      for (const name of foreignTypesOf(declarer)) {
        add(byId.get(this.#owners.get(`types.${name}`) ?? ""));
      }
      this.#add(declarer);
    };
    for (const declarer of waiting) add(declarer);
    return this.#dropped;
  }

  #add(declarer: Declarer): void {
    const { id, fields } = declarer;
    let definition = this.#try(id, undefined, () => this.#define(id, declarer));
    if (definition === undefined) {
      const only = (some: Declarer["fields"]): Definition =>
        this.#define(id, narrowedTo(some, declarer));
      const fitting = fields.filter((field) =>
        this.#try(id, `The field ${field.root}.${field.node.name.value}`, () => only([field]))
      );
      definition = this.#try(id, "Every field", () => only(fitting));
    }
    if (definition === undefined) return;
    const { schema, names } = this.base;
    for (const { name } of definition.types) names.types.takeOver(name, HOLDER);
    addDefinedTypes(schema, definition);
    for (const { root, field } of definition.fields) {
      names[root].takeOver(field.name, HOLDER);
      field.extensions = { function: id };
      rootFields(schema, root)[field.name] = field;
    }
  }

  #define(id: string, declarations: Declarations): Definition {
    for (const [scope, name] of namesOf(declarations)) {
      const what = scope === "types" ? `The type ${name}` : `The field ${scope}.${name}`;
      const owner = this.#owners.get(`${scope}.${name}`);
      if (owner !== id) throw new SdlError(`${what} belongs to the function ${owner}.`);
      const type = scope === "types" ? this.base.schema.getType(name) : undefined;
      if (type === undefined && !this.base.names[scope].isTaken(name)) continue;
      const usable = scope === "types" && (isScalarType(type) || /^(JSON|BigInt)$/.test(name));
      const advice = usable ? "use it without declaring it" : "choose another name";
      throw new SdlError(`${what} is in the schema already: ${advice}.`);
    }
    return define(declarations, this.base);
  }

  /** `undefined` if the SDL is at fault. `lost` is what is then reported as left out. */
  #try<T>(id: string, lost: string | undefined, work: () => T): T | undefined {
    try {
      return work();
    } catch (error) {
      if (!(error instanceof SdlError)) throw error;
      if (this.strict.includes(id)) throw invalidSdl(id, error.message);
      if (lost) this.#dropped.push(`${lost} of the function ${id} is left out. ${error.message}`);
      return undefined;
    }
  }
}

function namesOf({ fields, types }: Declarations): [Scope, string][] {
  return [
    ...fields.map(({ root, node }): [Scope, string] => [root, node.name.value]),
    ...types.map(({ name }): [Scope, string] => ["types", name.value]),
  ];
}

function addDefinedTypes(schema: GraphQLSchema, { types, used, alone }: Definition): void {
  addTypes(schema, [...used, ...types]);
  if (!types.some(isInterfaceType)) return;
  const others = schema.getImplementations.bind(schema);
  schema.getImplementations = (type) =>
    types.includes(type) ? alone.getImplementations(type) : others(type);
}

function rootFields(schema: GraphQLSchema, root: Root): Record<string, GraphQLField> {
  if (root === "Mutation" && !schema.getMutationType()) {
    const type = new GraphQLObjectType({ name: root, fields: {} });
    schema.getMutationType = () => type;
    addTypes(schema, [type]);
  }
  const fields = (schema.getType(root) as GraphQLObjectType).getFields();
  const { _empty: placeholder } = fields;
  if (placeholder && !sourceOf(placeholder) && !functionOf(placeholder)) delete fields._empty;
  return fields;
}
