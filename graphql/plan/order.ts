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
export function mayRead(entity: Entity, column: Column, role: string): boolean {
  const readers = entity.table?.partialReaders ?? {};
  return !Object.hasOwn(readers, role) || readers[role]!.includes(column.name);
}

/** The primary key, or nothing if a statement that named it would be refused. */
export function readableKey(entity: Entity, role: string): readonly Column[] {
  return entity.key.every((column) => mayRead(entity, column, role)) ? entity.key : [];
}

/** `terms`, then those of `columns` that it lacks, ascending. */
export function breakTies(terms: readonly OrderTerm[], columns: readonly Column[]): OrderTerm[] {
  const missing = columns.filter((column) => !terms.some((term) => term.column === column));
  return [...terms, ...missing.map((column) => ({ column, descending: false, nullsFirst: false }))];
}
