import {
  type GraphQLArgumentConfig,
  GraphQLBoolean,
  type GraphQLField,
  GraphQLInt,
  GraphQLList,
  GraphQLString,
} from "graphql";
import { InputTypes, writable } from "./input_types.ts";
import type { Entity, Field, Routine, RowsField, WriteField } from "./model.ts";
import { withSpelling } from "./names.ts";
import type { Namespace } from "./namespace.ts";
import { type FieldConfig, OutputTypes } from "./output_types.ts";
import { fieldMap, listOfRequired, nonNull, ValueTypes } from "./value_types.ts";

type Arguments = Record<string, GraphQLArgumentConfig>;

/** What a GraphQL field stands for. Fields of Connections, Aggregates and composites have none. */
export function sourceOf(field: GraphQLField): Field | undefined {
  return field.extensions.source as Field | undefined;
}

/** Gives each field of the model its type and arguments, but for the extras. */
export class FieldTypes {
  readonly values: ValueTypes;
  readonly inputs: InputTypes;
  readonly outputs: OutputTypes;

  constructor(typeNames: Namespace) {
    this.values = new ValueTypes(typeNames);
    this.inputs = new InputTypes(this.values);
    this.outputs = new OutputTypes(this.values, (entity) => this.of(entity.fields));
  }

  of(fields: Iterable<[string, Field]>): Record<string, FieldConfig> {
    return fieldMap([...fields].map(([name, source]) => [name, this.field(source)]));
  }

  field(source: Field): FieldConfig {
    const { type, args } = this.#config(source);
    return {
      type,
      args: args && fieldMap(Object.entries(args)),
      description: source.description,
      deprecationReason: source.deprecation,
      extensions: { source },
    };
  }

  #config(field: Field): FieldConfig {
    switch (field.kind) {
      case "value": {
        const type = this.values.output(field.column.codec.shape);
        return { type: field.column.notNull ? nonNull(type) : type };
      }
      case "one":
        return { type: this.outputs.row(field.relation.to) };
      case "routine":
        return this.#routine(field.routine);
      case "write":
        return this.#write(field);
      default:
        return this.#rows(field as RowsField);
    }
  }

  #rows({ kind, entity }: RowsField): FieldConfig {
    if (kind === "aggregate") {
      return { type: nonNull(this.outputs.aggregate(entity)), args: this.#filters(entity) };
    }
    if (kind === "list") return this.#list(entity, {});
    const [int, string] = [{ type: GraphQLInt }, { type: GraphQLString }];
    const page = { first: int, after: string, last: int, before: string, offset: int };
    return {
      type: nonNull(this.outputs.connection(entity)),
      args: { ...this.#filters(entity), ...this.#order(entity), ...page },
    };
  }

  #list(entity: Entity, others: Arguments): FieldConfig {
    const page = { limit: { type: GraphQLInt }, offset: { type: GraphQLInt } };
    return {
      type: nonNull(listOfRequired(this.outputs.row(entity))),
      args: { ...this.#filters(entity), ...this.#order(entity), ...page, ...others },
    };
  }

  #filters(entity: Entity): Arguments {
    const filter = this.inputs.filter(entity);
    return { where: { type: filter }, or: { type: listOfRequired(filter) } };
  }

  #order(entity: Entity): Arguments {
    return { orderBy: { type: listOfRequired(this.inputs.orderBy(entity)) } };
  }

  #write({ write, entity }: WriteField): FieldConfig {
    const inputs = this.inputs;
    const row = this.outputs.row(entity);
    const one = (input?: GraphQLArgumentConfig["type"], others?: Arguments): FieldConfig => ({
      type: row,
      args: { ...input && { input: { type: nonNull(input) } }, ...others },
    });
    const many = (args: Arguments): FieldConfig => ({ type: nonNull(listOfRequired(row)), args });
    const where = { type: nonNull(inputs.filter(entity)) };
    switch (write) {
      case "create":
        return one(writable(entity).length > 0 ? inputs.create(entity) : undefined);
      case "createWithRelations":
        return one(inputs.createWithRelations(entity));
      case "upsert":
        return one(inputs.create(entity), { onConflict: { type: inputs.constraint(entity) } });
      case "update":
        return one(inputs.update(entity));
      case "delete":
        return one(inputs.delete(entity));
      case "createMany":
        return many({ inputs: { type: nonNull(listOfRequired(inputs.create(entity))) } });
      case "updateMany":
        return many({ where, set: { type: inputs.set(entity) } });
      default:
        return many({ where });
    }
  }

  #routine({ definition, parameters, result }: Routine): FieldConfig {
    const args: Arguments = fieldMap(parameters.flatMap(({ name, source, codec, optional }) => {
      if (typeof source === "string") return [];
      const rule = optional ? "Has a default." : "Must be given, and may be null.";
      const description = withSpelling(rule, name);
      return [[source.argument, { type: this.values.input(codec.shape), description }]];
    }));
    if (result.kind === "nothing") return { type: nonNull(GraphQLBoolean), args };
    if (result.kind === "rows") {
      if (definition.returnsSet) return this.#list(result.entity, args);
      return { type: this.outputs.row(result.entity), args };
    }
    const type = this.values.output(result.codec.shape);
    return { type: definition.returnsSet ? nonNull(new GraphQLList(type)) : type, args };
  }
}
