import type { GraphQLArgumentConfig, GraphQLField } from "graphql";
import type { Comparison } from "../types/codec.ts";
import { isFlat } from "./flat_names.ts";
import type { Entries } from "./lazy_schema.ts";
import type { Column, Entity } from "./model.ts";
import { FLAT_OPERATORS, LIST_ARGUMENTS, PAGE_ARGUMENTS } from "./names.ts";
import type { ValueTypes } from "./value_types.ts";

/** What a deprecated argument such as `price_gte` stands for. */
export interface FlatArgument {
  readonly column: Column;
  readonly operator: string;
}

/** The flat arguments of a root field. They bring no type that the filters lack. */
export function flatArguments(entity: Entity, values: ValueTypes): Entries<GraphQLArgumentConfig> {
  return [...flatArgumentsOf(entity)].map(([name, flat]) => {
    const { operand } = flat.column.codec.operators.get(flat.operator) as Comparison;
    const type = values.input(operand);
    return [name, { type, deprecationReason: "Use where.", extensions: { flat } }];
  });
}

/** The names of the flat arguments that are `stem` with any number of `_` after it. */
export function flatNamesLike(stem: string, entity: Entity): string[] {
  const isLike = (name: string): boolean =>
    name.startsWith(stem) && /^_*$/.test(name.slice(stem.length));
  // No operator's name ends in `_`, so only a column can give such a name.
  return entity.columns.keys().some(isLike)
    ? [...flatArgumentsOf(entity).keys()].filter(isLike)
    : [];
}

/** What the argument `name` of `field` stands for, if it is a flat one. */
export function flatArgument(field: GraphQLField, name: string): FlatArgument | undefined {
  return field.args.find((argument) => argument.name === name)?.extensions.flat as FlatArgument;
}

function flatArgumentsOf(entity: Entity): Map<string, FlatArgument> {
  const flat = new Map<string, FlatArgument>();
  const reserved = [...LIST_ARGUMENTS, ...PAGE_ARGUMENTS];
  const simple = [...entity.columns.values()].filter(isFlat);
  const add = (name: string, column: Column, operator: string): void => {
    if (flat.has(name) || reserved.includes(name) || name.startsWith("__")) return;
    if (entity.flatNames.get(name) === (name === column.field ? "operator" : "column")) return;
    if (column.codec.operators.has(operator)) flat.set(name, { column, operator });
  };
  for (const column of simple) add(column.field!, column, "eq");
  for (const column of simple) {
    for (const operator of FLAT_OPERATORS) add(`${column.field}_${operator}`, column, operator);
  }
  return flat;
}
