import {
  getNamedType,
  GraphQLEnumType,
  GraphQLID,
  type GraphQLInputObjectType,
  type GraphQLInputType,
  GraphQLInterfaceType,
  type GraphQLNamedType,
  GraphQLObjectType,
  GraphQLString,
  isInputObjectType,
} from "graphql";
import type { Codec, Shape } from "../types/codec.ts";
import { type AggregateName, AGGREGATES, measureOf } from "./aggregates.ts";
import type { FieldTypes } from "./fields.ts";
import { ORDER_DIRECTION, writable } from "./input_types.ts";
import { type Entries, entriesOf, lazyInput, type PlainInputs } from "./lazy_schema.ts";
import type { Column, Entity } from "./model.ts";
import { type Derivation, derivedName } from "./names.ts";
import type { FieldConfig } from "./output_types.ts";
import { combinators, fieldMap, nonNull } from "./value_types.ts";

export const TIME_UNITS = ["MINUTE", "HOUR", "DAY", "WEEK", "MONTH", "QUARTER", "YEAR"];

export const NODE_ID: FieldConfig = {
  type: nonNull(GraphQLID),
  description: "Identifies the row among those of all tables.",
};

/**
 * The types of the extras. Asking for one names it and all that it refers to, so that no name
 * depends on which request comes first. Its fields are built only when they are read.
 */
export class ExtraTypes {
  /** Every type that was asked for. */
  readonly used = new Set<GraphQLNamedType>([GraphQLID]);
  readonly #filters = new Map<Codec, GraphQLInputObjectType>();

  constructor(private readonly types: FieldTypes) {}

  node(): GraphQLInterfaceType {
    return this.#once("node", "interface", (claim) =>
      new GraphQLInterfaceType({
        name: claim("Node"),
        description: "A row that has a key.",
        fields: { nodeId: NODE_ID },
      }));
  }

  direction(): GraphQLInputType {
    return this.input(ORDER_DIRECTION);
  }

  input(shape: Shape): GraphQLInputType {
    return this.#withParts(this.types.values.input(shape));
  }

  valueFilter(codec: Codec): GraphQLInputObjectType {
    let filter = this.#filters.get(codec);
    if (!filter) {
      this.#filters.set(codec, filter = this.#withParts(this.types.values.filter(codec)));
    }
    return filter;
  }

  column(entity: Entity): GraphQLEnumType {
    return this.#enum(entity, "column", () => [...entity.columns.values()]);
  }

  updateColumn(entity: Entity): GraphQLEnumType {
    return this.#enum(entity, "updateColumn", () => writable(entity));
  }

  /** The input of `increment` or `append`, if the entity has a column for it. */
  change(entity: Entity, change: "increment" | "append"): GraphQLInputObjectType | undefined {
    const columns = writable(entity).filter((c) => c.codec[change] && !entity.key.includes(c));
    if (columns.length === 0) return undefined;
    const fields = columns.map(({ field, codec }) =>
      [field!, { type: this.input(codec[change]!.operand) }] as const
    );
    return this.#input(entity, `${change}Input`, () => fields);
  }

  aggregateFilter(entity: Entity): GraphQLInputObjectType {
    return this.#once(entity, "aggregateFilter", (claim) => {
      const count = this.valueFilter(entity.builtIn("int4"));
      const parts = this.#aggregates(entity, (aggregate, measured) => {
        for (const codec of measured.values()) this.valueFilter(codec);
        const filter: GraphQLInputObjectType = this.#input(entity, `${aggregate}Filter`, () => [
          ...[...entity.filters].filter(([, column]) => measured.has(column as Column))
            .map(([name, column]) =>
              [name, { type: this.valueFilter(measured.get(column as Column)!) }] as const
            ),
          ...combinators(filter),
        ]);
        return filter;
      });
      const filter: GraphQLInputObjectType = lazyInput(
        claim(derivedName(entity.name, "aggregateFilter")),
        () => [["count", { type: count }], ...parts, ...combinators(filter)],
      );
      return filter;
    });
  }

  aggregateOrder(entity: Entity): GraphQLInputObjectType {
    return this.#once(entity, "aggregateOrderBy", (claim) => {
      const type = this.direction();
      const parts = this.#aggregates(
        entity,
        (aggregate, measured) => this.#order(entity, `${aggregate}OrderBy`, () => measured.keys()),
      );
      return lazyInput(
        claim(derivedName(entity.name, "aggregateOrderBy")),
        () => [["count", { type }], ...parts],
      );
    });
  }

  groupOrder(entity: Entity): GraphQLInputObjectType {
    const key = this.#order(entity, "groupKeyOrderBy", () => entity.columns.values());
    const totals = this.aggregateOrder(entity);
    return this.#input(entity, "groupOrderBy", () => [
      ["key", { type: key }],
      ...this.bucket(entity) ? [["bucket", { type: this.direction() }] as const] : [],
      ...entriesOf(totals)!,
    ], true);
  }

  /** `undefined` if the entity has no date or timestamp. */
  bucket(entity: Entity): GraphQLInputObjectType | undefined {
    const columns = [...entity.columns.values()].filter(({ codec }) => codec.truncation);
    if (columns.length === 0) return undefined;
    const column = this.#enum(entity, "bucketColumn", () => columns);
    const unit = this.#once("time unit", "enum", (claim) =>
      new GraphQLEnumType({
        name: claim("TimeUnit"),
        description: "A week starts on Monday.",
        extensions: { structural: true },
        values: fieldMap(TIME_UNITS.map((name) => [name, { value: name }])),
      }));
    return this.#input(entity, "bucket", () => [
      ["column", { type: nonNull(column) }],
      ["unit", { type: nonNull(unit) }],
      ["timeZone", {
        type: GraphQLString,
        description: "Where a timestamptz's days begin, such as Europe/Oslo. UTC by default.",
      }],
    ]);
  }

  group(entity: Entity): GraphQLObjectType {
    const { values, outputs } = this.types;
    const key = this.#object(
      entity,
      "groupKey",
      () =>
        [...entity.columns].map(([name, column]) => [name, {
          type: values.output(column.codec.shape),
          extensions: { source: { kind: "value", column } },
        }]),
    );
    const bucket = { type: GraphQLString, description: "The start of the group's period." };
    return this.#object(entity, "group", () => [
      ["key", { type: nonNull(key), description: "The values of the columns in `by`." }],
      ...this.bucket(entity) ? [["bucket", bucket] as const] : [],
      ...Object.entries(outputs.aggregate(entity).toConfig().fields),
    ]);
  }

  /** A field for each aggregate that some column has. `measured` has the types of the results. */
  #aggregates(
    entity: Entity,
    typeOf: (aggregate: AggregateName, measured: Map<Column, Codec>) => GraphQLInputType,
  ): PlainInputs {
    return AGGREGATES.flatMap((aggregate): PlainInputs => {
      const measured = new Map<Column, Codec>();
      for (const column of entity.columns.values()) {
        const measure = measureOf(aggregate, column, entity);
        if (measure) measured.set(column, measure.codec);
      }
      return measured.size > 0 ? [[aggregate, { type: typeOf(aggregate, measured) }]] : [];
    });
  }

  #order(
    entity: Entity,
    derivation: Derivation,
    columns: () => Iterable<Column>,
  ): GraphQLInputObjectType {
    const type = this.direction();
    return this.#input(entity, derivation, () => [...columns()].map((c) => [c.field!, { type }]));
  }

  #enum(entity: Entity, derivation: Derivation, columns: () => Column[]): GraphQLEnumType {
    // No enum value may be true, false or null. The longer names move too, so that none clash.
    const valueName = (field: string): string => field.replace(/^(true|false|null)_*$/, "$&_");
    return this.#once(entity, derivation, (claim) =>
      new GraphQLEnumType({
        name: claim(derivedName(entity.name, derivation)),
        extensions: { structural: true },
        values: () => fieldMap(columns().map(({ field }) => [valueName(field!), { value: field }])),
      }));
  }

  #input(
    entity: Entity,
    derivation: Derivation,
    fields: () => PlainInputs,
    singular?: true,
  ): GraphQLInputObjectType {
    return this.#once(
      entity,
      derivation,
      (claim) => lazyInput(claim(derivedName(entity.name, derivation)), fields, singular),
    );
  }

  #object(
    entity: Entity,
    derivation: Derivation,
    fields: () => Entries<FieldConfig>,
  ): GraphQLObjectType {
    return this.#once(entity, derivation, (claim) =>
      new GraphQLObjectType({
        name: claim(derivedName(entity.name, derivation)),
        fields: () => fieldMap(fields()),
      }));
  }

  #once<T extends GraphQLNamedType>(
    owner: unknown,
    purpose: string,
    make: (claim: (name: string) => string) => T,
  ): T {
    const type = this.types.values.once(owner, purpose, make);
    this.used.add(type);
    return type;
  }

  /** Counts a value's type as used, with those of its fields. */
  #withParts<T extends GraphQLInputType>(type: T): T {
    const named = getNamedType(type);
    if (this.used.has(named)) return type;
    this.used.add(named);
    if (isInputObjectType(named)) {
      for (const field of Object.values(named.getFields())) this.#withParts(field.type);
    }
    return type;
  }
}
