import {
  GraphQLBoolean,
  type GraphQLFieldConfig,
  GraphQLInt,
  GraphQLObjectType,
  GraphQLString,
} from "graphql";
import { AGGREGATES, measureOf } from "./aggregates.ts";
import type { Entity } from "./model.ts";
import { type Derivation, derivedName } from "./names.ts";
import { fieldMap, listOfRequired, nonNull, type ValueTypes } from "./value_types.ts";

export type FieldConfig = GraphQLFieldConfig<unknown, unknown>;
type Entry = readonly [string, FieldConfig];

/** The entity whose rows have this type, if it is a row's. */
export function entityOf(type: GraphQLObjectType): Entity | undefined {
  return type.extensions.entity as Entity | undefined;
}

/** The object types of entities: the row, its Connection and its Aggregate. */
export class OutputTypes {
  readonly #pageInfo = new GraphQLObjectType({
    name: "PageInfo",
    fields: {
      hasNextPage: { type: nonNull(GraphQLBoolean) },
      hasPreviousPage: { type: nonNull(GraphQLBoolean) },
      startCursor: { type: GraphQLString },
      endCursor: { type: GraphQLString },
    },
  });

  constructor(
    private readonly values: ValueTypes,
    private readonly fieldsOf: (entity: Entity) => Record<string, FieldConfig>,
  ) {}

  row(entity: Entity): GraphQLObjectType {
    const { typeName: name, description } = entity;
    const fields = (): Record<string, FieldConfig> => this.fieldsOf(entity);
    return this.values.once(
      entity,
      "row",
      () => new GraphQLObjectType({ name, description, fields, extensions: { entity } }),
    );
  }

  connection(entity: Entity): GraphQLObjectType {
    const edge = this.#object(entity, "edge", () => [
      ["node", { type: nonNull(this.row(entity)) }],
      ["cursor", { type: nonNull(GraphQLString) }],
    ]);
    return this.#object(entity, "connection", () => [
      ["edges", { type: nonNull(listOfRequired(edge)) }],
      ["nodes", { type: nonNull(listOfRequired(this.row(entity))) }],
      ["pageInfo", { type: nonNull(this.#pageInfo) }],
      ["totalCount", {
        type: nonNull(GraphQLInt),
        description: "All rows that match the filter. They are counted only if this is selected.",
      }],
    ]);
  }

  aggregate(entity: Entity): GraphQLObjectType {
    return this.#object(entity, "aggregate", () => [
      ["count", { type: nonNull(GraphQLInt) }],
      ...AGGREGATES.flatMap((aggregate): Entry[] => {
        const fields = [...entity.columns].flatMap(([name, column]): Entry[] => {
          const measure = measureOf(aggregate, column, entity);
          if (measure === undefined) return [];
          return [[name, {
            type: this.values.output(measure.codec.shape),
            extensions: { measure },
          }]];
        });
        if (fields.length === 0) return [];
        return [[aggregate, { type: nonNull(this.#object(entity, aggregate, () => fields)) }]];
      }),
    ]);
  }

  #object(entity: Entity, derivation: Derivation, fields: () => Entry[]): GraphQLObjectType {
    return this.values.once(entity, derivation, (claim) =>
      new GraphQLObjectType({
        name: claim(derivedName(entity.name, derivation)),
        fields: () => fieldMap(fields()),
      }));
  }
}
