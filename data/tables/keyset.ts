import type { Sort } from "../wire/mod.ts";
import type { Text } from "../session.ts";
import type { Source } from "./catalog.ts";
import { keyOf } from "./row.ts";
import { columnNamed, comparable, type Parameters } from "./statement.ts";

/** One part of an order. NULL counts as the greatest value, as it does in an index. */
export interface Term {
  readonly expression: string;
  readonly descending: boolean;
  readonly nullable: boolean;
}

/** Writes the conditions for a stretch of rows that follow one another in the order. */
export type Stretch = (parameters: Parameters) => string[];

/** The order that was asked for, and then the key, so that no two rows tie. */
export function orderOf(source: Source, sort: readonly Sort[]): Term[] {
  const asked = sort.map(({ column: name, descending = false }) => {
    const column = columnNamed(source.table, name);
    return { expression: comparable(column), descending, nullable: column.nullable };
  });
  const descending = asked.at(-1)?.descending ?? false;
  const key = keyOf(source).map((expression) => ({ expression, descending, nullable: false }));
  return [...asked, ...key].filter((term, index, all) =>
    all.findIndex(({ expression }) => expression === term.expression) === index
  );
}

export function orderBy(terms: readonly Term[]): string {
  const parts = terms.map(({ expression, descending }) =>
    `${expression}${descending ? " desc" : ""}`
  );
  return parts.length === 0 ? "" : `order by ${parts.join(", ")}`;
}

export function reversed(terms: readonly Term[]): Term[] {
  return terms.map((term) => ({ ...term, descending: !term.descending }));
}

/**
 * The rows that follow the one with these `values`, nearest stretch first. One condition with OR
 * would say the same, but an index can start at the right place only for each stretch by itself.
 */
export function stretchesAfter(terms: readonly Term[], values: readonly Text[]): Stretch[] {
  const stretches: Stretch[] = [];
  for (let end = terms.length, start; end > 0; end = start) {
    start = end - 1;
    // One row comparison covers terms that run the same way, if only the first can be NULL.
    while (
      start > 0 && !terms[start]!.nullable && values[start - 1] !== null &&
      terms[start - 1]!.descending === terms[start]!.descending
    ) start--;
    const [from, to] = [start, end];
    const { expression, descending, nullable } = terms[from]!;
    const add = (last: (parameters: Parameters) => string): void => {
      stretches.push((
        parameters,
      ) => [...ties(terms.slice(0, from), values, parameters), last(parameters)]);
    };
    if (values[from] === null) {
      if (descending) add(() => `${expression} is not null`);
      continue;
    }
    add((parameters) => {
      const left = terms.slice(from, to).map((term) => term.expression);
      const right = values.slice(from, to).map((value) => parameters.add(value));
      return `(${left.join(", ")}) ${descending ? "<" : ">"} (${right.join(", ")})`;
    });
    if (nullable && !descending) add(() => `${expression} is null`);
  }
  return stretches;
}

function ties(terms: readonly Term[], values: readonly Text[], parameters: Parameters): string[] {
  return terms.map(({ expression }, index) => {
    const value = values[index]!;
    return value === null ? `${expression} is null` : `${expression} = ${parameters.add(value)}`;
  });
}

/** The ends of the windows in which a table without a key is read, in blocks from the start. */
const WINDOWS = [16, 256, 4096, 65_536];

/**
 * Cuts a stretch in the order of storage into growing windows of blocks. PostgreSQL can read a
 * range of `ctid`, but does not know that it is sorted, and would sort the whole table for a page.
 */
export function inWindows(stretch: Stretch, ctid: Text, descending: boolean): Stretch[] {
  const block = Number(/\d+/.exec(ctid ?? "")?.[0] ?? 0);
  const edges = WINDOWS.map((size) => descending ? block - size : block + size)
    .filter((edge) => edge > 0 && edge < 2 ** 32).map((edge) => `(${edge},0)`);
  const [within, beyond] = descending ? [">=", "<"] : ["<", ">="];
  return [...edges, undefined].map((edge, index) => (parameters) => [
    ...index === 0
      ? stretch(parameters)
      : [`t.ctid ${beyond} ${parameters.add(edges[index - 1]!)}`],
    ...edge === undefined ? [] : [`t.ctid ${within} ${parameters.add(edge)}`],
  ]);
}
