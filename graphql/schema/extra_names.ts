import type { Steps } from "../../foundation/steps.ts";
import { type Modelling, writeClaimant } from "./entities.ts";
import type { DerivedField, Entity, Extras, Field } from "./model.ts";
import { derivedName, upsertManyName } from "./names.ts";
import type { Namespace } from "./namespace.ts";

/**
 * Names the extra fields. They choose after everything else, so that none takes a name from a
 * table, column, relation or function.
 */
export function* nameExtras(
  entities: readonly Entity[],
  rootNames: Readonly<Record<"query" | "mutation", Namespace>>,
  modelling: Modelling,
): Steps<Extras> {
  const query = new Map<string, Field>();
  const mutation = new Map<string, Field>();
  const nodes = new Map<string, Entity>();
  for (const entity of entities) {
    const { name } = entity;
    if (entity.key.length > 0) {
      const byKey = rootNames.query.claim(derivedName(name, "byKeyField"), `the ByKey of ${name}`);
      query.set(byKey, { kind: "byKey", entity, description: "The row with this key, or null." });
    }
    const groups = rootNames.query.claim(derivedName(name, "groupsField"), `the Groups of ${name}`);
    query.set(groups, { kind: "groups", entity });
    if (entity.writes.has("upsert")) {
      const claimant = writeClaimant("upsertMany", entity, modelling);
      const upsert = rootNames.mutation.claim(upsertManyName(name), claimant.holder, claimant);
      mutation.set(upsert, { kind: "write", write: "upsertMany", entity });
    }
    nameDerivedFilters(entity, modelling);
    if (claimsNodeId(entity, modelling)) nodes.set(entity.typeName, entity);
    yield;
  }
  if (nodes.size > 0) {
    const name = rootNames.query.claim(["node", "nodeByNodeId"], "the lookup by nodeId");
    const description = "The row with this nodeId, or null.";
    query.set(name, { kind: "node", entities: nodes, description });
  }
  return { query, mutation, nodes };
}

/** Whether a field has one value for each row, which can be filtered and sorted by. */
export function isDerived(field: Field): field is DerivedField {
  if (field.kind !== "routine") return field.kind === "aggregate";
  const { result, definition, parameters } = field.routine;
  return result.kind === "value" && !definition.returnsSet &&
    parameters.every(({ source, optional }) => source === "row" || optional);
}

function nameDerivedFilters(entity: Entity, { scopes }: Modelling): void {
  const { filters } = scopes.get(entity)!;
  for (const [name, field] of entity.fields) {
    if (!isDerived(field)) continue;
    const owner = `the filter on the field ${name} of ${entity.name}`;
    entity.derivedFilters.set(filters.claim(name, owner, { holder: name }), field);
  }
}

function claimsNodeId(entity: Entity, { scopes, warn }: Modelling): boolean {
  // A key does not cover the tables that inherit from its table.
  if (entity.key.length === 0 || entity.table!.inherited) return false;
  if (scopes.get(entity)!.fields.offer("nodeId", "the id of a Node")) return true;
  warn(`${entity.name} has a field of its own named nodeId, so it does not implement Node.`);
  return false;
}
