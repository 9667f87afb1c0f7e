import { nameList } from "../../foundation/name_list.ts";
import { FIRST_USER_OID, type Fragment, type Scope } from "./scope.ts";

/** One sentence for each thing that the dump leaves out, and that its owner probably expects. */
export async function findOmissions(scope: Scope, standby: boolean): Promise<string[]> {
  const { selection } = scope;
  const { schemas, tables, extensions, excludedSchemas, excludedTables } = selection;
  const narrowed = [schemas, tables, extensions].flat().length > 0;
  const partial = !selection.filtered &&
    (narrowed || [excludedSchemas, excludedTables].flat().length > 0);
  const checks = [
    selection.rows && selection.rowSecurity && hiddenRows,
    selection.rows && selection.unloggedRows && standby && unloggedRows,
    selection.rows && selection.largeObjects === undefined && narrowed && largeObjects,
    selection.rows && partial && narrowed && partitions,
    selection.definitions && partial && dependencies,
    narrowed && unmatchedPatterns,
  ];
  const found: string[] = [];
  for (const check of checks) if (check) found.push(...await check(scope));
  return found;
}

async function hiddenRows(scope: Scope): Promise<string[]> {
  const names = await tablesWithRows(scope, scope.sql`row_security_active(oid)`);
  return sentence(
    names,
    (list) =>
      `Row security applies to ${list}, so the dump holds only the rows that the role sees. ` +
      "Dump as the owner or a role with BYPASSRLS, and without --enable-row-security.",
  );
}

async function unloggedRows(scope: Scope): Promise<string[]> {
  const names = await tablesWithRows(scope, scope.sql`relpersistence = 'u'`);
  return sentence(
    names,
    (list) => `A standby has no rows of unlogged tables, so the dump has none of ${list}.`,
  );
}

async function largeObjects({ sql }: Scope): Promise<string[]> {
  const [{ count } = {}] = await sql`select count(*)::int from pg_largeobject_metadata`;
  if (count === 0) return [];
  return [
    `The dump leaves out ${count} large object${count === 1 ? "" : "s"}, as it does whenever ` +
    "schemas or tables are chosen. Set with_blobs = yes to keep them, or no to accept that.",
  ];
}

async function partitions(scope: Scope): Promise<string[]> {
  const { excludedTables, excludedRows } = scope.selection;
  const rows = await scope.sql`
    with dumped as (${scope.relations()})
    select inhrelid::regclass::text as name from pg_inherits
    where inhparent in (select oid from dumped) and inhrelid not in (select oid from dumped)
      and inhrelid not in (${scope.matching(excludedTables)})
      and inhparent not in (${scope.matching(excludedRows)})
    order by 1`;
  return sentence(
    rows.map(({ name }) => name),
    (list) =>
      `The dump leaves out the rows in ${list}, although it has the table that they are ` +
      "partitions or children of. Add them to tables or schemas, or to exclude_tables.",
  );
}

/** What a dumped table's triggers, columns, defaults, constraints and indexes refer to. */
async function dependencies(scope: Scope): Promise<string[]> {
  const { schemas, tables, extensions } = scope.selection;
  const allExtensions = [schemas, tables, extensions].flat().length === 0;
  // Until the catalogs have been analyzed, its time would grow with the square of the tables.
  await scope.sql`set local enable_nestloop = off`;
  const rows = await scope.sql`
    with dumped as (${scope.relations()}), whole as (${scope.schemas()}), part as (
      select * from (
        select 'pg_trigger'::regclass, oid, tgrelid from pg_trigger
        where not tgisinternal and tgfoid::regproc::text !~ '^howdah[.]on_row_'
        union all select 'pg_attrdef'::regclass, oid, adrelid from pg_attrdef
        union all select 'pg_constraint'::regclass, oid, conrelid from pg_constraint
        union all select 'pg_policy'::regclass, oid, polrelid from pg_policy
        union all select 'pg_rewrite'::regclass, oid, ev_class from pg_rewrite
        union all select 'pg_class'::regclass, indexrelid, indrelid from pg_index
        union all select 'pg_class'::regclass, oid, oid from pg_class
      ) parts (classid, objid, owner) where owner in (select oid from dumped)
    ), target (refclassid, refobjid, present) as (
      select 'pg_proc'::regclass, oid, pronamespace in (select oid from whole) from pg_proc
      union all select 'pg_type'::regclass, oid, typnamespace in (select oid from whole)
        or typrelid in (select oid from dumped) from pg_type
      union all select 'pg_class'::regclass, oid, oid in (select oid from dumped) from pg_class c
      where relkind in ('r', 'p', 'v', 'm', 'f', 'S') and not exists (
        select from pg_depend where (classid, objid) = ('pg_class'::regclass, c.oid)
          and relkind = 'S' and deptype in ('a', 'i') and refobjid in (select oid from dumped))
    )
    select distinct classid = 'pg_trigger'::regclass as trigger,
      pg_describe_object(refclassid, refobjid, 0) || ' for ' ||
        pg_describe_object(classid, objid, objsubid) as name
    from part join pg_depend d using (classid, objid)
      join target using (refclassid, refobjid)
    where deptype = 'n' and refobjid >= ${FIRST_USER_OID} and not coalesce((
      select ${allExtensions} or extname ~ any(${extensions.map(({ name }) => name)}::text[])
      from pg_depend member join pg_extension e on e.oid = member.refobjid
      where (member.classid, member.objid, member.deptype) = (d.refclassid, d.refobjid, 'e')
    ), present)
    order by 1 desc, 2`;
  return sentence(
    rows.map(({ name }) => name),
    (list) =>
      `The dump leaves out ${list}. It restores only into a database that has them, or in part ` +
      "with --keep-going.",
    "; ",
  );
}

/** pg_dump objects only if all of them match nothing. */
async function unmatchedPatterns(scope: Scope): Promise<string[]> {
  const { sql, selection } = scope;
  const queries = [
    ...selection.tables.map((pattern) => [pattern.text, scope.matching([pattern])] as const),
    ...selection.schemas.map(({ text, name }) =>
      [text, sql`select from pg_namespace where nspname collate "default" ~ ${name}`] as const
    ),
  ];
  const unmatched: string[] = [];
  for (const [text, query] of queries) {
    if ((await sql`select where exists (${query})`).length === 0) unmatched.push(text);
  }
  return sentence(unmatched, (list) => `No table or schema matches ${list}.`);
}

/** The names of the tables whose rows are dumped, and whose row in pg_class meets `condition`. */
export async function tablesWithRows(scope: Scope, condition: Fragment): Promise<string[]> {
  const rows = await scope.sql`
    select oid::regclass::text as name from pg_class
    where relkind = 'r' and ${condition}
      and oid in ((${scope.tables()}) except (${scope.matching(scope.selection.excludedRows)}))
    order by 1`;
  return rows.map(({ name }) => name);
}

function sentence(
  names: readonly string[],
  say: (list: string) => string,
  separator = ", ",
): string[] {
  return names.length === 0 ? [] : [say(nameList(names, separator))];
}
