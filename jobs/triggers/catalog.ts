import type { TransactionSql } from "postgres";

/** A table, or something else that has a table's name. */
export interface Table {
  readonly oid: number;
  /** Qualified and quoted, as is `owner`. */
  readonly name: string;
  readonly owner: string;
  readonly isTable: boolean;
  readonly isInternal: boolean;
  readonly mayWatch: boolean;
  /** The function of a column's cast to json that may depend on the writer's search path. */
  readonly looseCast: string | null;
  /** Each column's number, in the root if this is a partition. */
  readonly columns: Readonly<Record<string, number>>;
  /** The columns of its primary key, or else of a unique key that has no null. */
  readonly key: readonly string[];
}

/** One of Howdah's trigger functions. Each serves one operation on one table for one function. */
export interface Installed {
  readonly name: string;
  readonly source: string;
  /** `null` once the table or the trigger has been dropped. */
  readonly table: Table | null;
  readonly isEnabled: boolean;
  /** PostgreSQL asks that of whoever adds a partition. */
  readonly ownerMayRun: boolean;
}

export interface Catalog {
  /** By the name that a deploy gave. */
  readonly tables: ReadonlyMap<string, Table>;
  readonly installed: readonly Installed[];
}

export const FUNCTION_PREFIX = "on_row_";

/** `to_json` looks through domains, arrays and composite types. */
const LOOSE_CAST = `(
  with recursive held(id) as (
    select c.reltype
    union select part from held join pg_type y on y.oid = held.id, unnest(array[y.typbasetype, y.typelem]
      || array(select atttypid from pg_attribute where attrelid = y.typrelid and attnum > 0)) part
    where part >= 16384)
  select f.oid::regprocedure::text from pg_cast k join pg_proc f on f.oid = k.castfunc
  where k.oid >= 16384 and k.casttarget = 'json'::regtype and k.castsource in (table held)
    and f.prolang not in (select oid from pg_language where lanname in ('c', 'internal'))
    and f.prosrc <> '' and not coalesce(f.proconfig::text ~ 'search_path=', false)
  order by 1 limit 1)`;

const TABLE = `json_build_object(
  'oid', c.oid::int8, 'name', format('%I.%I', n.nspname, c.relname),
  'owner', c.relowner::regrole::text, 'isTable', c.relkind in ('r', 'p'),
  'isInternal', n.nspname in ('howdah', 'information_schema') or starts_with(n.nspname, 'pg_'),
  'mayWatch', has_table_privilege(c.oid, 'trigger') and has_schema_privilege(n.oid, 'usage'),
  'looseCast', ${LOOSE_CAST},
  'columns', coalesce((select json_object_agg(attname, attnum) from pg_attribute
    where attrelid = coalesce(pg_partition_root(c.oid), c.oid) and attnum > 0 and not attisdropped), '{}'),
  'key', coalesce((select k.names from pg_index i, lateral (
      select json_agg(attname order by place) as names, bool_and(attnotnull) as is_whole
      from unnest(i.indkey::int2[]) with ordinality u(number, place)
      join pg_attribute on attrelid = c.oid and attnum = number where place <= i.indnkeyatts) k
    where i.indrelid = c.oid and indisunique and indpred is null and indexprs is null and is_whole
    order by indisprimary desc, indexrelid limit 1), '[]'))`;

/** A name is taken as it is written, or with SQL's quotes. It locks no table. */
const READ = `
  select (select coalesce(json_agg(json_build_array(given, found)), '[]')
    from json_array_elements_text($1::text::json) given, lateral (
      select ${TABLE} from pg_class c join pg_namespace n on n.oid = c.relnamespace,
        lateral (select '"' || replace(c.relname, '"', '""') || '"',
          '"' || replace(n.nspname, '"', '""') || '"') q(relation, schema)
      where c.relkind in ('r', 'p', 'v', 'm', 'f')
        and strpos(replace(given, '"', ''), replace(c.relname, '"', '')) > 0
        and case when given in (c.relname::text, q.relation) then pg_table_is_visible(c.oid)
          else given in (n.nspname || '.' || c.relname, n.nspname || '.' || q.relation,
            q.schema || '.' || c.relname, q.schema || '.' || q.relation) end
      order by given = c.relname::text limit 1) t(found)) as tables,
    (select coalesce(json_agg(json_build_object('name', p.proname, 'source', p.prosrc,
        'table', case when c.oid is not null then ${TABLE} end, 'isEnabled', t.tgenabled in ('O', 'A'),
        'ownerMayRun', has_function_privilege(c.relowner, p.oid, 'execute')) order by p.oid), '[]')
      from pg_proc p left join pg_trigger t on t.tgfoid = p.oid and t.tgparentid = 0
      left join pg_class c on c.oid = t.tgrelid left join pg_namespace n on n.oid = c.relnamespace
      where p.pronamespace = (select oid from pg_namespace where nspname = 'howdah')
        and p.proname like '${FUNCTION_PREFIX}%') as installed`;

export async function readCatalog(sql: TransactionSql, names: Iterable<string>): Promise<Catalog> {
  // Its estimated cost grows with the catalog, and compiling it takes far longer than running it.
  await sql`set local jit = off`;
  const [row] = await sql.unsafe(READ, [JSON.stringify([...new Set(names)])]);
  return { tables: new Map(row!.tables), installed: row!.installed };
}
