import { LRUCache } from "lru-cache";
import type { Caller, Transaction } from "../../callers/mod.ts";
import type { Reading } from "../sandbox/database/messages.ts";

type ColumnType = readonly [reading: Reading, delimiter?: string];

const TEXT: ColumnType = ["text"];

/** By oid. The types that are read as text are listed only to spare the look-up. */
const BUILT_IN = new Map(
  Object.entries({
    boolean: [16],
    bytes: [17],
    number: [21, 23, 26, 700, 701],
    json: [114, 3802],
    time: [1082, 1114, 1184],
    text: [19, 20, 25, 1042, 1043, 1186, 1700, 2278, 2950],
  }).flatMap(([reading, oids]) => oids.map((oid) => [oid, [reading] as unknown as ColumnType])),
);

/** Those of the types that are arrays, each with the type under its elements' domains. */
const FIND_ARRAYS = `
  with recursive element(list, type, delimiter) as (
    select typarray, oid, typdelim from pg_catalog.pg_type where typarray = any($1::pg_catalog.oid[])
    union all select list, typbasetype, delimiter
    from element join pg_catalog.pg_type on oid = type where typtype = 'd')
  select list, type, delimiter
  from element join pg_catalog.pg_type on oid = type where typtype <> 'd'`;

/** How a Worker should read each type. PostgreSQL describes a domain's column by its base type. */
export class ColumnTypes {
  readonly #found = new LRUCache<number, ColumnType>({ max: 2000 });

  get(oid: number): ColumnType | undefined {
    return BUILT_IN.get(oid) ?? this.#found.get(oid);
  }

  /** Asks in the transaction itself, which may have made the type, and needs no other connection. */
  async learn(oids: readonly number[], transaction: Transaction, actor: Caller): Promise<void> {
    const arrays = new Map<number, ColumnType>();
    const statement = { text: FIND_ARRAYS, values: [`{${oids}}`] };
    await transaction.raw(actor, statement, ([list, type, delimiter]) => {
      arrays.set(Number(list), [(BUILT_IN.get(Number(type)) ?? TEXT)[0], delimiter!]);
    });
    for (const oid of oids) this.#found.set(oid, arrays.get(oid) ?? TEXT);
  }
}
