import {
  getNamedType,
  type GraphQLNamedType,
  type GraphQLObjectType,
  GraphQLSchema,
  type GraphQLType,
  isInputObjectType,
  isObjectType,
} from "graphql";
import type { Steps } from "../../foundation/steps.ts";

type Roots = Readonly<Record<"query" | "mutation" | "subscription", GraphQLObjectType | undefined>>;

/**
 * `new GraphQLSchema(roots)` for types without interfaces or unions, in steps. That constructor
 * builds the fields of all types in one go, which takes most of a second for a thousand tables.
 */
export function* rootedSchema({ query, mutation, subscription }: Roots): Steps<GraphQLSchema> {
  const types: Record<string, GraphQLNamedType> = Object.create(null);
  // Depth first, as in graphql-js: types are listed, and claim their names, in this order.
  const waiting: GraphQLType[] = [subscription, mutation, query].filter((root) => !!root);
  const seen = new Set<GraphQLNamedType>();
  while (waiting.length > 0) {
    const type = getNamedType(waiting.pop()!);
    if (seen.has(type)) continue;
    if (types[type.name]) throw new Error(`The schema has two types named ${type.name}.`);
    seen.add(types[type.name] = type);
    for (const part of partsOf(type).reverse()) waiting.push(part);
    yield;
  }
  // Valid by construction, as the tests confirm; checking it again would slow every reload.
  const schema = new GraphQLSchema({ assumeValid: true });
  Object.assign(types, schema.getTypeMap());
  schema.getTypeMap = () => types;
  schema.getQueryType = () => query;
  schema.getMutationType = () => mutation;
  schema.getSubscriptionType = () => subscription;
  return schema;
}

/** The types of its fields and their arguments. */
function partsOf(type: GraphQLNamedType): GraphQLType[] {
  if (isInputObjectType(type)) return Object.values(type.getFields()).map(({ type }) => type);
  const parts: GraphQLType[] = [];
  for (const field of isObjectType(type) ? Object.values(type.getFields()) : []) {
    parts.push(field.type);
    for (const argument of field.args) parts.push(argument.type);
  }
  return parts;
}
