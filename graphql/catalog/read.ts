import type { Sql } from "../../postgres/mod.ts";
import type { GraphqlSettings } from "../settings.ts";
import { FINGERPRINT, POLICY_ROLES } from "./fingerprint.ts";
import { leftOutQuery } from "./left_out.ts";
import type { RowCounts } from "./model.ts";
import { sessionQuery } from "./session.ts";

/** Reads the catalog in one snapshot, as the JSON text of a `Catalog`. Needs no privilege. */
export async function readCatalog(sql: Sql, settings: GraphqlSettings): Promise<string> {
  const strict = settings.GRAPHQL_STRICT_SCALARS;
  // Compiling this query would take far longer than running it.
  const prelude = sql`
    select set_config('jit', 'off', true), set_config('lock_timeout', '5s', true),
      set_config('search_path', 'pg_catalog', true)`;
  const query = sql<{ catalog: string }[]>`
    with recursive
    exposed as (
      select oid, nspname from pg_namespace
      where nspname::text = any (${[...settings.GRAPHQL_SCHEMAS]}::text[])
    ),
    members as materialized (
      select d.classid, d.objid, e.extname
      from pg_depend d join pg_extension e on e.oid = d.refobjid
      where d.refclassid = 'pg_extension'::regclass and d.deptype = 'e'
    ),
    rules as materialized (
      select ev_class, 1 << ev_type::text::int as write,
        -- The write becomes one of another kind, as in a soft delete. Only a WITH sees its rows.
        bool_or(is_instead and ev_action::text not like '%:commandType ' || ev_type::text || ' %')
          as replaced,
        -- A write needs RETURNING, which an INSTEAD rule forbids unless one of them has it too.
        bool_or(is_instead) and not bool_or(ev_action::text like '%:returningList (%') as blocked
      from pg_rewrite where ev_class >= 16384 and ev_type <> '1' and ev_enabled in ('O', 'A')
      group by ev_class, ev_type
    ),
    -- tgtype holds 8 for DELETE and 16 for UPDATE. A function whose every RETURN names the row
    -- skips nothing. What a table's triggers skip, its parents and the views on it skip too.
    skipping(oid, writes, instead, refuses) as (
      select t.tgrelid, w.write, t.tgtype & 64 <> 0,
        p.prosrc <> 'suppress_redundant_updates_trigger'
      from pg_trigger t join pg_proc p on p.oid = t.tgfoid join pg_language l on l.oid = p.prolang,
        (values (16, 4, 'new|old'), (8, 16, 'old')) w(event, write, kept)
      where t.tgtype & 1 = 1 and t.tgtype & 66 <> 0 and t.tgtype & w.event <> 0
        and t.tgenabled <> 'D' and case l.lanname
          when 'plpgsql' then p.prosrc ~* ('[[:<:]]return[[:>:]](?![[:space:]]+(' || w.kept
            || '|coalesce *[(] *(new *, *old|old *, *new) *[)]) *;)')
          else p.prosrc !~ '^(moddatetime|tsvector_update_trigger_by[a-z]+)$' end
      union
      select above.oid, s.writes, s.instead, s.refuses from skipping s, lateral (
        select inhparent from pg_inherits where inhrelid = s.oid
        union all select r.ev_class from pg_depend d join pg_rewrite r on r.oid = d.objid
        where d.refclassid = 'pg_class'::regclass and d.refobjid = s.oid
          and d.classid = 'pg_rewrite'::regclass and r.ev_type = '1') above(oid)
    ),
    -- The collation 100 is the database's default.
    collations as not materialized (
      select k.oid, json_build_object(
        'schema', n.nspname, 'name', k.collname, 'deterministic', k.collisdeterministic) described
      from pg_collation k join pg_namespace n on n.oid = k.collnamespace
    ),
    tables as materialized (
      select c.*, n.nspname, d.description,
        -- Asking whether a view is updatable locks it, so only those with a key are asked.
        case when c.relkind in ('r', 'p') then 28
          when c.relkind <> 'm' and d.description ilike '%@primaryKey%'
          then pg_relation_is_updatable(c.oid, true) else 0 end
          & ~(select coalesce(bit_or(write), 0) from rules where ev_class = c.oid and blocked)
          as updatable
      from pg_class c
      join exposed n on n.oid = c.relnamespace
      left join pg_description d
        on d.objoid = c.oid and d.classoid = 'pg_class'::regclass and d.objsubid = 0
      where c.relkind in ('r', 'p', 'v', 'm', 'f') and not c.relispartition
        and c.oid not in (select objid from members where classid = 'pg_class'::regclass)
    ),
    routines as materialized (
      select p.*, n.nspname, coalesce(p.proallargtypes, p.proargtypes::oid[]) as types
      from pg_proc p join exposed n on n.oid = p.pronamespace
      where p.prokind in ('f', 'p')
        and p.oid not in (select objid from members where classid = 'pg_proc'::regclass)
    ),
    used(oid) as (
      select a.atttypid from tables t join pg_attribute a on a.attrelid = t.oid
      where a.attnum > 0 and not a.attisdropped
      union select unnest(types || prorettype) from routines
      union select unnest('{bool,int4,int8,float8,numeric,text}'::regtype[])::oid
      union
      select part.oid from used join pg_type t using (oid), lateral (
        select t.typelem union all select t.typbasetype
        union all select r.rngsubtype from pg_range r
          where t.typtype in ('r', 'm')
            and t.oid in (r.rngtypid, (to_jsonb(r) ->> 'rngmultitypid')::oid)
        union all select a.atttypid from pg_attribute a
          where a.attrelid = t.typrelid and a.attnum > 0 and not a.attisdropped
      ) part(oid) where part.oid <> 0
    )
    select json_build_object(
      'role', current_user,
      'session', (${sessionQuery(sql)}),
      'leftOut', (${leftOutQuery(sql)}),
      'viewQueries', (select coalesce(json_object_agg(ev_class, ev_action::text order by ev_class), '{}')
        from pg_rewrite where ev_type = '1' and ev_class >= 16384 and exists (
          select from pg_attribute a join pg_type t on t.oid = a.atttypid
          where a.attrelid = ev_class and t.typcategory = 'A')),
      'nestedColumns', (select coalesce(json_object_agg(
          attrelid || '.' || attnum, attndims order by attrelid, attnum), '{}')
        from pg_attribute join pg_class c on c.oid = attrelid
        where attndims > 1 and c.relpersistence <> 't'),
      'types', (select json_agg(x order by x.schema, x.name) from (
        select t.oid::int8, n.nspname as schema, t.typname as name,
          obj_description(t.oid, 'pg_type') as comment,
          case when t.typtype = 'b' and t.typinput = 'array_in'::regproc then 'array'
            when t.typtype in ('r', 'm') then 'range' when t.typtype = 'c' then 'composite'
            when t.typtype = 'd' then 'domain' when t.typtype = 'e' then 'enum'
            when t.typtype = 'p' then 'pseudo' else 'base' end as kind,
          coalesce(nullif(t.typbasetype, 0), nullif(t.typelem, 0), (
            select r.rngsubtype from pg_range r where t.typtype in ('r', 'm')
              and t.oid in (r.rngtypid, (to_jsonb(r) ->> 'rngmultitypid')::oid)))::int8 as "of",
          t.typtype = 'm' as multirange,
          t.typtypmod as modifier, t.typndims as dimensions, t.typdelim as delimiter,
          case when t.typtype in ('e', 'r', 'm') then 'pg_catalog' else (
            select s.nspname from pg_opclass o
            join pg_am m on m.oid = o.opcmethod and m.amname = 'btree'
            join pg_namespace s on s.oid = o.opcnamespace
            where o.opcdefault and (o.opcintype = t.oid or o.opcintype in (
              select casttarget from pg_cast
              where castsource = t.oid and castmethod = 'b' and castcontext = 'i'))
            order by o.opcintype <> t.oid limit 1) end as "operatorSchema",
          (select json_object_agg(usual, p.oprname order by usual) from pg_opclass o
           join pg_am m on m.oid = o.opcmethod and m.amname = 'btree'
           join pg_amop a on a.amopfamily = o.opcfamily
             and a.amoplefttype = t.oid and a.amoprighttype = t.oid
           join pg_operator p on p.oid = a.amopopr,
             lateral (select ('{<,<=,=,>=,>}'::text[])[a.amopstrategy]) s(usual)
           where o.opcdefault and o.opcintype = t.oid and p.oprname <> usual) as "operatorNames",
          (select extname from members
           where classid = 'pg_type'::regclass and objid = t.oid) as extension,
          t.typdefaultbin is not null as "hasDefault",
          array(select enumlabel from pg_enum where enumtypid = t.oid order by enumsortorder)
            as labels,
          array(
            select json_build_object(
              'name', a.attname, 'type', a.atttypid::int8, 'modifier', a.atttypmod,
              'dimensions', a.attndims, 'comment', col_description(a.attrelid, a.attnum),
              'collation', case when a.attcollation not in (0, 100)
                then (select described from collations where oid = a.attcollation) end)
            from pg_attribute a
            where a.attrelid = t.typrelid and a.attnum > 0 and not a.attisdropped
            order by a.attnum) as attributes,
          array(select pg_get_constraintdef(k.oid) from pg_constraint k
            where ${strict} and k.contypid = t.oid and k.contype = 'c' and k.convalidated
            order by k.conname) as checks
        from used join pg_type t using (oid) join pg_namespace n on n.oid = t.typnamespace
      ) x),
      'tables', (select coalesce(json_agg(x order by x.schema, x.name), '[]') from (
        select c.oid::int8, c.nspname as schema, c.relname as name, c.description as comment,
          case c.relkind when 'v' then 'view' when 'm' then 'materialized'
            when 'f' then 'foreign' else 'table' end as kind,
          c.reltype::int8 as "rowType",
          c.relkind <> 'p' and c.oid in (select inhparent from pg_inherits) as inherited,
          -- A view is also subject to the rules of what it reads, whatever that is.
          (select coalesce(bit_or(write) filter (where not replaced), 0)
             & ~coalesce(bit_or(write) filter (where replaced and ev_class = c.oid), 0)
           from rules where ev_class = c.oid or c.relkind = 'v') as rewritten,
          c.relrowsecurity as "rowSecurity", c.updatable, triggers.before_insert as "fillsColumns",
          triggers.after or c.relhasrules or c.relhassubclass as "changesAfterWrite",
          (select json_build_object('writes', bit_or(writes),
              'lockable', not bool_or(instead) and not triggers.instead
                and c.oid not in (select ev_class from rules),
              'refusals', coalesce(bit_or(writes) filter (where refuses), 0),
              'deleteOnlyRoles', array(
                select rolname from pg_roles r where has_table_privilege(r.oid, c.oid, 'delete')
                  and not has_any_column_privilege(r.oid, c.oid, 'update') order by 1))
           from skipping where oid = c.oid having count(*) > 0) as skips,
          array(
            select json_build_object(
              'name', a.attname, 'type', a.atttypid::int8, 'modifier', a.atttypmod,
              'dimensions', a.attndims, 'comment', d.description,
              'collation', case when a.attcollation not in (0, 100)
                then (select described from collations where oid = a.attcollation) end,
              'notNull', a.attnotnull and (c.oid, a.attnum) not in (
                select conrelid, unnest(conkey) from pg_constraint
                where contype = 'n' and not convalidated),
              'hasDefault', a.atthasdef or a.attidentity <> '',
              'writable', case when c.updatable = 0 then false
                when c.relkind = 'v'
                then triggers.instead or pg_column_is_updatable(c.oid, a.attnum, true)
                else a.attgenerated = '' and a.attidentity <> 'a' end,
              'checks', array(select pg_get_constraintdef(k.oid) from pg_constraint k
                where ${strict} and k.conrelid = c.oid and k.contype = 'c' and k.convalidated
                  and k.conkey = array[a.attnum] order by k.conname))
            from pg_attribute a left join pg_description d
              on d.objoid = c.oid and d.classoid = 'pg_class'::regclass and d.objsubid = a.attnum
            where a.attrelid = c.oid and a.attnum > 0 and not a.attisdropped
            order by a.attnum) as columns,
          array(
            select json_build_object(
              'name', index.relname, 'primary', i.indisprimary, 'deferrable', not i.indimmediate,
              'columns', array(
                select a.attname from unnest(i.indkey::int2[]) with ordinality k(attnum, n)
                join pg_attribute a on a.attrelid = c.oid and a.attnum = k.attnum
                where k.n <= i.indnkeyatts order by k.n))
            from pg_index i join pg_class index on index.oid = i.indexrelid
            where i.indrelid = c.oid and i.indisunique and i.indisvalid
              and i.indpred is null and i.indexprs is null
            order by index.relname) as "uniqueKeys",
          array(
            select json_build_object(
              'name', k.conname,
              'comment', obj_description(k.oid, 'pg_constraint'), 'target', k.confrelid::int8,
              'columns', array(
                select a.attname from unnest(k.conkey) with ordinality u(attnum, n)
                join pg_attribute a on a.attrelid = c.oid and a.attnum = u.attnum order by u.n),
              'targetColumns', array(
                select a.attname from unnest(k.confkey) with ordinality u(attnum, n)
                join pg_attribute a on a.attrelid = k.confrelid and a.attnum = u.attnum
                order by u.n))
            from pg_constraint k
            where k.conrelid = c.oid and k.contype = 'f' and k.conparentid = 0
              -- A temporal key joins by overlap, not by equality.
              and (to_jsonb(k) ->> 'conperiod') is distinct from 'true'
            order by k.conname) as "foreignKeys",
          (select coalesce(json_object_agg(k.conname, array(
              select a.attname from pg_attribute a
              where a.attrelid = c.oid and a.attnum = any (k.conkey)
              order by array_position(k.conkey, a.attnum)) order by k.conname), '{}')
           from pg_constraint k where k.conrelid = c.oid) as constraints,
          (select coalesce(json_object_agg(r.rolname, array(
              select a.attname from pg_attribute a
              where a.attrelid = c.oid and a.attnum > 0 and not a.attisdropped
                and has_column_privilege(r.oid, c.oid, a.attnum, 'select')
              order by a.attnum) order by r.rolname), '{}')
           from pg_roles r
           where exists (select from pg_attribute where attrelid = c.oid and attacl is not null)
             and has_any_column_privilege(r.oid, c.oid, 'select')
             and not has_table_privilege(r.oid, c.oid, 'select')) as "partialReaders"
        from tables c, lateral (
          -- tgtype holds 1 for each row, 2 for BEFORE, 4 for INSERT and 64 for INSTEAD OF.
          select coalesce(bool_or(tgtype & 7 = 7), false) as before_insert,
            coalesce(bool_or(tgtype & 66 = 0), false) as after,
            coalesce(bool_or(tgtype & 64 = 64), false) as instead
          from pg_trigger where tgrelid = c.oid and not tgisinternal
        ) triggers
      ) x),
      -- The first overload gets the plain name. Oids would give it to another after a restore.
      'routines', (select coalesce(json_agg(x order by x.schema, x.name,
          cardinality(x.parameters), x.signature collate "C"), '[]') from (
        select p.oid::int8, p.nspname as schema, p.proname as name,
          obj_description(p.oid, 'pg_proc') as comment,
          case when p.prokind = 'p' then 'procedure' when p.provolatile = 'v' then 'volatile'
            else 'stable' end as kind,
          oidvectortypes(p.proargtypes) as signature, p.prosecdef as "securityDefiner",
          exists (select from pg_depend where (classid, objid) = ('pg_proc'::regclass, p.oid)
            and refclassid = 'pg_type'::regclass and deptype = 'i') as "constructsRange",
          p.prorettype::int8 as returns, p.proretset as "returnsSet", p.pronargdefaults as defaults,
          array(
            select json_build_object('name', coalesce(p.proargnames[n], ''), 'type', type::int8,
              'mode', coalesce(p.proargmodes[n], 'i'))
            from unnest(p.types) with ordinality u(type, n) order by n) as parameters
        from routines p
      ) x)
    )::text as catalog`;
  const [, [row]] = await sql.batch([prelude, query]);
  return row!.catalog;
}

export interface CatalogStatus {
  /** Differs after any DDL or GRANT, because each writes a catalog row with a new `xmin`. */
  readonly fingerprint: string;
  readonly rowCounts: RowCounts;
}

/** Reads what tells cheaply whether the catalog needs reading again. Takes no table lock. */
export async function readStatus(sql: Sql): Promise<CatalogStatus> {
  const [row] = await sql<CatalogStatus[]>`
    select (${sql.unsafe(FINGERPRINT)}) as fingerprint,
      (select coalesce(json_object_agg(oid, greatest(reltuples, pg_stat_get_live_tuples(oid))), '{}')
       from pg_class where oid >= 16384 and relpersistence <> 't' and relkind in ('r', 'p', 'm')
      ) as "rowCounts"`;
  return row!;
}

export async function readPolicyRoles(sql: Sql): Promise<string> {
  return (await sql.unsafe(POLICY_ROLES).values())[0]![0];
}
