import assert from "node:assert/strict";
import { join } from "node:path";
import { formatConnectionUrl } from "../../postgres/mod.ts";
import {
  createDatabase,
  slowTest,
  startCluster,
  startService,
  tempDirectory,
  waitFor,
} from "../support/mod.ts";
import * as r from "./restore_support.ts";
import * as t from "./support.ts";

/** The function names a type without its schema, and a restore empties the search path. */
const PLACES = `
  create domain metres as int;
  create function height(n int) returns int language sql immutable as 'select n::metres::int';
  create table a_places (note text, n int, up int generated always as (height(n)) stored);
  insert into a_places values ('; create table public.injected ();', 1);
  create index on a_places (n);
  create table b_plain as select generate_series(1, 50) as n;
  alter table b_plain add primary key (n)`;

let cluster, temp;
const folder = (name) => join(temp.path, name);
const tablesOf = async (name) => Object.keys((await r.dataOf(cluster, name)).tables ?? {});

Deno.test.beforeAll(async () => {
  [cluster, temp] = await Promise.all([startCluster(), tempDirectory()]);
  await using _places = await createDatabase(PLACES, { name: "places", cluster });
  await t.succeeds(t.commandsFor(cluster, folder("places")).backup("places", "--dump-only"));
});

Deno.test.afterAll(async () => {
  await cluster[Symbol.asyncDispose]();
  await temp[Symbol.asyncDispose]();
});

/** A plain dump of these statements, with its createdb.sql. */
async function script(statements, createdb = "CREATE DATABASE x;") {
  const path = join(folder(t.uniqueName()), `x_${t.OLD}.sql`);
  await Deno.mkdir(join(path, ".."));
  await Deno.writeTextFile(path, `${statements}\n--\n-- PostgreSQL database dump complete\n--\n\n`);
  await Deno.writeTextFile(path.replace(/sql$/, "createdb.sql"), createdb);
  return path;
}

Deno.test("An object that fails is named with the remedy, and --keep-going gives the rest", async () => {
  const { restore } = t.commandsFor(cluster, temp.path);
  await t.fails(
    restore(folder("places"), "--to", "rest"),
    /The table a_places cannot be restored: type "metres" does not exist; .*search_path.*--keep-going/,
  );
  const { stdout } = await t.fails(
    restore(folder("places"), "--to", "rest", "--keep-going", "--json", "-j2"),
    /The table public.a_places cannot .*search_path.*\n.*may follow from an earlier failure[^]*"rest" is restored without 4 objects/,
  );
  const { status, code, failed } = JSON.parse(stdout);
  assert.deepEqual([status, code], ["FAILED", "RESTORE_INCOMPLETE"]);
  assert.deepEqual(r.objectsOf(failed), [
    "index public.a_places_n_idx",
    "owner of the table public.a_places",
    "rows of public.a_places",
    "table public.a_places",
  ]);
  assert.deepEqual(await tablesOf("rest"), ["b_plain"]);
  assert.deepEqual(await r.queryIn(cluster, "rest", "select count(*)::int from b_plain"), [{
    count: 50,
  }]);
  assert.deepEqual((await r.dataOf(cluster, "rest")).indexes, ["b_plain_pkey"]);
});

Deno.test("With --replace, an incomplete restore is kept beside the database, and a whole one replaces it", async () => {
  const name = "é".repeat(31);
  await using _live = await createDatabase("create table present ()", { name, cluster });
  const request = { to: name, replace: true, keepGoing: true };
  const { to, error } = await r.restoreAs(cluster, { ...request, path: folder("places") });
  assert.match(to, /^é{24}_partial_\w{6}$/);
  assert.match(error, /was not replaced/);
  assert.deepEqual([await tablesOf(name), await tablesOf(to)], [["present"], ["b_plain"]]);
  const path = await script("CREATE TABLE public.whole ();");
  assert.equal((await r.restoreAs(cluster, { ...request, path })).error, undefined);
  assert.deepEqual(await tablesOf(name), ["whole"]);
});

Deno.test("--keep-going goes on after bad rows, in the dump's encoding, and not after a lost connection", async () => {
  const path = await script(`SET client_encoding = 'LATIN1';
CREATE TABLE public.a (n int); CREATE TABLE public.b (s text);
-- Data for Name: a; Type: TABLE DATA; Schema: public; Owner: -
COPY public.a (n) FROM stdin;\n1\nDROP TABLE public.b;\n\\.
-- Data for Name: b; Type: TABLE DATA; Schema: public; Owner: -
INSERT INTO public.b VALUES (1 / 0);
INSERT INTO public.b VALUES ('é');`);
  const { failed } = await r.restoreAs(cluster, { path, to: "rows", keepGoing: true });
  assert.deepEqual(failed, [
    {
      object: "rows of public.a",
      reason: 'invalid input syntax for type integer: "DROP TABLE public.b;"',
    },
    { object: "rows of public.b", reason: "division by zero" },
  ]);
  assert.deepEqual(await r.queryIn(cluster, "rows", "table b"), [{ s: "Ã©" }]);

  const cut = await script(
    "SELECT pg_terminate_backend(pg_backend_pid());\nCREATE TABLE public.a ();",
  );
  await assert.rejects(
    r.restoreAs(cluster, { path: cut, to: "cut", keepGoing: true }),
    /terminating connection/,
  );
  assert.ok(!(await t.databasesOf(cluster)).includes("cut"));
});

Deno.test("A newer client's settings and \\restrict lines pass, and no command that they forbid", async () => {
  const head = "\\restrict abc\nSET a_later_timeout = 0;\nCREATE TABLE public.a ();;\n";
  await r.restoreAs(cluster, {
    path: await script(`${head}\\unrestrict abc\n\\echo done`),
    to: "newer",
  });
  assert.deepEqual(await tablesOf("newer"), ["a"]);
  const path = await script(`${head}\\unrestrict other\n\\echo done`);
  await assert.rejects(
    r.restoreAs(cluster, { path, to: "restricted" }),
    /psql command \\unrestrict/,
  );
});

Deno.test("A missing locale, tablespace or extension is named with its remedy", async () => {
  const cases = [
    [["CREATE COLLATION public.c (locale = 'xx_YY');"], /; use a server that has this locale/],
    [
      ["", "CREATE DATABASE x LOCALE = 'xx_YY.UTF-8';"],
      /database's locale .*xx_YY.*; use a server that has this locale, or use --keep-going/,
    ],
    [
      ["", "CREATE DATABASE x TABLESPACE = fast;"],
      /tablespace "fast" .*; create it, or use --globals/,
    ],
    [["SET default_tablespace = fast;"], /tablespace "fast" .*--no-owner to take the default/],
    [["CREATE EXTENSION absent;"], /; install the extension on the server, or use --keep-going/],
    [
      ["CREATE TABLE public.p (); CREATE POLICY p ON public.p TO gone;"],
      /\(--globals creates it\); add that, or use --keep-going/,
    ],
  ];
  for (const [[statements, createdb], message] of cases) {
    const path = await script(`${statements}\nCREATE TABLE public.kept ();`, createdb);
    const to = t.uniqueName();
    await assert.rejects(r.restoreAs(cluster, { path, to }), { message });
    assert.equal((await r.restoreAs(cluster, { path, to, keepGoing: true })).failed.length, 1);
    assert.ok((await tablesOf(to)).includes("kept"));
  }
});

Deno.test("A view over forced row security, a routine named begin and SJIS text restore", async () => {
  await cluster.sql`create role tenant`;
  await using _odd = await createDatabase(
    `
    grant create on schema public to tenant; set role tenant;
    create table secrets as select generate_series(1, 100) as n, '表''' as word;
    alter table secrets enable row level security, force row level security;
    create policy few on secrets using (n <= 10);
    create materialized view seen as select count(*) from secrets;
    create function begin(begin int) returns int language sql
      begin atomic select 1; select case when begin > 0 then 1 end; end`,
    { name: "odd", cluster },
  );
  const env = t.environmentFor(cluster);
  for (const [index, flags] of [["-Fc"], ["-Fc", "-ESJIS", "--inserts"]].entries()) {
    const path = folder(`odd${index}`);
    await t.tool("pg_dump", [...flags, "-f", path, "odd"], { env });
    await r.restoreAs(cluster, { path, to: `odd${index}` });
    assert.deepEqual(await r.dataOf(cluster, `odd${index}`), await r.dataOf(cluster, "odd"));
  }
});

Deno.test("--verify-restore fails a dump that cannot be restored, whatever the role", async () => {
  const reader = await r.asNewRole(cluster, "reader", "createdb in role pg_read_all_data");
  for (const role of [cluster, reader]) {
    await t.fails(
      t.commandsFor(role, folder(t.uniqueName())).backup(
        "places",
        "--dump-only",
        "--verify-restore",
      ),
      /a_places cannot be restored: type "metres" does not exist; .*search_path\) before the next backup\./,
    );
  }
});

slowTest(
  "The service's restore takes noOwner and keepGoing, and its error names them",
  async () => {
    const role = await r.asNewRole(cluster, "service", "createdb in role pg_read_all_data");
    await using _served = await createDatabase(PLACES, { name: "served", cluster });
    await cluster.sql`grant create on database served to service`;
    await using service = await startService({
      DATABASE_URL: formatConnectionUrl({ ...role.parameters, dbname: "served" }),
      BACKUP_DIRECTORY: folder("service"),
    });
    const { body: { id } } = await service.json("POST", "/backups");
    const ended = (pick) =>
      waitFor(
        async () => {
          const job = pick((await service.json("GET", `/backups/${id}`)).body);
          return job.status !== "IN_PROGRESS" && job;
        },
        "the job to end",
        60_000,
      );
    assert.equal((await ended((backup) => backup)).error, null);
    const restore = async (options) => {
      const path = `/backups/${id}/restore`;
      assert.equal((await service.json("POST", path, { to: "by_route", ...options })).status, 202);
      return await ended((backup) => backup.restore);
    };
    assert.equal(
      (await restore({})).error,
      'The owner of the database cannot be restored: "service" does not have the rights of the role ' +
        '"postgres"; use noOwner to give everything to the restoring role, or make it a member of that one.',
    );
    const { status, error, failed } = await restore({ noOwner: true, keepGoing: true });
    assert.deepEqual([status, error], [
      "FAILED",
      '"by_route" is restored without 3 objects that failed.',
    ]);
    assert.deepEqual(failed[0], {
      object: "table public.a_places",
      reason: 'type "metres" does not exist',
    });
    assert.ok((await tablesOf("by_route")).includes("b_plain"));
  },
);
