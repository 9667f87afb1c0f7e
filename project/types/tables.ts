import type { Sql } from "../../postgres/mod.ts";
import { arrayOf, literalsOf, type Member, objectType } from "./typescript.ts";

interface Column {
  readonly name: string;
  readonly type: number;
  readonly notNull: boolean;
  readonly dimensions: number;
  readonly comment: string | null;
}

export interface Table {
  readonly schema: string;
  readonly name: string;
  /** Its name alone finds it on the search path. */
  readonly visible: boolean;
  /** False for a partition and for an extension's table, which get a type only if `on` names them. */
  readonly listed: boolean;
  readonly columns: readonly Column[];
}

interface Type {
  readonly name: string;
  readonly builtIn: boolean;
  readonly base: number | null;
  readonly element: number | null;
  readonly notNull: boolean;
  readonly labels: readonly string[] | null;
  readonly attributes: readonly Column[] | null;
  readonly castsToJson: boolean;
}

export interface Tables {
  readonly tables: readonly Table[];
  readonly types: Readonly<Record<number, Type>>;
}

/** How a row reaches a function: from `ctx.sql`, or as the JSON of a row event. */
export type RowForm = "sql" | "event";

const BOTH_FORMS = { int2: "number", int4: "number", bool: "boolean", json: "any", jsonb: "any" };
/** Built-in types that do not arrive as text. */
const FORMS: Readonly<Record<RowForm, Readonly<Record<string, string>>>> = {
  sql: {
    ...BOTH_FORMS,
    oid: "number",
    float4: "number",
    float8: "number",
    date: "Date",
    timestamp: "Date",
    timestamptz: "Date",
    bytea: "Uint8Array",
  },
  event: { ...BOTH_FORMS, float4: "number", float8: "number" },
};

const columnsOf = (relation: string): string =>
  `(
  select coalesce(json_agg(json_build_object(
    'name', attname, 'type', atttypid::int8, 'notNull', attnotnull, 'dimensions', attndims,
    'comment', col_description(attrelid, attnum)) order by attnum), '[]')
  from pg_attribute where attrelid = ${relation} and attnum > 0 and not attisdropped)`;

const QUERY = `
  with recursive relation as (
    select c.oid, nspname, relname, not relispartition and not exists (
      select from pg_depend where (classid, objid, deptype) = ('pg_class'::regclass, c.oid, 'e')
    ) as listed
    from pg_class c join pg_namespace n on n.oid = relnamespace
    where relkind in ('r', 'p', 'v', 'm', 'f')
      and nspname !~ '^(pg_|(information_schema|howdah|howdah_project)$)'
  ), used (oid) as (
    select atttypid from pg_attribute join relation on attrelid = relation.oid where attnum > 0
    union
    select part from used join pg_type t using (oid), lateral (
      select typbasetype union select typelem
      union select atttypid from pg_attribute where attrelid = typrelid and attnum > 0) _ (part)
  )
  select
    (select coalesce(json_agg(json_build_object(
      'schema', nspname, 'name', relname, 'visible', pg_table_is_visible(relation.oid),
      'listed', listed, 'columns', ${columnsOf("relation.oid")})), '[]') from relation) as tables,
    (select coalesce(json_object_agg(t.oid, json_build_object(
      'name', typname, 'builtIn', typnamespace = 'pg_catalog'::regnamespace,
      'base', nullif(typbasetype, 0)::int8, 'notNull', typnotnull,
      'element', (select e.oid::int8 from pg_type e where e.oid = t.typelem and e.typarray = t.oid),
      'labels', (select json_agg(enumlabel order by enumsortorder) from pg_enum where enumtypid = t.oid),
      'attributes', case when typtype = 'c' then ${columnsOf("typrelid")} end,
      'castsToJson', exists (
        select from pg_cast where castsource = t.oid and casttarget = 'json'::regtype))), '{}')
    from used join pg_type t using (oid)) as types`;

/** The tables and views of every schema but PostgreSQL's and Howdah's. */
export async function readTables(sql: Sql): Promise<Tables> {
  const [row] = await sql.unsafe<Tables[]>(QUERY);
  return row!;
}

export function nameOf({ schema, name, visible }: Table): string {
  return visible ? name : `${schema}.${name}`;
}

/** The table that an entry of `on` names. */
export function findTable({ tables }: Tables, given: string): Table | undefined {
  const parts = given.match(/(?:"[^"]*")+|[^."]+/g) ?? [];
  const plain = parts.map((part) => part.replace(/^"(.*)"$/s, "$1").replaceAll('""', '"'));
  return tables.find(({ schema, name, visible }) =>
    visible && (name === given || plain.length === 1 && name === plain[0]) ||
    plain.length === 2 && schema === plain[0] && name === plain[1]
  );
}

export function rowType({ types }: Tables, table: Table, form: RowForm): string {
  const typeOf = (oid: number, dimensions = 1): string => {
    const { name, builtIn, base, element, labels, attributes, castsToJson } = types[oid]!;
    if (base !== null) return typeOf(base);
    if (element !== null) {
      return arrayOf(typeOf(element)) + "[]".repeat(Math.max(dimensions - 1, 0));
    }
    if (labels !== null) return literalsOf(labels);
    if (builtIn) return FORMS[form][name] ?? "string";
    if (form === "sql") return "string";
    return attributes ? objectType(attributes.map(memberOf)) : castsToJson ? "any" : "string";
  };
  const memberOf = ({ name, type, notNull, dimensions, comment }: Column): Member => {
    const plain = typeOf(type, dimensions);
    const isWhole = notNull || types[type]!.notNull || plain === "any";
    return { name, type: isWhole ? plain : `${plain} | null`, comment };
  };
  return objectType(table.columns.map(memberOf));
}
