import { badInput } from "../errors.ts";
import type { Column, Entity } from "../schema/model.ts";
import { given, type InputObject, objectsOf, suppliedFields } from "../values/input.ts";
import type { OrderTerm } from "./plan.ts";

/** The terms of `orderBy`, in the order in which they were written. */
export function requestedOrder(entity: Entity, args: InputObject): OrderTerm[] {
  const terms = new Map<Column, OrderTerm>();
  for (const object of objectsOf(given(args, "orderBy") ?? [], "orderBy")) {
    for (const [name, direction] of suppliedFields(object)) {
      if (typeof direction !== "string") throw badInput(`orderBy needs a direction for ${name}.`);
      const column = entity.columns.get(name)!;
      const descending = direction.startsWith("DESC");
      // A column without nulls keeps the default, which is the one that its index has.
      const explicit = direction.includes("NULLS") && !column.notNull;
      const nullsFirst = explicit ? direction.endsWith("FIRST") : descending;
      if (!terms.has(column)) terms.set(column, { column, descending, nullsFirst });
    }
  }
  return [...terms.values()];
}

/** Whether `role` may read a column. Only a role with grants on single columns may not. */
function mayRead(entity: Entity, column: Column, role: string): boolean {
  const readers = entity.table?.partialReaders ?? {};
  return !Object.hasOwn(readers, role) || readers[role]!.includes(column.name);
}

/** The primary key, or nothing if a statement that named it would be refused. */
export function readableKey(entity: Entity, role: string): readonly Column[] {
  return entity.key.every((column) => mayRead(entity, column, role)) ? entity.key : [];
}

/** Whether the key tells all rows apart. It does not cover the tables that inherit from its table. */
export function isKeyed(entity: Entity, role: string): boolean {
  return readableKey(entity, role).length > 0 && !entity.table?.inherited;
}

/**
 * `terms`, then the key. A sort leaves ties in any order, so rows that are read in pages and have
 * no key are also sorted by all that they show.
 */
export function fullOrder(
  entity: Entity,
  terms: readonly OrderTerm[],
  role: string,
  paged: boolean,
): OrderTerm[] {
  const order = breakTies(terms, readableKey(entity, role));
  if (!paged || order.length === 0 || isKeyed(entity, role)) return order;
  return breakTies(order, [...entity.columns.values()].filter((c) => mayRead(entity, c, role)));
}

/** `terms`, then those of `columns` that it lacks, ascending. */
function breakTies(terms: readonly OrderTerm[], columns: readonly Column[]): OrderTerm[] {
  const missing = columns.filter((column) => !terms.some((term) => term.column === column));
  return [...terms, ...missing.map((column) => ({ column, descending: false, nullsFirst: false }))];
}
