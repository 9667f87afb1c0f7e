import assert from "node:assert/strict";
import { join } from "node:path";
import fc from "fast-check";
import { Scope, selectionOf } from "../../backup/dump/mod.ts";
import { formatConnectionString } from "../../postgres/mod.ts";
import {
  createDatabase,
  SEEDED,
  slowTest,
  spawnProgram,
  startCluster,
  tempDirectory,
  waitFor,
} from "../support/mod.ts";
import * as t from "./support.ts";

/** The warnings of a backup with `section`, once the result, the log and the hook agree on them. */
async function warningsOf(database, section, { server = database, env, args = [] } = {}) {
  await using temp = await tempDirectory();
  const [config, told] = [join(temp.path, "config"), join(temp.path, "told")];
  await Deno.writeTextFile(config, `[${database.name}]\n${section}`);
  const { backup } = t.commandsFor(server, join(temp.path, "out"), env);
  const hook = ["--post-backup-hook", `sh -c 'printf %s "$HOWDAH_BACKUP_WARNINGS" > ${told}'`];
  const { stdout, stderr } = await t.succeeds(
    backup(database.name, "--dump-only", "--json", "-c", config, ...hook, ...args),
  );
  const { warnings, sets } = JSON.parse(stdout);
  assert.deepEqual(sets[0].warnings ?? [], warnings);
  assert.equal(await Deno.readTextFile(told), warnings.join("\n"));
  for (const warning of warnings) assert.ok(stderr.includes(`WARN: ${warning}`), stderr);
  return warnings.map((warning) => warning.replace(`"${database.name}": `, ""));
}

slowTest("Large objects that a choice of schemas or tables leaves out are a warning", async () => {
  await using database = await createDatabase(
    "create table a (); select lo_from_bytea(0, 'x') from generate_series(1, 20)",
  );
  for (const section of ["schemas = public", "pg_dump_options = -Ota"]) {
    const [warning, ...others] = await warningsOf(database, section);
    assert.match(warning, /^The dump leaves out 20 large objects.* Set with_blobs = yes/);
    assert.deepEqual(others, []);
  }
  const meant = ["with_blobs = yes", "with_blobs = no", "pg_dump_options = --schema-only"];
  for (const section of ["exclude_schemas = x", ...meant.map((line) => `tables = a\n${line}`)]) {
    assert.deepEqual(await warningsOf(database, section), []);
  }
});

Deno.test("Rows that row security hides are a warning that names the table", async () => {
  const role = t.uniqueName("reader");
  await using database = await createDatabase(`
    create role ${role} login createdb password 'pw';
    create table "Some rows" as select generate_series(1, 100) as i;
    alter table "Some rows" enable row level security;
    create policy few on "Some rows" using (i <= 10);
    create table mine (); alter table mine enable row level security; alter table mine owner to ${role};
    grant select on "Some rows" to ${role}`);
  const env = { PGUSER: role, PGPASSWORD: "pw" };
  const section = "pg_dump_options = --enable-row-security";
  const hidden = /^Row security applies to public."Some rows", so the dump holds only the rows/;
  assert.match((await warningsOf(database, section, { env })).join(), hidden);
  assert.match((await warningsOf(database, `${section} --role=${role}`)).join(), hidden);
  assert.deepEqual(await warningsOf(database, section), []);
  assert.deepEqual(
    await warningsOf(database, `${section} --exclude-table-data=*rows`, { env }),
    [],
  );
  await using temp = await tempDirectory();
  await t.fails(
    t.commandsFor(database, temp.path, env).backup(database.name, "--dump-only"),
    /row-level security policy for table "Some rows". Dump as the table's owner, or .* BYPASSRLS/,
  );
});

Deno.test("What a dumped table needs, and the dump lacks, is a warning", async () => {
  await using database = await createDatabase(`
    create schema lib; create schema app; create extension citext schema lib;
    create function lib.touch() returns trigger language plpgsql as 'begin return new; end';
    create type lib.mood as enum ('ok');
    create table lib.kinds (id int primary key);
    create table app.orders (id serial, mood lib.mood, kind int references lib.kinds, mail lib.citext);
    create trigger touched before update on app.orders for each row execute function lib.touch();
    create table app.alone (id serial primary key, n int generated always as identity);
    create table app.events (at int) partition by range (at);
    create table app.events_old partition of app.events default`);
  for (const section of ["schemas = app", "tables = app.orders"]) {
    const [warning, ...others] = await warningsOf(database, section);
    assert.deepEqual(others, []);
    assert.deepEqual(/leaves out (.*)\. It restores/.exec(warning)[1].split("; "), [
      "function lib.touch() for trigger touched on table app.orders",
      "table lib.kinds for constraint orders_kind_fkey on table app.orders",
      "type lib.citext for column mail of table app.orders",
      "type lib.mood for column mood of table app.orders",
    ]);
  }
  assert.match((await warningsOf(database, "exclude_schemas = lib")).join(), /function lib.touch/);
  assert.deepEqual(await warningsOf(database, "exclude_tables = app.alone, app.events_old"), []);
  assert.deepEqual(await warningsOf(database, "tables = app.alone, app.events, app.odrers"), [
    "The dump leaves out the rows in app.events_old, although it has the table that they are " +
    "partitions or children of. Add them to tables or schemas, or to exclude_tables.",
    "No table or schema matches app.odrers.",
  ]);
});

Deno.test("A standby's dump warns that unlogged tables have no rows in it", async () => {
  await using primary = await startCluster();
  await using database = await createDatabase("create unlogged table u as select 1", {
    cluster: primary,
  });
  await using standby = await startCluster({ standbyOf: primary });
  await waitFor(async () => (await t.databasesOf(standby)).includes(database.name));
  assert.deepEqual(await warningsOf(database, "", { server: standby }), [
    "A standby has no rows of unlogged tables, so the dump has none of public.u.",
  ]);
});

Deno.test("A database that the role may not enter fails the run, which says how to exclude it", async () => {
  await using temp = await tempDirectory();
  await using cluster = await startCluster();
  await cluster.sql`create database "provider's admin"`;
  await cluster.sql.unsafe(`
    revoke connect on database "provider's admin" from public; create role app login password 'pw'`);
  const { backup } = t.commandsFor(cluster, temp.path, { PGUSER: "app", PGPASSWORD: "pw" });
  const { stderr } = await t.fails(backup("--dump-only"), /permission denied for database/);
  const [, word] = /add -D (.*) or list it in exclude_dbs/.exec(stderr);
  const { stdout: argument } = await t.tool("sh", ["-c", `printf %s ${word}`]);
  await t.succeeds(backup("--dump-only", "-D", argument));
  assert.doesNotMatch((await t.fails(backup("provider's admin"), /permission/)).stderr, /-D/);
});

slowTest("The checks take the same tables from pg_dump's options as pg_dump does", async () => {
  const tables = ["ab", "abc", `"Ab"`, `"a.b"`, `"a$"`, `"a""b"`, "é"];
  await using database = await createDatabase(
    ["public", "s", `"S t"`].map((schema) =>
      `create schema if not exists ${schema};` +
      tables.slice(schema === "public" ? 1 : 0).map((name) => `create table ${schema}.${name} ();`)
        .join("")
    ).join(""),
  );
  const name = fc.constantFrom(
    ...tables,
    "*",
    "a*",
    "AB",
    "A?",
    `"A"*`,
    "a$",
    "a[bc]",
    "(ab|é)",
    `"a*"`,
  );
  const schema = fc.constantFrom("public", "S", `"S t"`, "*", "?", `"S"*`, "none");
  const table = fc.oneof(name, fc.tuple(schema, name).map((parts) => parts.join(".")));
  const option = (short, long, value) =>
    fc.tuple(value, fc.nat(3)).map(([text, form]) =>
      [[`-${short}`, text], [`-x${short}${text}`], [`--${long}=${text}`], [`--${long}`, text]][form]
    );
  const options = fc.array(
    fc.oneof(
      ...[option("t", "table", table), option("T", "exclude-table", table)],
      ...[option("n", "schema", schema), option("N", "exclude-sch", schema)],
    ),
    { maxLength: 4 },
  );
  const target = `--dbname=${formatConnectionString(database.parameters)}`;
  using sql = await database.sql.reserve();
  let compared = 0;
  const property = fc.asyncProperty(options, async (words) => {
    const args = words.flat();
    const env = t.environmentFor(database);
    const { code, stdout } = await spawnProgram(join(t.BIN, "pg_dump"), [...args, target], { env })
      .finished;
    if (code !== 0) return;
    const scope = await Scope.begin(sql, selectionOf(args), "read committed");
    const found = await sql`select oid::regclass::text as name from (${scope.tables()}) tables`;
    await sql`rollback`;
    const dumped = [...stdout.matchAll(/^CREATE TABLE (?!pg_catalog|information_)(.*) \($/gm)].map((
      [, name],
    ) => name);
    assert.deepEqual(found.map(({ name }) => name).sort(), dumped.sort());
    compared++;
  });
  await fc.assert(property, { ...SEEDED, numRuns: 80 });
  assert.ok(compared > 40, `${compared} compared`);
});
