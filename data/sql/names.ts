import type { SqlNames } from "../wire/mod.ts";
import type { Session } from "../session.ts";
import { HAS_ROWS, USER_SCHEMA } from "../tables/catalog.ts";

const NAMES = `
  select json_build_object(
    'searchPath', current_schemas(true),
    'tables', (
      select coalesce(json_agg(json_build_object('schema', n.nspname, 'table', c.relname, 'columns', (
        select coalesce(json_agg(array[attname::text, format_type(atttypid, null)] order by attnum), '[]')
        from pg_attribute where attrelid = c.oid and attnum > 0 and not attisdropped))), '[]')
      from pg_class c join pg_namespace n on n.oid = c.relnamespace
      where ${HAS_ROWS} and (${USER_SCHEMA} or n.nspname = 'pg_catalog')
        and has_schema_privilege(n.oid, 'usage')),
    'functions', (
      select coalesce(json_agg(f), '[]') from (
        select distinct n.nspname as schema, p.proname as name
        from pg_proc p join pg_namespace n on n.oid = p.pronamespace
        where ${USER_SCHEMA} and p.prorettype <> 'trigger'::regtype
          and has_schema_privilege(n.oid, 'usage')) f))`;

export function readNames(session: Session): Promise<SqlNames | undefined> {
  return session.json(NAMES);
}
