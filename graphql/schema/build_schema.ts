import { GraphQLBoolean, GraphQLObjectType, type GraphQLSchema } from "graphql";
import { atOnce, mapInSteps, type Steps } from "../../foundation/steps.ts";
import type { Catalog } from "../catalog/model.ts";
import { withViewDimensions } from "../catalog/view_dimensions.ts";
import type { GraphqlSettings } from "../settings.ts";
import { buildModel, type SchemaNames } from "./build_model.ts";
import { addExtras } from "./extra_fields.ts";
import { FieldTypes } from "./fields.ts";
import type { LeaveOut, LeftOut, Reason } from "./left_out.ts";
import type { Field } from "./model.ts";
import { NameHistory } from "./name_history.ts";
import { rootedSchema } from "./rooted_schema.ts";
import { fieldMap, type ValueTypes } from "./value_types.ts";

export interface BuiltSchema {
  readonly schema: GraphQLSchema;
  readonly warnings: readonly string[];
  readonly leftOut: LeftOut;
  /** What was wrong with each field that the extension has left out. */
  readonly dropped: readonly string[];
}

/** The database's part of a schema, with all its names given out. */
export interface Base {
  readonly schema: GraphQLSchema;
  readonly names: SchemaNames;
  readonly values: ValueTypes;
}

/** Adds to the schema in place, and returns `dropped`. */
export type Extension = (base: Base) => readonly string[];

/** The schema of a database that has served no names before. */
export function buildSchema(catalog: Catalog, settings: GraphqlSettings): BuiltSchema {
  return atOnce(schemaOf(catalog, settings, new NameHistory({})));
}

/** The schema of a database, and what had to be renamed or left out to make it valid. */
export function* schemaOf(
  catalog: Catalog,
  settings: GraphqlSettings,
  history: NameHistory,
  extend?: Extension,
): Steps<BuiltSchema> {
  const leftOut = new Map<Reason, Set<string>>();
  const warnings = new Set<string>();
  const leaveOut: LeaveOut = (reason, what) => {
    // The first reason is the most exact.
    if (leftOut.values().some((all) => all.has(what))) return;
    leftOut.set(reason, (leftOut.get(reason) ?? new Set<string>()).add(what));
  };
  const model = yield* buildModel(
    withViewDimensions(catalog),
    settings,
    history,
    (message) => warnings.add(message),
    leaveOut,
  );
  const types = new FieldTypes(model.names.types);
  const live = [...model.query].filter(([, field]) => field.kind !== "routine");
  const schema = yield* rootedSchema({
    query: (yield* rootType("Query", model.query, types)) ?? emptyQuery(),
    mutation: yield* rootType("Mutation", model.mutation, types),
    subscription: yield* rootType("Subscription", live, types),
  });
  yield* addExtras(schema, model, types);
  yield;
  const dropped = extend?.({ schema, names: model.names, values: types.values }) ?? [];
  return { schema, warnings: [...warnings, ...dropped], leftOut, dropped };
}

/** `undefined` if it would have no fields. */
function* rootType(
  name: string,
  sources: Iterable<[string, Field]>,
  types: FieldTypes,
): Steps<GraphQLObjectType | undefined> {
  const fields = yield* mapInSteps(
    sources,
    ([name, source]) => [name, types.field(source)] as const,
  );
  return fields.length > 0 ? new GraphQLObjectType({ name, fields: fieldMap(fields) }) : undefined;
}

function emptyQuery(): GraphQLObjectType {
  const _empty = { type: GraphQLBoolean, description: "The database has nothing to serve yet." };
  return new GraphQLObjectType({ name: "Query", fields: { _empty } });
}
