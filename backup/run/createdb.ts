import { connect, type ConnectionParameters } from "../../postgres/mod.ts";
import { quoteName, quoteText } from "../server.ts";

interface Definition {
  readonly owner: string;
  readonly encoding: string;
  readonly tablespace: string;
  readonly comment: string | null;
  /** The row of pg_database, whose columns differ between versions. */
  readonly row: Readonly<Record<string, unknown>>;
  /** `null` is the default ACL. A grantee of `null` is PUBLIC. */
  readonly grants:
    | readonly { grantor: string; grantee: string | null; privilege: string; option: boolean }[]
    | null;
  readonly settings: readonly { role: string | null; setting: string }[] | null;
}

/** Settings that hold a list of quoted names. As one string they would mean one odd name. */
const LIST_SETTING =
  /^(search_path|temp_tablespaces|(local|session|shared)_preload_libraries|unix_socket_directories)$/i;
const PROVIDERS: Readonly<Record<string, string>> = { b: "builtin", c: "libc", i: "icu" };

/** The SQL that creates the database empty, with its owner, locale, ACL and settings. */
export async function createdbScript(connection: ConnectionParameters): Promise<string> {
  // From inside, where its comment and settings are in the encoding in which they were written.
  await using sql = connect(connection, { max: 1, prepare: false });
  const [definition] = await sql<Definition[]>`
    select pg_get_userbyid(datdba) as owner, pg_encoding_to_char(encoding) as encoding,
      (select spcname from pg_tablespace where oid = dattablespace) as tablespace,
      shobj_description(d.oid, 'pg_database') as comment, to_jsonb(d) as row,
      case when datacl is not null then coalesce((
        select json_agg(json_build_object(
          'grantor', pg_get_userbyid(grantor), 'grantee', pg_get_userbyid(nullif(grantee, 0)),
          'privilege', privilege_type, 'option', is_grantable) order by grantor <> datdba, ordinality)
        from aclexplode(nullif(datacl, '{}')) with ordinality), '[]') end as grants,
      (select json_agg(json_build_object(
          'role', pg_get_userbyid(nullif(setrole, 0)), 'setting', setting) order by setrole, place)
        from pg_db_role_setting, unnest(setconfig) with ordinality as s (setting, place)
        where setdatabase = d.oid) as settings
    from pg_database d where datname = current_database()`;
  if (definition === undefined) throw new Error("the database was dropped during the backup");
  const name = quoteName(connection.dbname!);
  return [
    "SET client_encoding = 'UTF8'",
    creation(name, definition),
    `ALTER DATABASE ${name} OWNER TO ${quoteName(definition.owner)}`,
    ...grants(name, definition),
    ...properties(name, definition),
  ].map((statement) => `${statement};\n`).join("");
}

function creation(name: string, { encoding, tablespace, row }: Definition): string {
  const provider = PROVIDERS[String(row.datlocprovider)];
  const clauses = Object.entries({
    ENCODING: encoding,
    LC_COLLATE: row.datcollate,
    LC_CTYPE: row.datctype,
    LOCALE_PROVIDER: provider,
    [provider === "builtin" ? "BUILTIN_LOCALE" : "ICU_LOCALE"]: row.datlocale ?? row.daticulocale,
    ICU_RULES: row.daticurules,
  }).flatMap(([key, value]) => typeof value === "string" ? `${key} = ${quoteText(value)}` : []);
  if (tablespace !== "pg_default") clauses.push(`TABLESPACE = ${quoteName(tablespace)}`);
  return `CREATE DATABASE ${name} WITH TEMPLATE = template0 ${clauses.join(" ")}`;
}

function* grants(name: string, { owner, grants }: Definition): Generator<string> {
  if (grants === null) return;
  yield `REVOKE ALL ON DATABASE ${name} FROM PUBLIC, ${quoteName(owner)}`;
  for (const { grantor, grantee, privilege, option } of grants) {
    if (grantor !== owner) yield `SET ROLE ${quoteName(grantor)}`;
    const to = grantee === null ? "PUBLIC" : quoteName(grantee);
    yield `GRANT ${privilege} ON DATABASE ${name} TO ${to}${option ? " WITH GRANT OPTION" : ""}`;
    if (grantor !== owner) yield "RESET ROLE";
  }
}

function* properties(name: string, { comment, row, settings }: Definition): Generator<string> {
  if (comment !== null) yield `COMMENT ON DATABASE ${name} IS ${quoteText(comment)}`;
  if (row.datconnlimit !== -1) yield `ALTER DATABASE ${name} CONNECTION LIMIT ${row.datconnlimit}`;
  if (row.datistemplate) yield `ALTER DATABASE ${name} IS_TEMPLATE true`;
  for (const { role, setting } of settings ?? []) {
    const [, key = "", value = ""] = /^([^=]*)=(.*)$/s.exec(setting) ?? [];
    const items = (LIST_SETTING.test(key) && value.match(/(?:"[^"]*")+|[^\s,]+/g)
      ?.map((item) => item.replace(/^"|"$/g, "").replaceAll('""', '"'))) || [value];
    const scope = role === null ? "DATABASE" : `ROLE ${quoteName(role)} IN DATABASE`;
    yield `ALTER ${scope} ${name} SET ${quoteName(key)} TO ${items.map(quoteText).join(", ")}`;
  }
}
