import type { Sent } from "../execution/together.ts";
import { MAX_HINTS, MAX_KEY_LENGTH, type Table } from "./marks.ts";

/** A column with more distinct values gives no hints. */
const MAX_VALUES = 50_000;

interface Tally {
  /** Of the whole table. */
  readonly rows: number;
  /** For each of its `sharedKeys`, how many rows have each value, unless there are too many. */
  readonly counts: readonly (ReadonlyMap<string, number> | null)[];
}

/**
 * A deleted row cannot be asked whose it was. So the rows of each key are counted while a table is
 * still, and again once it has shrunk.
 */
export class Tallies {
  readonly #tallies = new Map<number, Tally>();

  constructor(private readonly ask: (statement: Sent) => Promise<string>) {}

  /** Keys that have lost rows, in a table that now has `rows`. Never rejects. */
  async losers(table: Table, rows: number, isStill: boolean): Promise<string[]> {
    const last = this.#tallies.get(table.oid);
    const hasShrunk = last !== undefined && rows < last.rows;
    if (table.sharedKeys.length === 0 || rows === last?.rows || !(hasShrunk || isStill)) return [];
    const columns: ([string, number][] | null)[] = await this.ask(countsByKey(table))
      .then(JSON.parse, () => []);
    const counts = columns.map((pairs) => pairs && new Map(pairs));
    this.#tallies.set(table.oid, { rows, counts });
    if (!hasShrunk) return [];
    return counts.values()
      .flatMap((now, at) =>
        now && last.counts[at]
          ? last.counts[at].entries().filter(([key, count]) => (now.get(key) ?? 0) < count)
          : []
      )
      .map(([key]) => key).take(MAX_HINTS).toArray();
  }

  forget(oid: number): void {
    this.#tallies.delete(oid);
  }
}

/** JSON: for each column its values with their counts, or `null` if there are too many. */
function countsByKey({ name, sharedKeys }: Table): Sent {
  const columns = sharedKeys.map((key) =>
    `(select case when count(*) <= ${MAX_VALUES} then coalesce(
        json_agg(json_build_array(key, n)) filter (where length(key) <= ${MAX_KEY_LENGTH}), '[]') end
      from (select concat(${key}), count(*) from ${name} t group by t.${key}
        limit ${MAX_VALUES + 1}) counted(key, n))`
  );
  return { text: `select json_build_array(${columns})::text`, values: [] };
}
