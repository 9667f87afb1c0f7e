import assert from "node:assert/strict";
import { formatConnectionUrl } from "../../postgres/mod.ts";
import {
  createCertificates,
  createDatabase,
  slowTest,
  startCluster,
  startPgBouncer,
  startService,
  waitFor,
} from "../support/mod.ts";
import { bearer, clientOf, connectSocket, JWT_SECRET, SECRET, startApi } from "./support.ts";

const TABLE = "create table tick (id serial primary key, n int);";

/** Runs `work` in four loops until `stop` is called, for a minute at most. */
function underLoad(work) {
  const deadline = Date.now() + 60_000;
  let [running, turn] = [true, 0];
  const loops = Array.from({ length: 4 }, async () => {
    while (running && Date.now() < deadline) await work(turn++);
  });
  const finished = Promise.all(loops);
  finished.catch(() => {});
  return () => (running = false, finished);
}

Deno.test("DDL of each kind shows by itself, and no request fails meanwhile", async () => {
  await using api = await startApi(`${TABLE} create type mood as enum ('a');`, {
    GRAPHQL_SCHEMA_POLL_MS: "50",
  });
  const stop = underLoad(() => api.data("{ tick { id } }"));
  const changes = [
    ["create table tock (id int primary key, m mood, tick_id int)", "{ tock { id } }"],
    ["alter table tick add note text", "{ tick { note } }"],
    ["alter table tick rename note to remark", "{ tick { remark } }"],
    ["alter type mood add value 'b'", "{ tock(m: b) { id } }"],
    ["alter table tock add foreign key (tick_id) references tick", "{ tick { tocks { id } } }"],
    ["create unique index on tock (tick_id)", "{ tick { tock { id } } }"],
    ["comment on table tock is '@name tack'", "{ tack { id } }"],
    ["create function one() returns int stable language sql as 'select 1'", "{ one }"],
    [
      "alter table tock drop m; drop type mood; create type mood as enum ('b', 'c'); alter table tock add m mood",
      "{ tack(m: c) { id } }",
    ],
  ];
  for (const [ddl, query] of changes) {
    assert.equal((await api.send(query)).body.data, undefined, query);
    await api.sql.unsafe(ddl);
    await waitFor(async () => (await api.send(query)).body.data, ddl);
  }
  await stop();
});

Deno.test("a request that meets DDL before the poll does is answered by the new schema", async () => {
  await using api = await startApi(`${TABLE} create table tock (id int);`, {
    GRAPHQL_SCHEMA_POLL_MS: "3600000",
  });
  await api.sql`alter table tick rename n to m`;
  await api.sql`comment on column tick.m is '@name n'`;
  await api.data("mutation { createTock(input: {id: 1}) { id } createTick(input: {n: 2}) { n } }");
  assert.deepEqual(await api.data("{ tock { id } tick { n } }"), {
    tock: [{ id: 1 }],
    tick: [{ n: 2 }],
  });
  await api.sql`alter table tick drop m`;
  assert.match((await api.error("{ tick { n } }")).message, /^Cannot query field 'n'/);
  await api.sql`drop table tock`;
  assert.match((await api.error("{ tock { id } }")).message, /^Cannot query field 'tock'/);
});

Deno.test("a reload that fails keeps the old schema", async () => {
  await using api = await startApi(
    `${TABLE} create view recent as select id from tick; comment on view recent is '@primaryKey id';`,
    { GRAPHQL_SCHEMA_POLL_MS: "0" },
  );
  await api.sql.begin(async (sql) => {
    await sql`alter view recent alter id set default 0`;
    const { status, body } = await api.service.json("POST", "/graphql/reload");
    assert.deepEqual([status, body.code], [503, "CATALOG_UNREADABLE"]);
    assert.deepEqual(await api.ids("tick"), []);
  });
  await api.reload();
});

Deno.test("a restart of PostgreSQL under load applies no write twice, and all recovers", async () => {
  await using cluster = await startCluster();
  await using api = await startApi(TABLE, { GRAPHQL_LIVE_POLL_MS: "100" }, { cluster });
  await using socket = connectSocket(api.service);
  const watch = socket.subscribe("subscription { tick(n: -1) { n } }");
  await watch.sees({ tick: [] });
  const [acknowledged, failures] = [[], []];
  const stop = underLoad(async (n) => {
    const { status, body } = await api.send(
      "mutation ($n: Int) { createTick(input: {n: $n}) { id } }",
      { n },
    );
    if (body.errors) failures.push(`${status} ${body.errors[0].extensions.code}`);
    else acknowledged.push(n);
  });
  for (const mode of ["fast", "immediate"]) {
    const count = acknowledged.length;
    await waitFor(() => acknowledged.length > count + 50, "writes");
    await cluster.stop(mode);
    assert.equal(await api.code("{ tick(limit: 1) { id } }"), "DATABASE_UNAVAILABLE");
    assert.equal((await api.service.json("GET", "/ready")).status, 503);
    await waitFor(() =>
      watch.results.at(-1).errors?.[0].extensions.code === "DATABASE_UNAVAILABLE"
    );
    await cluster.start();
    await watch.sees({ tick: [] });
  }
  await stop();
  assert.deepEqual([...new Set(failures)], ["503 DATABASE_UNAVAILABLE"]);
  const stored = (await waitFor(() => api.sql`select n from tick`)).map(({ n }) => n);
  assert.equal(new Set(stored).size, stored.length);
  assert.ok(new Set(acknowledged).isSubsetOf(new Set(stored)));
  await api.sql`insert into tick (n) values (-1)`;
  await watch.sees({ tick: [{ n: -1 }] });
});

Deno.test("the readiness probe does not wait for a long read of the catalog", async () => {
  await using database = await createDatabase(TABLE);
  await using service = await startService({
    DATABASE_URL: database.url,
    GRAPHQL_SCHEMA_POLL_MS: "0",
  });
  using holder = await database.sql.reserve();
  await holder.unsafe("begin; lock pg_range");
  const reloading = service.json("POST", "/graphql/reload");
  const waiting = async () =>
    (await holder`select from pg_locks l join pg_database d on d.oid = l.database
      where relation = 'pg_range'::regclass and not granted and datname = current_database()`)
      .length;
  await waitFor(waiting, "the read of the catalog");
  assert.equal((await service.json("GET", "/ready")).status, 200);
  assert.ok(await waiting());
  await holder`rollback`;
  assert.equal((await reloading).status, 200);
});

Deno.test("the service starts while the database is down, and serves it once it is up", async () => {
  await using cluster = await startCluster();
  await using database = await createDatabase(TABLE, { cluster });
  await cluster.stop();
  await using service = await startService({
    DATABASE_URL: database.url,
    GRAPHQL_SCHEMA_POLL_MS: "0",
  });
  assert.equal(await clientOf(service).code("{ tick { id } }"), "DATABASE_UNAVAILABLE");
  assert.equal((await service.json("GET", "/ready")).status, 503);
  await cluster.start();
  await waitFor(async () => (await service.json("GET", "/ready")).status === 200, "readiness");
  assert.deepEqual(await clientOf(service).ids("tick"), []);
});

slowTest(
  "the same queries pass through PgBouncer, over verified TLS and on a hot standby",
  async () => {
    await using certificates = await createCertificates();
    // The embedded PostgreSQL has no pg_basebackup.
    await using primary = await startCluster({
      binaries: "installed",
      config: { ...certificates.config, datestyle: "SQL", intervalstyle: "iso_8601" },
    });
    await using database = await createDatabase(
      `create role reader;
     create table box (id int primary key, owner text, span interval default '1 day', days daterange default '[2024-01-02,)');
     create table item (id serial primary key, box_id int references box);
     insert into box (id, owner) values (1, 'a'), (2, 'b'); insert into item (box_id) values (1), (2);
     alter table box enable row level security; grant select on box, item to reader;
     create policy own on box using (owner = current_setting('request.jwt.claims')::json ->> 'sub');
     create procedure nothing() language sql as 'select 1';`,
      { cluster: primary },
    );
    await using pooler = await startPgBouncer(database.parameters);
    await using standby = await startCluster({ standbyOf: primary });
    const tls = {
      ...database.parameters,
      host: "localhost",
      sslmode: "verify-full",
      sslrootcert: certificates.authority,
    };
    const routes = {
      pooler: { DATABASE_URL: pooler.url, DATABASE_POOLER: "true" },
      tls: { DATABASE_URL: formatConnectionUrl(tls) },
      standby: {
        DATABASE_URL: formatConnectionUrl({ ...standby.parameters, dbname: database.name }),
      },
    };
    const query =
      "query ($n: Int) { box(id_gt: $n) { id span days items(limit: 1) { id } } boxConnection { totalCount } }";
    const box = (id) => ({ id, span: "1 day", days: "[2024-01-02,)", items: [{ id }] });
    for (const [route, env] of Object.entries(routes)) {
      await using service = await startService({
        ...env,
        RUNTIME_SECRET: SECRET,
        JWT_SECRET,
        GRAPHQL_LIVE_POLL_MS: "100",
      });
      const admin = clientOf(service, { "x-runtime-secret": SECRET });
      const callers = [
        [admin, [1, 2]],
        [clientOf(service, await bearer({ role: "reader", sub: "a" })), [1]],
        [clientOf(service, await bearer({ role: "reader", sub: "b" })), [2]],
      ];
      await Promise.all(Array.from({ length: 90 }, async (_, turn) => {
        const [client, ids] = callers[turn % 3];
        assert.deepEqual(await client.data(query, { n: 0 }), {
          box: ids.map(box),
          boxConnection: { totalCount: ids.length },
        }, route);
      }));
      const write =
        "mutation { createItemWithRelations(input: {box_connect: {id: 2}}) { box { owner } } }";
      if (route === "standby") assert.equal(await admin.code(write), "READ_ONLY");
      else {assert.deepEqual(await admin.data(write), {
          createItemWithRelations: { box: { owner: "b" } },
        });}
      assert.deepEqual(await admin.data("mutation { nothing }"), { nothing: true });

      await using socket = connectSocket(service, { "x-runtime-secret": SECRET });
      const watch = socket.subscribe("subscription { box(id: 3) { id } }");
      await watch.sees({ box: [] });
      await database.sql`insert into box (id) values (3)`;
      await watch.sees({ box: [{ id: 3 }] });
      await database.sql`delete from box where id = 3`;
      await watch.sees({ box: [] });
    }
  },
);
