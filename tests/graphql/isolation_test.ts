import assert from "node:assert/strict";
import {
  createDatabase,
  slowUnless,
  startPgBouncer,
  startService,
  waitFor,
} from "../support/mod.ts";
import {
  bearer,
  clientOf,
  connectSocket,
  JWT_SECRET,
  SECRET,
  startApi,
  uniqueRole,
} from "./support.ts";

/** `litter` changes all that a session keeps, by many ways in. `traces` lists what it finds of it. */
const schemaFor = (role) => `
  create role ${role};
  create sequence counter; grant all on counter to ${role};
  create function litter(fail boolean) returns int language plpgsql as $$ begin
    perform set_config('app.tenant', 'left', false), pg_advisory_lock_shared(7), nextval('counter');
    set datestyle = 'German'; set search_path = public, left_over;
    create temp table scratch (n int);
    listen news;
    execute 'declare kept cursor with hold for select 1';
    execute 'prepare made as select 1';
    set role ${role};
    if fail then raise 'on purpose'; end if;
    return 1; end $$;
  create function has_currval() returns boolean stable language plpgsql as $$ begin
    return currval('counter') > 0; exception when object_not_in_prerequisite_state then return false;
    end $$;
  create function litter_quietly() returns int stable language sql as 'select litter(false)';
  create function litter_twice_removed() returns int stable language sql
    begin atomic select litter_quietly(); end;
  create procedure litter_by_call(fail boolean) language sql as 'select litter(fail)';
  create view by_view as select litter_twice_removed() as id;
  create view by_built_in as
    select set_config('app.tenant', 'left', false) as id, pg_try_advisory_lock_shared(7);
  create view by_other_view as select id from by_built_in;
  create table by_policy (id int); insert into by_policy values (1);
  alter table by_policy enable row level security;
  create policy p on by_policy using (litter_quietly() = 1);
  create table by_default (id int default nextval('counter'));
  create table by_trigger (id int);
  create function on_write() returns trigger language plpgsql
    as 'begin perform litter(new.id = 0); return new; end';
  create constraint trigger late after insert on by_trigger initially deferred
    for each row execute function on_write();
  create view traces as select current_user::text as who, array_remove(array[
    case when current_setting('app.tenant', true) <> '' then 'setting' end,
    case when current_setting('datestyle') not like 'ISO%' then 'datestyle' end,
    case when current_setting('search_path') like '%left%' then 'search_path' end,
    case when to_regclass('pg_temp.scratch') is not null then 'temporary table' end,
    (select 'lock' from pg_locks where locktype = 'advisory' and pid = pg_backend_pid() limit 1),
    (select 'cursor' from pg_cursors where name = 'kept'),
    (select 'listen' from pg_listening_channels()),
    (select 'prepared' from pg_prepared_statements where from_sql)], null) as found;
  grant all on all tables in schema public to ${role};`;

const LITTERING = [
  "mutation { litter(fail: false) }",
  "mutation { litter(fail: true) }",
  "mutation { litter_by_call(fail: false) }",
  "mutation { litter_by_call(fail: true) }",
  "mutation { createBy_trigger(input: {id: 1}) { id } }",
  "mutation { createBy_trigger(input: {id: 0}) { id } }",
  "mutation { createBy_default(input: {}) { id } }",
  "{ litter_quietly }",
  "{ by_view { id } }",
  "{ by_other_view { id } }",
  "{ by_policy { id } }",
];

for (const route of ["without callers", "with callers", "behind PgBouncer"]) {
  slowUnless(route !== "without callers")(
    `nothing that a request leaves in its session reaches another, ${route}`,
    async () => {
      const role = uniqueRole("tenant");
      await using database = await createDatabase(schemaFor(role));
      await using pooler = route === "behind PgBouncer"
        ? await startPgBouncer(database.parameters, { poolSize: 1 })
        : undefined;
      const callers = route !== "without callers";
      await using service = await startService({
        DATABASE_URL: (pooler ?? database).url,
        DATABASE_POOLER: String(Boolean(pooler)),
        DATABASE_POOL_SIZE: pooler ? "3" : "1",
        GRAPHQL_RATE_LIMIT: "0",
        GRAPHQL_LIVE_POLL_MS: "20",
        ...callers && { RUNTIME_SECRET: SECRET, JWT_SECRET },
      });
      const secret = callers ? { "x-runtime-secret": SECRET } : {};
      const admin = clientOf(service, secret);
      const culprit = callers ? clientOf(service, await bearer({ role })) : admin;
      const litter = async (query) => {
        const { errors } = (await culprit.send(query)).body;
        assert.equal(
          errors?.[0].message,
          /true|id: 0/.test(query) ? "on purpose" : undefined,
          query,
        );
      };
      const isClean = async (after) => {
        // The first read runs no code of its own, so nothing is reset on its account.
        const { traces } = await admin.data("{ traces { who found } }");
        assert.deepEqual(traces, [{ who: "postgres", found: [] }], after);
      };
      for (const query of LITTERING) {
        await litter(query);
        await isClean(query);
        assert.deepEqual(await admin.data("{ has_currval }"), { has_currval: false }, query);
      }

      await using socket = connectSocket(service, secret);
      await socket.subscribe("subscription { by_view { id } }").sees({ by_view: [{ id: 1 }] });
      const watch = socket.subscribe("subscription { traces { who found } }");
      await Promise.all([...LITTERING, ...LITTERING].flatMap((q) => [litter(q), isClean(q)]));
      await watch.sees({ traces: [{ who: "postgres", found: [] }] });
      assert.equal(watch.results.length, 1);
      assert.deepEqual(await admin.ids("by_trigger"), [1, 1, 1]);
    },
  );
}

Deno.test("a request that is cancelled leaves no lock, and a deferred trigger still runs as the caller", async () => {
  const role = uniqueRole("writer");
  await using api = await startApi(
    `create role ${role};
     create function hang() returns void language sql as 'select pg_advisory_lock(8), pg_sleep(60)';
     create table note (id int); create table seen (who text default current_user);
     create function witness() returns trigger language plpgsql
       as 'begin insert into seen default values; return new; end';
     create constraint trigger late after insert on note initially deferred
       for each row execute function witness();
     grant all on note, seen to ${role}; alter role ${role} set statement_timeout = '1s';`,
    { RUNTIME_SECRET: SECRET, JWT_SECRET },
  );
  const caller = clientOf(api.service, await bearer({ role }));
  assert.equal(await caller.code("mutation { hang }"), "TIMEOUT");
  assert.deepEqual([...await api.sql`select pg_try_advisory_xact_lock(8) free`], [{ free: true }]);
  await caller.data("mutation { createNote(input: {id: 1}) { id } }");
  assert.deepEqual(await api.data("{ seen { who } }"), { seen: [{ who: role }] });
});

Deno.test("reads that run no such code are not reset, and neither are writes in a database without any", async () => {
  const role = uniqueRole("reader");
  await using api = await startApi(
    `create role ${role}; create table note (id serial primary key, owner text);
     create function me() returns text stable language sql
       as $$ select current_setting('request.jwt.claims', true)::json ->> 'sub' $$;
     create function shout(note) returns text stable language sql as 'select upper($1.owner)';
     alter table note enable row level security; create policy own on note using (owner = me());
     grant select on note to ${role};`,
    { RUNTIME_SECRET: SECRET, JWT_SECRET, DATABASE_POOL_SIZE: "1" },
  );
  const wasReset = async (client, query) => {
    await client.data(query);
    const sessions = await api.sql`select from pg_stat_activity
      where datname = current_database() and query like 'close all%'`;
    return sessions.length > 0;
  };
  const reader = clientOf(api.service, await bearer({ role, sub: "a" }));
  const write = 'mutation { createNote(input: {owner: "a"}) { id } }';
  assert.equal(await wasReset(api, write), false);
  await api.sql`create function other() returns int language sql as 'select 1'`;
  await api.reload();
  assert.equal(await wasReset(reader, "{ me note { shout } }"), false);
  assert.equal(await wasReset(api, write), true);
});

Deno.test("what new code left before the catalog showed it is dropped with its connection", async () => {
  await using api = await startApi(
    `create function peek() returns text stable language sql
       as $$ select current_setting('app.tenant', true) $$;
     create function poke() returns text stable language sql as $$ select '' $$;`,
    { DATABASE_POOL_SIZE: "1", GRAPHQL_SCHEMA_POLL_MS: "50" },
  );
  await api.sql`create or replace function poke() returns text stable language sql
    as $$ select set_config('app.tenant', 'left', false) $$`;
  await api.data("{ poke }");
  await waitFor(async () => !(await api.data("{ peek }")).peek, "a clean session");
});

Deno.test("such code is also found behind a name in another script, an operator and a domain", async () => {
  const leave = "select set_config('app.tenant', 'left', false) is not null";
  const read = (expression) =>
    `create function poke() returns boolean stable language sql as $$select ${expression} and true$$`;
  await using api = await startApi("", { DATABASE_POOL_SIZE: "1" });
  for (
    const script of [
      `create function "след"() returns boolean language sql as $$${leave}$$; ${read('"след"()')}`,
      `create function f(int) returns boolean language sql as $$${leave}$$;
       create operator ### (rightarg = int, function = f); ${read("### 1")}`,
      `create domain d as boolean check (set_config('app.tenant', 'left', false) <> '');
       ${read("true::d")}`,
    ]
  ) {
    await api.use(`${script}; create view seen as select current_setting('app.tenant', true) id`);
    await api.data("{ poke }");
    assert.deepEqual(await api.ids("seen"), [""], script);
  }
});

Deno.test("a sequence keeps its cached values unless something reads currval", async () => {
  await using api = await startApi(
    `create table note (id int generated always as identity (cache 100));
     create function other() returns int language sql as 'select 1';`,
    { DATABASE_POOL_SIZE: "1" },
  );
  for (const _ of [1, 2]) await api.data("mutation { createNote { id } }");
  assert.deepEqual(await api.ids("note"), [1, 2]);
});

Deno.test("a seed that one request sets does not decide another's random numbers", async () => {
  await using api = await startApi(
    `create function seed() returns void language sql as 'select setseed(0.5)';
     create view dice as select random() as id;`,
    { DATABASE_POOL_SIZE: "1" },
  );
  const roll = async () => (await api.data("mutation { seed }"), await api.ids("dice"));
  assert.notDeepEqual(await roll(), await roll());
});

Deno.test("code in a served schema finds its tables, after those of the role's own search_path", async () => {
  await using database = await createDatabase(`
    create schema "App"; create table "App".item (id int); create table "App".log (id int);
    create table "App".twin as select 'served' as t; create table public.twin as select 'own' as t;
    set search_path = "App";
    create function record() returns trigger language plpgsql
      as 'begin insert into log values (new.id); return new; end';
    create trigger record before insert on item for each row execute function record();
    create function logged() returns text stable language sql
      as $$ select max(id) || ' ' || (select t from twin) from log $$;`);
  await using pooler = await startPgBouncer(database.parameters);
  const routes = [{ DATABASE_URL: database.url }, {
    DATABASE_URL: pooler.url,
    DATABASE_POOLER: "1",
  }];
  for (const [id, env] of routes.entries()) {
    await using service = await startService({ ...env, GRAPHQL_SCHEMAS: "App" });
    const client = clientOf(service);
    await client.data(`mutation { createItem(input: {id: ${id}}) { id } }`);
    assert.deepEqual(await client.data("{ logged }"), { logged: `${id} own` });
  }
});
