import { mapInSteps, type Steps } from "../../foundation/steps.ts";
import { type DeclaredForeignKey, parseComment } from "../catalog/comment.ts";
import { columnsNamed, type Modelling } from "./entities.ts";
import { omission } from "./left_out.ts";
import type { Column, Entity, Field, NestedWrite, Relation } from "./model.ts";
import {
  childNames,
  deprecatedChildName,
  derivedName,
  parentNames,
  type RelationNaming,
} from "./names.ts";
import type { Claimant, Namespace } from "./namespace.ts";
import { warnOfMalformedTags } from "./tags.ts";

interface ForeignKey {
  readonly child: Entity;
  readonly parent: Entity;
  readonly columns: readonly Column[];
  readonly parentColumns: readonly Column[];
  readonly enforced: boolean;
  /** The columns that its constraint had before they were renamed. */
  readonly formerColumns?: readonly string[];
  /** From `@name` on the constraint. */
  readonly name?: string;
  readonly description?: string;
}

/** Adds both directions of every foreign key to the entities at its ends. */
export function* addRelations(entities: readonly Entity[], modelling: Modelling): Steps {
  const byOid = new Map(entities.map((entity) => [entity.table!.oid, entity]));
  const keysOf = new Map(
    yield* mapInSteps(
      entities,
      (child) => [child, foreignKeysOf(child, byOid, modelling)] as const,
    ),
  );
  const keys = [...keysOf.values()].flat();
  const naming = (key: ForeignKey, other: Entity): RelationNaming => ({
    other: other.name,
    columns: key.columns.map(servedName),
    several: keysOf.get(key.child)!.filter(({ parent }) => parent === key.parent).length > 1,
    selfReference: key.child === key.parent,
  });

  for (const key of keys) {
    const known = naming(key, key.parent);
    const claimant = claimantOf(key, true, modelling);
    if (key.name === undefined) {
      const keeps = parentNames({ ...known, several: false });
      addRelation(key, true, parentNames(known), { ...claimant, keeps }, modelling);
    } else addRelation(key, true, [key.name], { ...claimant, tagged: true }, modelling);
    yield;
  }
  const toChildren = yield* mapInSteps(keys, (key) => {
    const [known, many] = [naming(key, key.child), !isUnique(key)];
    // A second key to the same table leaves the first its name.
    const keeps = childNames({ ...known, several: false }, many);
    const claimant = { ...claimantOf(key, false, modelling), keeps };
    const relation = addRelation(key, false, childNames(known, many), claimant, modelling);
    return { key, claimant, relation };
  });

  for (const { key, claimant, relation } of toChildren.filter(({ relation }) => relation.many)) {
    yield;
    const { from, to, name } = relation;
    const { fields } = modelling.scopes.get(from)!;
    const list = addRowsFields(from.fields, fields, name, { entity: to, relation });
    const alias = deprecatedChildName(naming(key, key.child));
    if (alias !== undefined && fields.offer(alias, claimant)) {
      from.fields.set(alias, { ...list, deprecation: `Use ${name}.` });
    }
  }
  for (const entity of entities) {
    addNestedWrites(entity, modelling.scopes.get(entity)!.nested);
    yield;
  }
}

function servedName({ field, name }: Column): string {
  return field ?? name;
}

/** A relation is known by its direction, its other table and its columns, through any renaming. */
function claimantOf(key: ForeignKey, toParent: boolean, { scopes }: Modelling): Claimant {
  const other = toParent ? key.parent : key.child;
  const spell = (table: string, columns: string): string =>
    `the relation ${toParent ? "to" : "from"} ${table} by ${columns}`;
  const columns = key.columns.map(servedName).join(", ");
  const was = (holder: string): boolean =>
    [other.name, ...scopes.get(other)!.former].some((table) =>
      [columns, ...key.formerColumns ?? []].some((columns) => holder === spell(table, columns))
    );
  return { holder: spell(other.name, columns), was };
}

/** Adds a list that is already named, with its Connection and its Aggregate. Returns the list. */
export function addRowsFields(
  fields: Map<string, Field>,
  names: Namespace,
  name: string,
  rows: { entity: Entity; relation?: Relation },
): Field {
  const { description } = rows.entity;
  const connection = names.claim(derivedName(name, "connectionField"), `the Connection of ${name}`);
  const aggregate = names.claim(derivedName(name, "aggregateField"), `the Aggregate of ${name}`);
  const list: Field = { kind: "list", ...rows, connection, description };
  fields.set(name, list);
  fields.set(connection, { kind: "connection", ...rows, description });
  fields.set(aggregate, { kind: "aggregate", ...rows });
  return list;
}

function isUnique({ child, columns }: ForeignKey): boolean {
  return coverKey(columns, child);
}

/** Whether `columns` include all those of one of the entity's unique keys. */
export function coverKey(columns: readonly Column[], { uniqueKeys }: Entity): boolean {
  return uniqueKeys.some((key) => key.columns.every((column) => columns.includes(column)));
}

function addRelation(
  key: ForeignKey,
  toParent: boolean,
  names: readonly string[],
  claimant: Claimant,
  { scopes }: Modelling,
): Relation {
  const [from, to] = toParent ? [key.child, key.parent] : [key.parent, key.child];
  const through = `${key.child.name}(${key.columns.map(({ name }) => name).join(", ")})`;
  const owner = `the relation from ${from.name} to ${toParent ? "the target of " : ""}${through}`;
  const { fields, filters } = scopes.get(from)!;
  const relation: Relation = {
    kind: "relation",
    name: fields.claim(names, owner, claimant),
    from,
    to,
    pairs: key.columns.map((column, index) => {
      const target = key.parentColumns[index]!;
      return toParent ? [column, target] : [target, column];
    }),
    toParent,
    many: !toParent && !isUnique(key),
    enforced: key.enforced,
  };
  from.relations.push(relation);
  const filter = filters.claim(relation.name, `the filter on ${owner}`, { holder: relation.name });
  from.filters.set(filter, relation);
  if (!relation.many) {
    const description = toParent ? key.description : undefined;
    from.fields.set(relation.name, { kind: "one", relation, description });
  }
  return relation;
}

function foreignKeysOf(
  child: Entity,
  byOid: ReadonlyMap<number, Entity>,
  { warn, leaveOut, history }: Modelling,
): ForeignKey[] {
  const keys = new Map<string, ForeignKey>();
  const add = (key: ForeignKey): void => {
    const names = [...key.columns, ...key.parentColumns].map(({ name }) => name);
    const identity = JSON.stringify([key.parent.name, names]);
    if (!keys.has(identity)) keys.set(identity, key);
  };
  for (const constraint of child.table!.foreignKeys) {
    const parent = byOid.get(constraint.target);
    const comment = parseComment(constraint.comment);
    const { omit, name, description } = comment;
    const label = `the foreign key ${constraint.name} of ${child.table!.schema}.${
      child.table!.name
    }`;
    warnOfMalformedTags(comment, label, warn);
    if (parent === undefined || omit) {
      leaveOut(omit ? omission(comment) : "hiddenTarget", label);
      continue;
    }
    const columns = columnsNamed(constraint.columns, child.attributes)!;
    const parentColumns = columnsNamed(constraint.targetColumns, parent.attributes)!;
    const formerColumns = history
      .follow(columns.map(servedName).join(", "), [`constraint ${child.name}.${constraint.name}`])
      // If they are all still there, it is the constraint's name that has moved.
      .filter((names) => names.split(", ").some((name) => !child.columns.has(name)));
    add({
      child,
      parent,
      columns,
      parentColumns,
      formerColumns,
      enforced: true,
      name,
      description,
    });
  }
  for (const declared of parseComment(child.table!.comment).foreignKeys) {
    const key = declaredKey(child, declared, [...byOid.values()]);
    const ignore = (why: string): void =>
      warn(`A @foreignKey on ${child.name} ${why}, and is ignored.`);
    if (key === undefined) ignore("names a missing table or column");
    // A table is joined, so a second match would repeat the row that refers to it.
    else if (key.parent.table!.kind === "table" && !coverKey(key.parentColumns, key.parent)) {
      ignore(`names no unique key or @primaryKey of ${key.parent.name}`);
    } else add(key);
  }
  return [...keys.values()];
}

function declaredKey(
  child: Entity,
  declared: DeclaredForeignKey,
  entities: readonly Entity[],
): ForeignKey | undefined {
  const [name, schema] = declared.target.toReversed();
  const same = (actual: string, given = ""): boolean =>
    actual === given || actual === given.toLowerCase();
  const candidates = entities.filter(({ table }) =>
    same(table!.name, name) && (schema === undefined || same(table!.schema, schema))
  );
  const parent = candidates.find(({ table }) => table!.schema === child.table!.schema) ??
    candidates[0];
  if (parent === undefined) return undefined;
  const columns = columnsNamed(declared.columns, child.attributes);
  const parentColumns = declared.targetColumns.length === 0
    ? parent.key
    : columnsNamed(declared.targetColumns, parent.attributes);
  if (!columns || columns.length !== parentColumns?.length) return undefined;
  return { child, parent, columns, parentColumns, enforced: false };
}

function addNestedWrites(entity: Entity, names: Namespace): void {
  for (const relation of entity.relations) {
    const { to, toParent, pairs, many } = relation;
    if (!pairs.every((pair) => pair[toParent ? 0 : 1].writable)) continue;
    const creatable = to.writes.has("createWithRelations");
    const identifiable = connectColumns(to).length > 0;
    const possible: Record<NestedWrite["action"], boolean> = {
      connect: identifiable && (toParent || to.writes.has("updateMany")),
      create: creatable,
      createMany: creatable && many,
    };
    for (const action of ["connect", "create", "createMany"] as const) {
      if (!possible[action]) continue;
      const holder = derivedName(relation.name, action);
      const name = names.claim(holder, `the nested ${action}`, { holder });
      entity.nestedWrites.set(name, { relation, action });
    }
  }
}

/** The columns by which a client can name one row: those of every unique key that is served. */
export function connectColumns(entity: Entity): Column[] {
  const keys = entity.uniqueKeys.map(({ columns }) => columns)
    .filter((columns) => columns.every(({ field }) => field !== undefined));
  return [...new Set(keys.flat())];
}
