import { type GraphQLField, GraphQLObjectType } from "graphql";
import type { Comparison } from "../types/codec.ts";
import type { Column, Entity } from "./model.ts";
import { FLAT_OPERATORS, LIST_ARGUMENTS, PAGE_ARGUMENTS } from "./names.ts";
import { fieldMap, type ValueTypes } from "./value_types.ts";

/** What a deprecated argument such as `price_gte` stands for. */
export interface FlatArgument {
  readonly column: Column;
  readonly operator: string;
}

/**
 * Gives a root field its flat arguments when they are first read. They outnumber everything else in
 * a schema, and most are never used. They bring no type that the filters lack.
 */
export function addFlatArguments(field: GraphQLField, entity: Entity, values: ValueTypes): void {
  const { name, type, args: own, parentType } = field;
  let all: GraphQLField["args"] | undefined;
  const build = (): GraphQLField["args"] => {
    const args = fieldMap([...flatArgumentsOf(entity)].map(([name, flat]) => {
      const { operand } = flat.column.codec.operators.get(flat.operator) as Comparison;
      return [name, {
        type: values.input(operand),
        deprecationReason: "Use where.",
        extensions: { flat },
      }];
    }));
    // graphql-js makes arguments only as a part of a type.
    const holder = new GraphQLObjectType({
      name: `${parentType}`,
      fields: { [name]: { type, args } },
    });
    return [...own, ...holder.getFields()[name]!.args];
  };
  Object.defineProperty(field, "args", { get: () => all ??= build() });
}

/** What the argument `name` of `field` stands for, if it is a flat one. */
export function flatArgument(field: GraphQLField, name: string): FlatArgument | undefined {
  return field.args.find((argument) => argument.name === name)?.extensions.flat as FlatArgument;
}

function flatArgumentsOf(entity: Entity): Map<string, FlatArgument> {
  const flat = new Map<string, FlatArgument>();
  const reserved = [...LIST_ARGUMENTS, ...PAGE_ARGUMENTS];
  const simple = [...entity.columns.values()]
    .filter(({ codec }) => codec.shape.kind !== "list" && codec.shape.kind !== "object");
  const add = (name: string, column: Column, operator: string): void => {
    if (flat.has(name) || reserved.includes(name) || name.startsWith("__")) return;
    if (column.codec.operators.has(operator)) flat.set(name, { column, operator });
  };
  for (const column of simple) add(column.field!, column, "eq");
  for (const column of simple) {
    for (const operator of FLAT_OPERATORS) add(`${column.field}_${operator}`, column, operator);
  }
  return flat;
}
