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
} from "graphql";
import { fieldMap } from "./value_types.ts";

// A GraphQLSchema builds every field and argument when it is made, and most are never used. These
// functions add parts to a finished schema, which are built when they are first read. graphql-js
// makes fields and arguments only as parts of a type, so a stand-in type makes them.

export type Entries<T> = readonly (readonly [name: string, config: T])[];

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

export function addArguments(field: GraphQLField, more: () => readonly GraphQLArgument[]): void {
  const own = field.args;
  let all: GraphQLField["args"] | undefined;
  Object.defineProperty(field, "args", { get: () => all ??= own.concat(more()) });
}

/** Arguments for `field`. Other fields may have them too: they differ only in how they print. */
export function makeArguments(
  { name, type, parentType }: GraphQLField,
  configs: Entries<GraphQLArgumentConfig>,
): readonly GraphQLArgument[] {
  if (configs.length === 0) return [];
  const fields = fieldMap([[name, { type, args: fieldMap(configs) }]]);
  return new GraphQLObjectType({ name: `${parentType}`, fields }).getFields()[name]!.args;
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
