import { GraphQLBoolean, GraphQLObjectType, GraphQLSchema } from "graphql";
import type { Catalog } from "../catalog/model.ts";
import { withViewDimensions } from "../catalog/view_dimensions.ts";
import type { GraphqlSettings } from "../settings.ts";
import { buildModel, type SchemaNames } from "./build_model.ts";
import { addExtras } from "./extra_fields.ts";
import { FieldTypes } from "./fields.ts";
import type { LeaveOut, LeftOut, Reason } from "./left_out.ts";
import { NameHistory } from "./name_history.ts";
import type { ValueTypes } from "./value_types.ts";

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

/** The schema of a database, and what had to be renamed or left out to make it valid. */
export function buildSchema(
  catalog: Catalog,
  settings: GraphqlSettings,
  history = new NameHistory({}),
  extend?: Extension,
): BuiltSchema {
  const leftOut = new Map<Reason, Set<string>>();
  const warnings = new Set<string>();
  const leaveOut: LeaveOut = (reason, what) => {
    // The first reason is the most exact.
    if (leftOut.values().some((all) => all.has(what))) return;
    leftOut.set(reason, (leftOut.get(reason) ?? new Set<string>()).add(what));
  };
  const model = buildModel(
    withViewDimensions(catalog),
    settings,
    history,
    (message) => warnings.add(message),
    leaveOut,
  );
  const types = new FieldTypes(model.names.types);
  const root = (
    name: string,
    fields: ReturnType<FieldTypes["of"]>,
  ): GraphQLObjectType | undefined =>
    Object.keys(fields).length > 0 ? new GraphQLObjectType({ name, fields }) : undefined;
  const placeholder = {
    _empty: { type: GraphQLBoolean, description: "The database has nothing to serve yet." },
  };
  const schema = new GraphQLSchema({
    query: root("Query", model.query.size > 0 ? types.of(model.query) : placeholder),
    mutation: root("Mutation", types.of(model.mutation)),
    subscription: root(
      "Subscription",
      types.of([...model.query].filter(([, field]) => field.kind !== "routine")),
    ),
    // Valid by construction, as the tests confirm; checking it again would slow every reload.
    assumeValid: true,
  });
  addExtras(schema, model, types);
  const dropped = extend?.({ schema, names: model.names, values: types.values }) ?? [];
  return { schema, warnings: [...warnings, ...dropped], leftOut, dropped };
}
