import { HowdahError } from "../../foundation/error.ts";
import type { Table, TableName, TableSummary } from "../wire/mod.ts";
import type { Session } from "../session.ts";

/** A table, with what it takes to tell its rows apart. */
export interface Source {
  readonly table: Table;
  /** By its key, by where a row is stored, or not at all. */
  readonly identity: "key" | "place" | "none";
  /** Whether the caller may read `ctid`, `xmin` and `tableoid`. */
  readonly systemColumns: boolean;
  /** Whether its rows lie in several tables. */
  readonly hasChildren: boolean;
}

/** A condition on `n`, a schema: it is neither PostgreSQL's nor Howdah's own. */
export const USER_SCHEMA =
  "n.nspname !~ '^pg_' and n.nspname not in ('information_schema', 'howdah', 'howdah_project')";
export const HAS_ROWS = "c.relkind in ('r', 'p', 'v', 'm', 'f')";

const KIND = `case c.relkind when 'r' then 'table' when 'p' then 'partitioned' when 'v' then 'view'
  when 'm' then 'materialized view' else 'foreign' end`;

const LIST = `
  select json_build_object('role', current_user, 'tables', coalesce(json_agg(json_build_object(
    'schema', n.nspname, 'table', c.relname, 'kind', ${KIND},
    'rows', case when c.reltuples > 0 then c.reltuples::int8 end,
    'partitionOf', case when c.relispartition then (
      select json_build_object('schema', pn.nspname, 'table', p.relname)
      from pg_class p join pg_namespace pn on pn.oid = p.relnamespace
      where p.oid = pg_partition_root(c.oid)) end,
    'rowSecurity', c.relrowsecurity,
    'readable', has_schema_privilege(n.oid, 'usage') and has_any_column_privilege(c.oid, 'select')
  ) order by n.nspname, c.relname), '[]'))
  from pg_class c join pg_namespace n on n.oid = c.relnamespace
  where ${HAS_ROWS} and ${USER_SCHEMA}`;

/** The type that `oid` comes to once its domains are resolved. */
const baseType = (oid: string): string =>
  `(
  with recursive chain as (
    select oid, typbasetype from pg_type where oid = ${oid}
    union all select b.oid, b.typbasetype from pg_type b join chain on b.oid = chain.typbasetype)
  select oid from chain where typbasetype = 0)`;

/**
 * `t` is the column's base type, and `e` that of its elements, or `t` again. `regclass` and its kin
 * count as having no order, since they are shown as names but compared as numbers.
 */
const COLUMNS = `
  select coalesce(json_agg(json_build_object(
    'name', a.attname, 'type', format_type(a.atttypid, a.atttypmod),
    'family', case when t.oid in (20, 21, 23, 26, 700, 701, 1700) then 'number'
      when t.oid = 16 then 'boolean' when t.oid = 17 then 'binary'
      when t.oid in (114, 3802) then 'json' when t.typcategory = 'S' then 'text' else 'other' end,
    'nullable', not a.attnotnull,
    'default', case when a.attidentity <> '' then 'identity'
      else coalesce(pg_get_expr(d.adbin, d.adrelid), own.typdefault) end,
    'generated', a.attgenerated <> '' or a.attidentity = 'a',
    'choices', (select json_agg(enumlabel order by enumsortorder) from pg_enum where enumtypid = t.oid),
    'ordered', e.typtype in ('e', 'r', 'm') or exists (
      select from pg_opclass o
      where o.opcdefault and o.opcmethod = 403 and pg_opclass_is_visible(o.oid)
        and (o.opcintype = e.oid or (e.typnamespace = 11 and e.typname !~ '^reg' and o.opcintype in (
          select casttarget from pg_cast
          where castsource = e.oid and castmethod = 'b' and castcontext = 'i')))),
    'baseEnum', case when t.typtype = 'e' and t.oid <> own.oid then format_type(t.oid, null) end,
    'deterministic', not exists (
      select from pg_collation where oid = a.attcollation and not collisdeterministic),
    'comment', col_description(c.oid, a.attnum),
    'readable', has_column_privilege(c.oid, a.attnum, 'select'),
    'insertable', has_column_privilege(c.oid, a.attnum, 'insert'),
    'updatable', has_column_privilege(c.oid, a.attnum, 'update')
  ) order by a.attnum), '[]')
  from pg_attribute a
  left join pg_attrdef d on (d.adrelid, d.adnum) = (a.attrelid, a.attnum)
  cross join lateral (select * from pg_type where oid = a.atttypid offset 0) own
  cross join lateral (select * from pg_type where oid = ${baseType("a.atttypid")} offset 0) t
  cross join lateral (select * from pg_type
    where oid = ${baseType("case t.typcategory when 'A' then t.typelem else t.oid end")} offset 0) e
  where a.attrelid = c.oid and a.attnum > 0 and not a.attisdropped`;

const namesOf = (table: string, numbers: string): string =>
  `(
  select json_agg(attname order by place)
  from unnest(${numbers}) with ordinality u(number, place)
  join pg_attribute on attrelid = ${table} and attnum = number)`;

const KEY = `
  select ${namesOf("c.oid", "numbers")}
  from pg_index i, lateral (select (i.indkey::int2[])[0:i.indnkeyatts - 1]) k(numbers)
  where i.indrelid = c.oid and i.indisunique and i.indisvalid
    and i.indpred is null and i.indexprs is null
    and not exists (select from pg_attribute
      where attrelid = c.oid and attnum = any (numbers) and not attnotnull)
  order by i.indisprimary desc, i.indnkeyatts, i.indexrelid limit 1`;

/** Leaves out the copies that PostgreSQL makes of a key for each partition of the other table. */
const relations = (own: "con" | "conf", other: "con" | "conf"): string => `
  select coalesce(json_agg(json_build_object(
    'name', k.conname, 'schema', tn.nspname, 'table', t.relname,
    'columns', ${namesOf("c.oid", `k.${own}key`)},
    'otherColumns', ${namesOf("t.oid", `k.${other}key`)},
    'onDelete', case k.confdeltype when 'r' then 'restrict' when 'c' then 'cascade'
      when 'n' then 'set null' when 'd' then 'set default' else 'no action' end
  ) order by tn.nspname, t.relname, k.conname), '[]')
  from pg_constraint k join pg_class t on t.oid = k.${other}relid
  join pg_namespace tn on tn.oid = t.relnamespace
  where k.contype = 'f' and k.${own}relid = c.oid and not exists (
    select from pg_constraint p where p.oid = k.conparentid and p.${other}relid <> k.${other}relid)`;

const DESCRIBE = `
  select json_build_object(
    'schema', n.nspname, 'table', c.relname, 'kind', ${KIND},
    'comment', obj_description(c.oid, 'pg_class'),
    'columns', (${COLUMNS}),
    'key', coalesce((${KEY}), '[]'),
    'indexes', (select coalesce(json_agg(json_build_object(
        'name', x.relname, 'definition', pg_get_indexdef(x.oid, 0, true)) order by x.relname), '[]')
      from pg_index i join pg_class x on x.oid = i.indexrelid where i.indrelid = c.oid),
    'constraints', (select coalesce(json_agg(json_build_object(
        'name', conname, 'definition', pg_get_constraintdef(oid, true))
        order by contype <> 'p', conname), '[]')
      from pg_constraint where conrelid = c.oid and contype in ('p', 'u', 'c', 'x')),
    'references', (${relations("con", "conf")}),
    'referencedBy', (${relations("conf", "con")}),
    'rowSecurity', c.relrowsecurity,
    'policies', (select coalesce(json_agg(json_build_object(
        'name', policyname, 'command', cmd, 'permissive', permissive = 'PERMISSIVE',
        'roles', roles, 'using', qual, 'check', with_check) order by policyname), '[]')
      from pg_policies where schemaname = n.nspname and tablename = c.relname),
    'deletable', has_table_privilege(c.oid, 'delete'),
    'wholeReadable', has_table_privilege(c.oid, 'select'),
    'hasChildren', exists (select from pg_inherits where inhparent = c.oid),
    'role', current_user)
  from pg_class c join pg_namespace n on n.oid = c.relnamespace
  where n.nspname = $1::text and c.relname = $2::text and ${HAS_ROWS} and ${USER_SCHEMA}`;

interface Described extends Omit<Table, "readOnly" | "keyed"> {
  readonly wholeReadable: boolean;
  readonly hasChildren: boolean;
  readonly role: string;
}

/** From version 16, a member of a role may be kept from becoming it. */
const ROLES = `
  select json_build_object('roles', array(
    select rolname from pg_roles where rolname !~ '^pg_' and pg_has_role(session_user, oid,
      case when current_setting('server_version_num')::int < 160000 then 'member' else 'set' end)
    order by rolname))`;

export function listRoles(session: Session): Promise<{ roles: string[] } | undefined> {
  return session.json(ROLES);
}

export async function listTables(
  session: Session,
): Promise<{ role: string; tables: TableSummary[] } | undefined> {
  return await session.json(LIST);
}

/** As the session's role sees it. Throws `NO_SUCH_TABLE`. */
export async function readTable(session: Session, name: TableName): Promise<Source> {
  const described = await session.json<Described>(DESCRIBE, [name.schema, name.table]);
  if (described === undefined) {
    const message = `There is no table or view ${name.schema}.${name.table}.`;
    throw new HowdahError("NO_SUCH_TABLE", message, { status: 404 });
  }
  const { wholeReadable, hasChildren, role: _, ...table } = described;
  const systemColumns = wholeReadable && table.kind !== "view" && table.kind !== "foreign";
  // A key holds across partitions, but not across tables that inherit.
  const keyed = table.key.length > 0 && !(hasChildren && table.kind === "table") &&
    table.columns.every(({ name, readable }) => readable || !table.key.includes(name));
  const identity = keyed ? "key" : systemColumns ? "place" : "none";
  const readOnly = whyReadOnly(described, identity);
  return { table: { ...table, keyed, readOnly }, identity, systemColumns, hasChildren };
}

function whyReadOnly(table: Described, identity: Source["identity"]): string | null {
  const { kind, role, columns, deletable } = table;
  if (kind === "foreign") return "A foreign table is read-only here.";
  if (kind === "view" || kind === "materialized view") return `A ${kind} is read-only here.`;
  if (!deletable && !columns.some(({ insertable, updatable }) => insertable || updatable)) {
    return `The role ${role} may not change this table.`;
  }
  return identity === "none" ? `The role ${role} may read no key that tells rows apart.` : null;
}
