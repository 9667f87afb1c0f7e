import { quoteName } from "../../server.ts";
import type { Catalog, LiveTable } from "./catalog.ts";
import type { LiveDatabase } from "./database.ts";

export interface LiveColumn {
  readonly name: string;
  readonly number: number;
  readonly type: string;
  /** The same, with what a domain is over in place of the domain. */
  readonly base: string;
  readonly builtIn: boolean;
  readonly generated: boolean;
  readonly alwaysIdentity: boolean;
  /** An insert must give it a value. */
  readonly required: boolean;
  readonly insertable: boolean;
  readonly updatable: boolean;
}

export interface KeyColumn {
  readonly name: string;
  /** The operator by which its index compares. */
  readonly equals: string;
}

export interface Shape {
  readonly columns: readonly LiveColumn[];
  /** Empty without a primary key. */
  readonly key: readonly KeyColumn[];
}

export async function readShape(
  live: LiveDatabase,
  catalog: Catalog,
  table: LiveTable,
): Promise<Shape> {
  const columns = await live.inspect<LiveColumn>(`
    select attname as name, attnum as number, format_type(atttypid, atttypmod) as type,
      (with recursive chain (type, modifier, depth) as (
        select atttypid, atttypmod, 0
        union all select typbasetype, typtypmod, depth + 1
        from chain join pg_type on oid = type where typtype = 'd')
      select format_type(type, modifier) from chain order by depth desc limit 1) as base,
      atttypid < 16384 as "builtIn", attgenerated <> '' as generated,
      attidentity = 'a' as "alwaysIdentity",
      (attnotnull or typnotnull) and not atthasdef and attidentity = ''
        and typdefault is null as required,
      has_column_privilege(attrelid, attnum, 'insert') as insertable,
      has_column_privilege(attrelid, attnum, 'update') as updatable
    from pg_attribute join pg_type t on t.oid = atttypid
    where attrelid = ${table.oid} and attnum > 0 and not attisdropped order by attnum`);
  const parts = catalog.parts(table);
  const keys = await live.inspect<KeyColumn & { relation: number }>(`
    select indrelid::int8 as relation, attname as name, ${equality("indclass[place]")} as equals
    from pg_index, generate_series(0, indnkeyatts - 1) place, pg_attribute
    where indisprimary and indrelid in (${parts.map(({ oid }) => oid)})
      and (attrelid, attnum) = (indrelid, indkey[place]) order by place`);
  const keyOf = Map.groupBy(keys, ({ relation }) => relation);
  const key = keyOf.get(table.oid) ?? await keyOfPartitions(live, parts, keyOf);
  return { columns, key };
}

/** The key that every partition has for itself is unique in all, with the columns that part them. */
async function keyOfPartitions(
  live: LiveDatabase,
  parts: readonly LiveTable[],
  keyOf: ReadonlyMap<number, readonly KeyColumn[]>,
): Promise<KeyColumn[]> {
  const keys = parts.filter((part) => !part.partitioned).map(({ oid }) => keyOf.get(oid) ?? []);
  const spellings = new Set(keys.map((key) => JSON.stringify(key.map(({ name }) => name))));
  if (spellings.size !== 1 || keys[0]!.length === 0) return [];
  const parting = await live.inspect<KeyColumn & { usable: boolean | null }>(`
    select attname as name, ${equality("partclass[place]")} as equals, attnotnull as usable
    from pg_partitioned_table cross join generate_series(0, partnatts - 1) place
      left join pg_attribute on (attrelid, attnum) = (partrelid, partattrs[place])
    where partrelid in (${parts.map(({ oid }) => oid)})`);
  const added = parting.filter(({ name }) => !keys[0]!.some((column) => column.name === name));
  if (!added.every(({ usable }) => usable)) return [];
  return [...keys[0]!, ...new Map(added.map((column) => [column.name, column])).values()];
}

/** SQL for how to write the operator that has the OID `oid`. */
export function operatorSyntax(oid: string): string {
  return `(select format('operator(%s.%s)', oprnamespace::regnamespace, oprname)
    from pg_operator o where o.oid = ${oid})`;
}

/** SQL for how to write the equality of the operator class that has the OID `oid`. */
export function equality(oid: string): string {
  const operator = `(select amopopr from pg_opclass k join pg_amop on amopfamily = opcfamily
    where k.oid = ${oid} and amopmethod = 403 and amopstrategy = 3
      and (amoplefttype, amoprighttype) = (opcintype, opcintype))`;
  return `coalesce(${operatorSyntax(operator)}, '=')`;
}

/** A column of the row `alias`. A domain over an enum has no operators until it is cast. */
export function stored(alias: string, { name, type, base }: LiveColumn): string {
  return `${alias}.${quoteName(name)}${type === base ? "" : `::${base}`}`;
}
