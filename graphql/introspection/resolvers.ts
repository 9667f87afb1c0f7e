import type { GraphQLField, GraphQLFieldResolver, GraphQLType } from "graphql";
import { currentArguments, entriesOf } from "../schema/lazy_schema.ts";

/**
 * The resolver that graphql-js has for a field of the introspection types. Two are kept from
 * building lazy parts of the schema, which would take a third of the time and stay in memory.
 */
export function resolverOf(field: GraphQLField): GraphQLFieldResolver<unknown, unknown> {
  const resolve = field.resolve!;
  switch (`${field}`) {
    case "__Type.inputFields":
      return (source, args, context, info) =>
        entriesOf(source as GraphQLType)
          ?.map(([name, { type, description }]) => ({ name, type, description })) ??
          resolve(source, args, context, info);
    case "__Field.args":
      return (source, args, context, info) => {
        if (!args.includeDeprecated) source = { args: currentArguments(source as GraphQLField) };
        return resolve(source, args, context, info);
      };
    default:
      return resolve;
  }
}
