import {
  type GraphQLArgument,
  type GraphQLArgumentConfig,
  type GraphQLField,
  GraphQLID,
  type GraphQLInputType,
  GraphQLInt,
  type GraphQLObjectType,
  type GraphQLSchema,
} from "graphql";
import type { Steps } from "../../foundation/steps.ts";
import { isDerived } from "./extra_names.ts";
import { ExtraTypes, NODE_ID } from "./extra_types.ts";
import { type FieldTypes, sourceOf } from "./fields.ts";
import { flatArguments, flatNamesLike } from "./flat_arguments.ts";
import {
  addArguments,
  addFields,
  addInputFields,
  addInterface,
  addTypes,
  type Entries,
  makeArguments,
} from "./lazy_schema.ts";
import type { Entity, Field, Model, WriteField } from "./model.ts";
import type { FieldConfig } from "./output_types.ts";
import { fieldMap, listOfRequired, nonNull } from "./value_types.ts";

type Arguments = Entries<GraphQLArgumentConfig>;
type Made = readonly GraphQLArgument[];

/** The name that `distinctOn` has on a field. A function's own argument of that name keeps it. */
export function distinctArgument(field: GraphQLField): string | undefined {
  return field.args.find(({ extensions }) => extensions.distinct)?.name;
}

/** Adds the extras and the flat arguments to a schema whose other types all have their names. */
export function addExtras(schema: GraphQLSchema, model: Model, types: FieldTypes): Steps {
  return new ExtraFields(schema, model, types).add();
}

class ExtraFields {
  readonly #extra: ExtraTypes;
  readonly #shared = new Map<string, Made>();

  constructor(
    private readonly schema: GraphQLSchema,
    private readonly model: Model,
    private readonly types: FieldTypes,
  ) {
    this.#extra = new ExtraTypes(types);
  }

  *add(): Steps {
    const { schema, model: { entities, extras, query, mutation } } = this;
    for (const entity of entities) {
      this.#addToEntity(entity);
      yield;
    }
    for (const fields of [query, mutation, ...entities.map((entity) => entity.fields)]) {
      for (const field of fields.values()) {
        const listed = listedEntity(field);
        if (listed) this.#extra.column(listed);
      }
      yield;
    }
    const live = [...extras.query].filter(([, { kind }]) => kind !== "node");
    this.#addFields(schema.getQueryType(), [...extras.query], true);
    this.#addFields(schema.getSubscriptionType(), live, true);
    this.#addFields(schema.getMutationType(), [...extras.mutation], false);
    if (extras.nodes.size > 0) {
      const rows = [...extras.nodes.values()].map((entity) => this.types.outputs.row(entity));
      addInterface(schema, this.#extra.node(), rows);
    }
    addTypes(schema, this.#extra.used);
  }

  #addToEntity(entity: Entity): void {
    const { inputs, outputs } = this.types;
    const extra = this.#extra;
    const isNode = this.model.extras.nodes.has(entity.typeName);
    const fields: Entries<Field> = isNode ? [["nodeId", { kind: "nodeId", entity }]] : [];
    this.#addFields(outputs.row(entity), fields, false);

    const filters = [...entity.derivedFilters].map(([name, field]) => {
      const type = field.kind === "aggregate"
        ? extra.aggregateFilter(field.entity)
        : extra.valueFilter(field.routine.result.codec);
      return [name, { type }] as const;
    });
    addInputFields(inputs.filter(entity), () => filters);
    const orders = [...entity.fields].flatMap(([name, field]) => {
      const type = this.#orderType(field);
      return type ? [[name, { type }] as const] : [];
    });
    addInputFields(inputs.orderBy(entity), () => orders);

    // These are asked for now so that their types are named.
    for (const { codec } of entity.key) extra.input(codec.shape);
    extra.group(entity);
    this.#groupArguments(entity);
    if (entity.writes.has("updateMany")) this.#changeArguments(entity);
    if (entity.writes.has("upsert")) extra.updateColumn(entity);
  }

  #orderType(field: Field): GraphQLInputType | undefined {
    if (field.kind === "one") return this.types.inputs.orderBy(field.relation.to);
    if (!isDerived(field)) return undefined;
    const extra = this.#extra;
    return field.kind === "aggregate" ? extra.aggregateOrder(field.entity) : extra.direction();
  }

  #addFields(
    type: GraphQLObjectType | null | undefined,
    fields: Entries<Field>,
    flat: boolean,
  ): void {
    if (!type) return;
    const configs = (): Entries<FieldConfig> =>
      fields.map(([name, source]) => [
        name,
        { description: source.description, ...this.#config(source), extensions: { source } },
      ]);
    addFields(type, configs, (field) => {
      const source = sourceOf(field);
      if (source?.kind === "write") {
        const more = this.#writeArguments(source);
        return more && addArguments(field, () => makeArguments(field, more()));
      }
      const listed = source && listedEntity(source);
      if (listed === undefined) return;
      if (source?.kind === "routine") {
        const taken = field.args.map(({ name }) => name);
        return addArguments(field, () => makeArguments(field, [this.#distinctOn(listed, taken)]));
      }
      const share = (purpose: string, configs: () => Arguments) => (): Made =>
        this.#share(listed, purpose, () => makeArguments(field, configs()));
      if (!flat) {
        field.args = field.args.concat(share("nested", () => [this.#distinctOn(listed, [])])());
        return;
      }
      addArguments(
        field,
        share("root", () => [this.#distinctOn(listed, flatNamesLike("distinctOn", listed))]),
        share("flat", () => flatArguments(listed, this.types.values)),
      );
    });
  }

  /** The lists and Connections of an entity have these arguments in common. */
  #share(entity: Entity, purpose: string, make: () => Made): Made {
    const key = `${purpose} ${entity.name}`;
    if (!this.#shared.has(key)) this.#shared.set(key, make());
    return this.#shared.get(key)!;
  }

  #config(field: Field): FieldConfig {
    const { inputs, outputs } = this.types;
    switch (field.kind) {
      case "node":
        return { type: this.#extra.node(), args: { nodeId: { type: nonNull(GraphQLID) } } };
      case "byKey": {
        const args = field.entity.key.map(({ field: name, codec }) =>
          [name!, { type: nonNull(this.#extra.input(codec.shape)) }] as const
        );
        return { type: outputs.row(field.entity), args: fieldMap(args) };
      }
      case "groups":
        return {
          type: nonNull(listOfRequired(this.#extra.group(field.entity))),
          args: fieldMap(this.#groupArguments(field.entity)),
        };
      case "write":
        return {
          type: nonNull(listOfRequired(outputs.row(field.entity))),
          args: {
            inputs: { type: nonNull(listOfRequired(inputs.create(field.entity))) },
            onConflict: { type: inputs.constraint(field.entity) },
          },
        };
      default:
        return NODE_ID;
    }
  }

  #distinctOn(entity: Entity, taken: readonly string[]): Arguments[number] {
    let name = "distinctOn";
    while (taken.includes(name)) name += "_";
    return [name, {
      type: listOfRequired(this.#extra.column(entity)),
      description: "Of the rows that agree in these columns, keeps the first by orderBy.",
      extensions: { distinct: true },
    }];
  }

  #groupArguments(entity: Entity): Arguments {
    const extra = this.#extra;
    const filter = this.types.inputs.filter(entity);
    const bucket = extra.bucket(entity);
    return [
      ["by", { type: listOfRequired(extra.column(entity)) }],
      ...bucket ? [["bucket", { type: bucket }] as const] : [],
      ["where", { type: filter, description: "Filters the rows." }],
      ["or", { type: listOfRequired(filter) }],
      ["having", { type: extra.aggregateFilter(entity), description: "Filters the groups." }],
      ["orderBy", { type: listOfRequired(extra.groupOrder(entity)) }],
      ["limit", { type: GraphQLInt }],
      ["offset", { type: GraphQLInt }],
    ];
  }

  #writeArguments({ write, entity }: WriteField): (() => Arguments) | undefined {
    switch (write) {
      case "update":
        return () => [...this.#changeArguments(entity), ["where", {
          type: this.types.inputs.filter(entity),
          description: "Unless the row matches, the update fails with PRECONDITION_FAILED.",
        }]];
      case "updateMany":
        return () => this.#changeArguments(entity);
      case "upsert":
      case "upsertMany":
        return () => [["update", {
          type: listOfRequired(this.#extra.updateColumn(entity)),
          description: "The columns that may change in an existing row. [] leaves it alone.",
        }]];
      default:
        return undefined;
    }
  }

  #changeArguments(entity: Entity): Arguments {
    return (["increment", "append"] as const).flatMap((change): Arguments => {
      const type = this.#extra.change(entity, change);
      return type ? [[change, { type, description: CHANGES[change] }]] : [];
    });
  }
}

const CHANGES = {
  increment: "Adds to the stored values. NULL counts as zero.",
  append: "Extends the stored arrays, and merges into the stored JSON.",
};

/** The entity of a field that is a list or a Connection of rows. */
function listedEntity(field: Field): Entity | undefined {
  if (field.kind === "list" || field.kind === "connection") return field.entity;
  if (field.kind !== "routine" || !field.routine.definition.returnsSet) return undefined;
  const { result } = field.routine;
  return result.kind === "rows" ? result.entity : undefined;
}
