import { mapInSteps, type Steps } from "../../foundation/steps.ts";
import { parseComment } from "../catalog/comment.ts";
import type { Catalog, CatalogTable } from "../catalog/model.ts";
import type { GraphqlSettings } from "../settings.ts";
import { Codecs } from "./codecs.ts";
import { createEntity, type Modelling, writeClaimant } from "./entities.ts";
import { nameExtras } from "./extra_names.ts";
import { type LeaveOut, omission } from "./left_out.ts";
import type { Entity, Field, Model } from "./model.ts";
import type { NameHistory } from "./name_history.ts";
import { deprecatedWriteNames, objectName, RESERVED_TYPES, type Warn, writeName } from "./names.ts";
import { type Claimant, Namespace } from "./namespace.ts";
import { addRelations, addRowsFields } from "./relations.ts";
import { placeRoutine } from "./routines.ts";
import { listedTables } from "./table_patterns.ts";
import { warnOfMalformedTags } from "./tags.ts";

/** The scopes that span the whole schema. */
export type SchemaNames = Readonly<Record<"types" | "Query" | "Mutation", Namespace>>;

/**
 * Decides what is served and under which names. Where two things want one name, tables choose
 * first, then types, names derived from tables, functions, the deprecated spellings, and last
 * the extras.
 */
export function* buildModel(
  catalog: Catalog,
  settings: GraphqlSettings,
  history: NameHistory,
  warn: Warn,
  leaveOut: LeaveOut,
): Steps<Model & { readonly names: SchemaNames }> {
  for (const name of catalog.session.immutableClaimReaders) {
    warn(
      `The function ${name} reads the caller's claims or request but is IMMUTABLE, so a kept plan could ` +
        "give one caller the result of another. Howdah keeps none until it is STABLE.",
    );
  }
  for (const { reason, what } of catalog.leftOut) leaveOut(reason, what);
  const typeNames = new Namespace(warn, history, "types", { reserved: RESERVED_TYPES });
  const codecs = new Codecs(catalog, settings, warn, leaveOut, history);
  const modelling: Modelling = {
    settings,
    codecs,
    typeNames,
    warn,
    leaveOut,
    history,
    scopes: new Map(),
  };
  const roots = {
    query: { fields: new Map<string, Field>(), names: new Namespace(warn, history, "Query") },
    mutation: { fields: new Map<string, Field>(), names: new Namespace(warn, history, "Mutation") },
  };

  const entities = yield* createTables(catalog, roots.query.names, modelling);
  yield* addRelations(entities, modelling);
  const { query, mutation } = roots;
  for (const entity of entities) {
    addRowsFields(query.fields, query.names, entity.name, { entity });
    yield;
  }

  const writes = entities.flatMap((entity) =>
    [...entity.writes].map((write) => ({ entity, write }))
  );
  const writeNames = mutation.names.claimAll(
    writes,
    ({ entity, write }) => writeName(write, entity.name),
    ({ entity, write }) => `the ${write} of ${entity.name}`,
    ({ entity, write }) => writeClaimant(write, entity, modelling),
  );
  for (const [write, name] of writeNames) mutation.fields.set(name, { kind: "write", ...write });

  const served = new Map(entities.map((entity) => [entity.table, entity]));
  const rowTypes = new Map(catalog.tables.map((table) => [table.rowType, served.get(table)]));
  const namesakes = Map.groupBy(catalog.routines, ({ name }) => name);
  for (const definition of catalog.routines) {
    yield;
    const placed = placeRoutine(definition, namesakes.get(definition.name)!, rowTypes, modelling);
    if (placed === undefined) continue;
    const { routine, name, label, claimant, description, deprecation, place } = placed;
    const { fields, names } = typeof place === "string"
      ? roots[place]
      : { fields: place.fields, names: modelling.scopes.get(place)!.fields };
    fields.set(names.claim(name, label, claimant), {
      kind: "routine",
      routine,
      description,
      deprecation,
    });
  }

  for (const [write, name] of writeNames) {
    yield;
    for (const alias of deprecatedWriteNames(write.write, write.entity.name)) {
      if (!mutation.names.offer(alias, writeClaimant(write.write, write.entity, modelling))) {
        continue;
      }
      mutation.fields.set(alias, { kind: "write", ...write, deprecation: `Use ${name}.` });
    }
  }
  const names = { types: typeNames, Query: query.names, Mutation: mutation.names };
  const rootNames = { query: query.names, mutation: mutation.names };
  const extras = yield* nameExtras(entities, rootNames, modelling);
  return { query: query.fields, mutation: mutation.fields, entities, extras, names };
}

function* createTables(
  catalog: Catalog,
  queryNames: Namespace,
  modelling: Modelling,
): Steps<Entity[]> {
  const { settings, typeNames, codecs, warn, leaveOut } = modelling;
  const schemas = settings.GRAPHQL_SCHEMAS;
  const listed = listedTables(catalog.tables, settings.GRAPHQL_TABLES, warn);
  const label = (table: CatalogTable): string => `${table.schema}.${table.name}`;
  const tables = catalog.tables
    .toSorted((a, b) => schemas.indexOf(a.schema) - schemas.indexOf(b.schema))
    .map((table) => ({ table, comment: parseComment(table.comment) }))
    .filter(({ table, comment }) => {
      warnOfMalformedTags(comment, label(table), warn);
      if (!listed.has(table)) leaveOut("notListed", label(table));
      else if (comment.omit) leaveOut(omission(comment), label(table));
      else if (table.columns.some((column) => !parseComment(column.comment).omit)) return true;
      else leaveOut("noColumns", label(table));
      return false;
    });
  const claimant = ({ table, comment }: typeof tables[number]): Claimant => (
    { holder: label(table), tagged: comment.name !== undefined }
  );
  const names = queryNames.claimAll(
    tables,
    ({ table, comment }) => comment.name ?? objectName(table, schemas),
    ({ table }) => `the table ${label(table)}`,
    claimant,
  );
  const types = typeNames.claimAll(
    tables,
    (entry) => names.get(entry)!,
    ({ table }) => `the type of ${label(table)}`,
    claimant,
  );
  codecs.claimNames(typeNames);
  return yield* mapInSteps(tables, (entry) =>
    createEntity({
      ...entry,
      name: names.get(entry)!,
      typeName: types.get(entry)!,
      label: label(entry.table),
      columns: entry.table.columns,
    }, modelling));
}
