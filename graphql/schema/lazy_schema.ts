import {
  type GraphQLArgument,
  type GraphQLArgumentConfig,
  type GraphQLField,
  type GraphQLFieldConfig,
  type GraphQLInputFieldConfig,
  GraphQLInputObjectType,
  type GraphQLInterfaceType,
  type GraphQLNamedType,
  GraphQLObjectType,
  type GraphQLSchema,
  type GraphQLType,
  isInputObjectType,
} from "graphql";
import { fieldMap } from "./value_types.ts";

// A GraphQLSchema builds every field and argument when it is made, and most are never used. These
// functions add parts to a finished schema, which are built when they are first read. graphql-js
// makes fields and arguments only as parts of a type, so a stand-in type makes them.

export type Entries<T> = readonly (readonly [name: string, config: T])[];
type Arguments = readonly GraphQLArgument[];

const CURRENT = Symbol("current arguments");
type LazyField = GraphQLField & { [CURRENT]?: () => Arguments };

/** `prepare` sees each field of the type, old and new, before anything else does. */
export function addFields(
  type: GraphQLObjectType,
  more: () => Entries<GraphQLFieldConfig<unknown, unknown>>,
  prepare: (field: GraphQLField) => void,
): void {
  const fields = type.getFields();
  type.getFields = () => {
    const standIn = new GraphQLObjectType({ name: type.name, fields: fieldMap(more()) });
    Object.assign(fields, standIn.getFields());
    Object.values(fields).forEach(prepare);
    type.getFields = () => fields;
    return fields;
  };
}

export function addInputFields(
  type: GraphQLInputObjectType,
  more: () => Entries<GraphQLInputFieldConfig>,
): void {
  const fields = type.getFields();
  type.getFields = () => {
    const standIn = new GraphQLInputObjectType({ name: type.name, fields: fieldMap(more()) });
    Object.assign(fields, standIn.getFields());
    type.getFields = () => fields;
    return fields;
  };
}

/** The `deprecated` come last, and are not built for `currentArguments`. */
export function addArguments(
  field: GraphQLField,
  more: () => Arguments,
  deprecated: () => Arguments = () => [],
): void {
  const own = field.args;
  let most: Arguments | undefined;
  let all: Arguments | undefined;
  const current = (): Arguments => most ??= own.concat(more());
  Object.defineProperty(field, "args", { get: () => all ??= current().concat(deprecated()) });
  (field as LazyField)[CURRENT] = current;
}

/** The arguments of a field. Some that are deprecated may be missing. */
export function currentArguments(field: LazyField): Arguments {
  return field[CURRENT]?.() ?? field.args;
}

/** Arguments for `field`. Other fields may have them too: they differ only in how they print. */
export function makeArguments(
  { name, type, parentType }: GraphQLField,
  configs: Entries<GraphQLArgumentConfig>,
): Arguments {
  const fields = fieldMap([[name, { type, args: fieldMap(configs) }]]);
  return new GraphQLObjectType({ name: `${parentType}`, fields }).getFields()[name]!.args;
}

/** The fields of an input type, none with a default or deprecated. */
export type PlainInputs = Entries<Pick<GraphQLInputFieldConfig, "type" | "description">>;

export function lazyInput(
  name: string,
  entries: () => PlainInputs,
  singular?: true,
): GraphQLInputObjectType {
  const extensions = Object.setPrototypeOf({ entries, singular }, null);
  return new GraphQLInputObjectType({ name, extensions, fields: () => fieldMap(entries()) });
}

/** The fields of a `lazyInput`, listed anew and not built. `undefined` for any other type. */
export function entriesOf(type: GraphQLType): PlainInputs | undefined {
  if (!isInputObjectType(type)) return undefined;
  return (type.extensions.entries as (() => PlainInputs) | undefined)?.();
}

/** Every type that an added part refers to must be added too. */
export function addTypes(schema: GraphQLSchema, types: Iterable<GraphQLNamedType>): void {
  const typeMap = schema.getTypeMap();
  for (const type of types) typeMap[type.name] = type;
}

/** Gives the database's part of the schema its only interface. */
export function addInterface(
  schema: GraphQLSchema,
  type: GraphQLInterfaceType,
  objects: readonly GraphQLObjectType[],
): void {
  const interfaces = (): GraphQLInterfaceType[] => [type];
  for (const object of objects) object.getInterfaces = interfaces;
  schema.getImplementations = () => ({ objects, interfaces: [] });
}
