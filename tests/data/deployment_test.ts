import assert from "node:assert/strict";
import { DESCRIPTIONS } from "../../data/requests.ts";
import { connect, formatConnectionUrl } from "../../postgres/mod.ts";
import { createDatabase, startPgBouncer, waitFor } from "../support/mod.ts";
import { cellsOf, roleNamed, running, startDataService, values } from "./setup.ts";

const OWNER = roleNamed("owner");
const GUEST = roleNamed("guest");
const SETUP = `
  create role ${GUEST};
  create role ${OWNER} login password 'owner' in role ${GUEST};
  create schema app authorization ${OWNER};
  set role ${OWNER};
  create table app.notes (id int primary key, body text);
  insert into app.notes values (1, 'one');
  create function app.check_request() returns void language plpgsql as $$ begin
    if current_setting('request.jwt.claims')::jsonb ? 'banned' then raise 'banned'; end if; end $$;
  grant usage on schema app to ${GUEST};
  grant select on app.notes to ${GUEST};`;
const NOTES = { schema: "app", table: "notes" };
const asOwner = ({ parameters }) => ({ ...parameters, user: OWNER, password: "owner" });

async function statuses(service, headers) {
  const found = new Set();
  for (const { method, path } of DESCRIPTIONS) {
    const body = method === "post"
      ? JSON.stringify({ sql: "delete from app.notes", write: true })
      : undefined;
    const response = await fetch(service.url + path, { method, headers, body });
    await response.body.cancel();
    found.add(response.status);
  }
  return [...found];
}

Deno.test("as a role that is no superuser, behind PgBouncer with one connection", async (t) => {
  await using database = await createDatabase(SETUP);
  await using bouncer = await startPgBouncer(asOwner(database), { poolSize: 1 });
  await using service = await startDataService(bouncer.url, {
    DATABASE_POOLER: "true",
    GRAPHQL_SCHEMAS: "app",
    GRAPHQL_PRE_REQUEST: "app.check_request",
  });
  await using other = connect(bouncer.parameters, { max: 1, prepare: false });

  await t.step("every route refuses a caller without the secret", async () => {
    assert.deepEqual(await statuses(service, {}), [403]);
    assert.deepEqual(
      await statuses(service, { "x-runtime-secret": "wrong", "x-database-role": GUEST }),
      [403],
    );
  });

  await t.step("rows are read, edited and exported", async () => {
    const [{ id: row }] = (await service.ok("/data/rows", NOTES)).rows;
    await service.ok("/data/update", { ...NOTES, row, values: values({ body: "two" }) });
    assert.deepEqual(cellsOf(await service.ok("/data/rows", NOTES, { as: GUEST })), [["1", "two"]]);
    assert.match(await (await service.send("/data/export", NOTES)).text(), /1,"two"/);
    assert.deepEqual((await service.ok("/data/roles")).roles, [GUEST, OWNER]);
  });

  await t.step("the pre-request function is asked, as for GraphQL", async () => {
    const banned = { as: GUEST, claims: { banned: true } };
    assert.equal((await service.call("/data/rows", NOTES, banned)).body.error, "Banned.");
    assert.equal((await service.run("table notes", {}, banned)).error.message, "banned");
  });

  await t.step(
    "a run leaves no setting, lock, statement or table in the shared session",
    async () => {
      const session = async () => [
        ...await other`select pg_backend_pid(), current_user, current_setting('work_mem') as memory,
        current_setting('search_path') as path, current_setting('TimeZone') as zone,
        nullif(current_setting('app.left', true), '') as custom,
        (select count(*) from pg_locks where locktype = 'advisory' and pid = pg_backend_pid()) as locks,
        (select count(*) from pg_prepared_statements) as prepared,
        (select count(*) from pg_cursors where is_holdable) as cursors,
        (select count(*) from pg_listening_channels()) as channels, to_regclass('pg_temp.left') as temp`,
      ];
      const before = await session();
      const leave = `set work_mem = '77MB'; set search_path = app; set timezone = 'Asia/Tokyo';
      select set_config('app.left', 'x', false), pg_advisory_lock(1); prepare p as select 1;
      declare c cursor with hold for select 1; set role ${GUEST}`;
      for (const write of [false, true]) {
        for (const end of ["", "commit", "select 1 / 0", "commit; select 1 / 0", "rollback"]) {
          const more = write ? `listen c; create temp table "left" ();` : "";
          const { error } = await service.run(`${more} ${leave}; ${end}`, { write });
          assert.equal(error?.code, end.includes("/") ? "22012" : undefined, error?.message);
          assert.deepEqual(await session(), before, `${write} ${end}`);
        }
      }
      const committing = "do $$ begin set work_mem = '77MB'; commit; end $$";
      assert.equal((await service.run(committing, { write: true })).error.code, "2D000");
      assert.deepEqual(await session(), before);
    },
  );

  await t.step("a run has no time limit, and is cancelled through the pooler", async () => {
    assert.deepEqual((await service.run("show statement_timeout")).results[0].rows, [["0"]]);
    // PgBouncer 1.18 exits after a cancel request whose sender has closed its side.
    for (let round = 0; round < 3; round++) {
      const slow = service.run("select pg_sleep(600) as slow", { id: "slow" });
      await waitFor(async () => (await running(database.sql, "as slow")).length > 0);
      await service.ok("/sql/cancel", { id: "slow" });
      assert.equal((await slow).error.code, "CANCELLED");
    }
    assert.deepEqual((await service.run("table notes")).results[0].rows, [["1", "two"]]);
  });
});

Deno.test("on a development service, which has no secret", async (t) => {
  await using database = await createDatabase(
    `create schema app; create table app.notes as select 1 as id;
    create view app.session as select pg_backend_pid()`,
  );
  const url = formatConnectionUrl(database.parameters);
  await using service = await startDataService(url, {
    RUNTIME_SECRET: undefined,
    CORS_ORIGINS: "*",
  });

  await t.step(
    "Data opens its connection when it is first used, and then keeps to it",
    async () => {
      const session = async () =>
        Number(cellsOf(await service.ok("/data/rows", { ...NOTES, table: "session" }))[0][0]);
      await service.ok("/console/status");
      const earlier = await database.sql`select pid from pg_stat_activity`;
      const first = await session();
      assert.ok(!earlier.some(({ pid }) => pid === first));
      assert.equal(await session(), first);
    },
  );

  await t.step("every route refuses another site's page", async () => {
    const pages = [{ origin: "https://other.example" }, { origin: "null" }, {
      "sec-fetch-site": "cross-site",
    }];
    for (const headers of pages) assert.deepEqual(await statuses(service, headers), [403]);
    assert.equal((await service.ok("/data/rows", NOTES)).rows.length, 1);
  });

  await t.step("stopping the service cancels a run, and tells its client", async () => {
    const slow = service.run("select pg_sleep(600) as slow");
    await waitFor(async () => (await running(database.sql, "as slow")).length > 0);
    assert.equal(await service.stop(), 0);
    assert.equal((await slow).error.code, "CANCELLED");
    assert.equal((await running(database.sql, "as slow")).length, 0);
  });
});
