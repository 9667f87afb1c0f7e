import type { Send } from "../execution/together.ts";
import { AS_THE_SERVICE, type Table } from "./marks.ts";

/** A read follows what computes rows. A write follows what its rows set off. */
export type Purpose = "read" | "write";

/** Objects by oid, by a name in any schema, or by schema and name. */
export interface Wanted {
  readonly oids: readonly number[];
  readonly names: readonly string[];
  readonly qualified: readonly (readonly string[])[];
}

export interface RelationDefinition extends Table {
  /** Its rows can change without a commit in this database, or it is one of the system's. */
  readonly elsewhere: boolean;
  /** Its rules, and for a read its policies. */
  readonly trees: string;
  /** For a write: expressions that may call a function, its triggers, and where its rows spread. */
  readonly checks: string;
  readonly triggers: readonly number[];
  readonly reaches: readonly number[];
}

export interface FunctionDefinition {
  readonly oid: number;
  readonly name: string;
  readonly origin: "built-in" | "extension" | "own";
  readonly volatility: "i" | "s" | "v";
  readonly language: string;
  readonly aggregate: boolean;
  readonly source: string;
  readonly trees: string;
}

export interface Definitions {
  readonly relations: readonly RelationDefinition[];
  readonly functions: readonly FunctionDefinition[];
}

/** The condition that an object is in `$1`, which is a `Wanted`. */
function isWanted(oid: string, name: string): string {
  return `(${oid} in (select json_array_elements_text($1::json -> 'oids')::oid)
    or ${name} in (select json_array_elements_text($1::json -> 'names')::name)
      and nspname <> 'information_schema'
    or (nspname, ${name}) in (
      select (q ->> 0)::name, (q ->> 1)::name from json_array_elements($1::json -> 'qualified') q))`;
}

/** The first column of each of a table's B-trees that meets the condition. */
function leadingColumns(condition: string): string {
  return `array(
    select distinct quote_ident(attname) from pg_index
      join pg_class i on i.oid = indexrelid join pg_am m on m.oid = i.relam
      join pg_attribute on attrelid = indrelid and attnum = indkey[0]
    where indrelid = c.oid and amname = 'btree' and (${condition}) order by 1)`;
}

const RELATIONS = `select coalesce(json_agg(r), '[]')::text from (
  select c.oid::int8, format('%I.%I', nspname, relname) as name, relkind as kind, parts::int8[],
    -- Citus keeps the rows of ordinary tables on other servers. So may any storage but the heap (2).
    c.oid < 16384 or exists (select from pg_extension where extname = 'citus')
      or exists (select from pg_class p
        where p.oid = any (parts) and (p.relkind in ('f', 'S') or p.relam not in (0, 2))) as elsewhere,
    has_schema_privilege(n.oid, 'usage') and has_table_privilege(c.oid, 'select')
      and not row_security_active(c.oid) as visible,
    ${leadingColumns("true")} as keys,
    ${leadingColumns("not indisunique or indnkeyatts > 1")} as "sharedKeys",
    concat(
      (select string_agg(concat(ev_action, ev_qual), ' ') from pg_rewrite
        where ev_class = c.oid and relkind <> 'm' and (ev_type = '1' or writes)),
      (select string_agg(polqual::text, ' ') from pg_policy
        where polrelid = c.oid and relrowsecurity and polcmd in ('r', '*') and not writes)) as trees,
    concat(
      (select string_agg(adbin::text, ' ') from pg_attrdef where adrelid = c.oid and writes),
      (select string_agg(conbin::text, ' ') from pg_constraint where conrelid = c.oid and writes),
      (select string_agg(concat(polqual, polwithcheck), ' ') from pg_policy
        where polrelid = c.oid and writes)) as checks,
    array(
      select tgfoid::int8 from pg_trigger join pg_proc f on f.oid = tgfoid
      where tgrelid = c.oid and writes and not tgisinternal
        -- The triggers of row events write only to Howdah's own tables.
        and pronamespace not in (select oid from pg_namespace s where s.nspname = 'howdah')) as triggers,
    array(
      select oid::int8 from (
        select unnest(parts) as oid
        union select inhparent from pg_inherits where inhrelid = c.oid
        union select conrelid from pg_constraint where confrelid = c.oid
          and (confupdtype not in ('a', 'r') or confdeltype not in ('a', 'r'))) o
      where writes) as reaches
  from pg_class c join pg_namespace n on n.oid = relnamespace,
    (select $2 = 'write') w(writes),
    lateral (
      with recursive part(oid) as (
        select c.oid union select inhrelid from pg_inherits join part on inhparent = part.oid)
      select array_agg(oid) as parts from part) h
  where relkind in ('r', 'p', 'v', 'm', 'f', 'S') and relpersistence <> 't'
    and ${isWanted("c.oid", "relname")}) r`;

const FUNCTIONS = `with extended as materialized (
    select classid, objid from pg_depend where deptype = 'e')
  select coalesce(json_agg(f), '[]')::text from (
  select p.oid::int8, proname as name, provolatile as volatility, lanname as language,
    prokind = 'a' as aggregate, prosrc as source,
    concat(to_jsonb(p) ->> 'prosqlbody', proargdefaults) as trees,
    case when p.oid < 16384 then 'built-in'
      when (p.tableoid, p.oid) in (select * from extended) then 'extension' else 'own' end as origin
  from pg_proc p join pg_namespace n on n.oid = pronamespace join pg_language l on l.oid = prolang
  where ${isWanted("p.oid", "proname")}
    -- No name shows where an operator or a cast is used.
    or p.oid in (
      select oprcode::oid from pg_operator
        where oid >= 16384 and (tableoid, oid) not in (select * from extended)
      union all select castfunc from pg_cast
        where oid >= 16384 and (tableoid, oid) not in (select * from extended))) f`;

/** Reads the catalog, and locks no table. The functions of operators and casts are always given. */
export async function readDefinitions(
  send: Send,
  purpose: Purpose,
  relations: Wanted,
  functions: Wanted,
): Promise<Definitions> {
  const [, first, second] = await send([
    AS_THE_SERVICE,
    { text: RELATIONS, values: [JSON.stringify(relations), purpose] },
    { text: FUNCTIONS, values: [JSON.stringify(functions)] },
  ]);
  return { relations: JSON.parse(first![0]!), functions: JSON.parse(second![0]!) };
}
