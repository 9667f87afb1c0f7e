import type { PendingQuery, Row } from "postgres";
import { REQUEST_PARTS, ROLE_SETTINGS } from "../../callers/mod.ts";
import type { Sql } from "../../postgres/mod.ts";

/** The built-in functions that read or change what a session keeps between transactions. */
const STATEFUL = [
  ..."set_config setseed nextval setval currval lastval".split(" "),
  ..."pg_advisory_lock pg_advisory_lock_shared".split(" "),
  ..."pg_try_advisory_lock pg_try_advisory_lock_shared".split(" "),
  // These run a statement that they are given as text, and so does PL/pgSQL's EXECUTE.
  ..."query_to_xml query_to_xml_and_xmlschema ts_stat execute".split(" "),
];

/** `uest.` in either case, as a tree spells it. Finding this first spares most trees the patterns. */
const REQUEST_BYTES = ["%117 101 115 116 46 %", "%85 69 83 84 46 %"];

/** The key under which `CatalogSession.stateful` lists an object. The query below makes the same. */
export function firstWord(name: string): string {
  return /\w+/.exec(name)?.[0].toLowerCase() ?? "";
}

/** Patterns that find a setting's name in source text, and in the constants of a stored tree. */
function patternsFor(name: string): { source: string; tree: string } {
  const bytes = (text: string): string =>
    [...text].map((c) => `(?:${c.charCodeAt(0)}|${c.toUpperCase().charCodeAt(0)}) `).join("");
  // A name may be put together from 'request.' and the rest.
  return {
    source: `request[.](${name}|['%])`,
    tree: ` ${bytes("request.")}(?:${bytes(name)}|[]]|37 )`,
  };
}

/**
 * The query for a `CatalogSession`, as JSON. It searches stored expressions as they are, because
 * turning them back into SQL would lock their tables.
 */
export function sessionQuery(sql: Sql): PendingQuery<Row[]> {
  const patterns = JSON.stringify(REQUEST_PARTS.map((part) => ({ part, ...patternsFor(part) })));
  const perCaller = patternsFor("jwt|headers|cookies|method|path").source;
  const perCallerTree = ["jwt", ...REQUEST_PARTS].map((part) => patternsFor(part).tree).join("|");
  const wordOf = sql`coalesce(lower(substring(name::text collate "C" from '[A-Za-z0-9_]+')), '')`;
  // The planner cannot tell how many rows these lists have, so none is joined to another by oid.
  return sql`
    with recursive
    from_extensions as materialized (
      select classid, objid from pg_depend where deptype = 'e'
    ),
    functions as materialized (
      select p.oid, name, ${wordOf} as word, p.provolatile, p.prosrc, l.lanname, p.proargdefaults,
        case when p.prosrc = '' then to_jsonb(p) ->> 'prosqlbody' end as body,
        ('pg_proc'::regclass, p.oid) not in (select * from from_extensions) as own
      from pg_proc p join pg_language l on l.oid = p.prolang, lateral (select p.proname) n(name)
      -- Howdah's own, such as the triggers of row events, leave nothing in a session.
      where p.oid >= 16384 and p.pronamespace not in (select oid from pg_namespace where nspname = 'howdah')
    ),
    -- Each object that may hold or run code, under the name by which other code reaches it.
    objects as materialized (
      select class::oid, oid, tree, ${wordOf} as word from (
        select 'pg_proc'::regclass, oid, name, concat(body, proargdefaults) from functions
        union all select 'pg_class'::regclass, oid, relname, null from pg_class
          where oid >= 16384 and (relhasrules or relrowsecurity)
        union all select 'pg_rewrite'::regclass, r.oid, relname, concat(ev_action, ev_qual)
          from pg_rewrite r join pg_class c on c.oid = ev_class where ev_class >= 16384
        union all select 'pg_policy'::regclass, p.oid, relname, concat(polqual, polwithcheck)
          from pg_policy p join pg_class c on c.oid = polrelid
        union all select 'pg_type'::regclass, oid, typname, typdefaultbin::text from pg_type
          where oid >= 16384 and typtype = 'd'
        union all select 'pg_constraint'::regclass, k.oid, typname, conbin::text
          from pg_constraint k join pg_type t on t.oid = contypid where contypid >= 16384
      ) o(class, oid, name, tree)
      -- No name shows where an operator or a cast is used.
      union all select *, null, '*' from (
        select 'pg_operator'::regclass::oid, oid from pg_operator where oid >= 16384
        union all select 'pg_cast'::regclass::oid, oid from pg_cast where oid >= 16384
        except select * from from_extensions) o
    ),
    -- Those without a word are evaluated only by writes.
    trees(word, tree) as materialized (
      select * from (
        select word, tree from objects
        union all select null, adbin::text from pg_attrdef
        union all select null, conbin::text from pg_constraint where conrelid >= 16384
        union all select null, tgqual::text from pg_trigger) t
      where tree like '%:funcid %'
    ),
    sources(source) as materialized (
      select prosrc from functions
      union all select encode(tgargs, 'escape') from pg_trigger where tgnargs > 0
    ),
    built_in_calls(word, name) as materialized (
      select word, proname::text from pg_proc, trees
      where oid < 16384 and proname = any (${STATEFUL}::name[])
        and strpos(tree, ':funcid ' || oid || ' ') > 0
    ),
    words(by_id) as materialized (select jsonb_object_agg(class || ' ' || oid, word) from objects),
    uses(user_word, used_word) as materialized (
      select (by_id ->> (classid || ' ' || objid)) collate "C",
        (by_id ->> (refclassid || ' ' || refobjid)) collate "C"
      from pg_depend, words where ((classid, objid) in (select class, oid from objects)) is true
      -- The space adds the empty word, which is that of a name in another script.
      union select word, regexp_split_to_table(lower(prosrc collate "C") || ' ', '[^a-z0-9_]+')
      from functions where own and provolatile <> 'v' and lanname in ('sql', 'plpgsql')
    ),
    -- PostgreSQL lets only a volatile function run SET, LISTEN and the like. Others must call one.
    stateful(word) as (
      select unnest(${STATEFUL}::text[]) collate "C"
      union select word from built_in_calls where word is not null
      union select word from functions
        where provolatile = 'v' or (own and lanname not in ('sql', 'plpgsql', 'internal'))
      union select user_word from uses join stateful on used_word = word
    ),
    called(name) as (
      select name collate "C" from built_in_calls
      union select lower(found[1]) collate "C"
      from functions, regexp_matches(prosrc, '\\m(currval|lastval|setseed|prepare)\\M', 'gi') found
      where own
    ),
    role_settings as (
      select distinct on (role, name) * from (
        select pg_get_userbyid(setrole) as role, setdatabase,
          lower(split_part(item, '=', 1)) as name, substr(item, strpos(item, '=') + 1) as value
        from pg_db_role_setting, unnest(setconfig) item
        where setrole <> 0
          and setdatabase in (0, (select oid from pg_database where datname = current_database()))
      ) s
      where name = any (${ROLE_SETTINGS}::text[])
        -- A module's setting may need a superuser, and shows only in a session that has loaded it.
        or (name like '%.%' and name not in (select lower(p.name) from pg_settings p)
          and split_part(name, '.', 1) not in (
            select extname from pg_extension union all select rtrim(lanname, 'u') from pg_language))
      order by role, name, setdatabase desc
    )
    select json_build_object(
      'searchPath', (select reset_val from pg_settings where name = 'search_path'),
      'roleSettings', (select coalesce(json_object_agg(role, settings order by role), '{}') from (
        select role, json_object_agg(name, value order by name) as settings
        from role_settings group by role) r),
      'requestParts', array(
        select part from json_to_recordset(${patterns}::text::json) p(part text, source text, tree text)
        where exists (select from sources s where s.source ~* p.source)
          or exists (select from trees t where t.tree like any (${REQUEST_BYTES}::text[]) and t.tree ~ p.tree)),
      'immutableClaimReaders', array(
        select oid::regprocedure::text from functions
        where provolatile = 'i' and (prosrc ~* ${`${perCaller}|auth[.](uid|jwt)`}
          or body ~ ${perCallerTree})
        order by 1),
      'stateful', array(select word from stateful intersect select word from objects order by 1),
      'statefulWrites', exists (select from pg_trigger where not tgisinternal
          and (tgfoid < 16384 or tgfoid in (select oid from functions)))
        or exists (select from objects where (word in (select word from stateful)) is true
          and (class, oid) not in (select * from from_extensions))
        or exists (select from built_in_calls where name <> 'nextval'),
      'reset', json_build_object(
        'sequences', not exists (select from pg_sequence where seqcache > 1)
          or exists (select from called where name in ('currval', 'lastval')),
        'prepared', exists (select from called where name = 'prepare'),
        'seed', exists (select from called where name = 'setseed')))`;
}
