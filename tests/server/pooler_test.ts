import assert from "node:assert/strict";
import { formatConnectionUrl, leadsThroughPooler } from "../../postgres/mod.ts";
import { metric, uniqueRole } from "../graphql/support.ts";
import {
  createDatabase,
  freePort,
  slowTest,
  startPgBouncer,
  startService,
  startSilentProxy,
  TOUR_SQL,
  waitFor,
} from "../support/mod.ts";

const IGNORING = "ignore_startup_parameters = " +
  "extra_float_digits,intervalstyle,jit,statement_timeout,search_path,howdah.mark";
const NOTES = { data: { note: [{ id: 7 }] } };

const ask = (service) => service.json("POST", "/graphql", { query: "{ note { id } }" });
const logged = (service, pattern) => waitFor(() => pattern.test(service.output()), String(pattern));

Deno.test("a server is no pooler, nor is a proxy that passes its connections on", async () => {
  await using database = await createDatabase();
  await using proxy = await startSilentProxy(database.parameters);
  assert.equal(await leadsThroughPooler(database.parameters), false);
  assert.equal(await leadsThroughPooler(proxy.parameters), false);
});

for (
  const [name, options] of Object.entries({
    "in session mode": { mode: "session", poolSize: 20 },
    "in transaction mode": {},
    "that ignores what it does not know": { more: IGNORING },
  })
) {
  Deno.test(`PgBouncer ${name} works without DATABASE_POOLER, which the log names`, async () => {
    await using database = await createDatabase(TOUR_SQL);
    await using pooler = await startPgBouncer(database.parameters, options);
    await using service = await startService({ DATABASE_URL: pooler.url });
    const answers = await Promise.all(Array.from({ length: 20 }, () => ask(service)));
    for (const { body } of answers) assert.deepEqual(body, NOTES);
    const deployed = await service.json("POST", "/deploy", {
      id: "a",
      code: "const handler = () => 1",
    });
    assert.equal(deployed.status, 201);
    assert.match(service.output(), /DATABASE_URL leads through a pooler.*DATABASE_POOLER=true/);
  });
}

Deno.test("with DATABASE_POOLER=false before a pooler, /ready and the log name the setting", async () => {
  await using database = await createDatabase(TOUR_SQL);
  await using pooler = await startPgBouncer(database.parameters, { mode: "session", poolSize: 20 });
  const env = { DATABASE_URL: pooler.url, DATABASE_POOLER: "false" };
  await using service = await startService(env, { ready: false });
  const ready = await service.json("GET", "/ready");
  assert.equal(ready.status, 503);
  assert.match(ready.body.error, /set DATABASE_POOLER=true/);
  assert.equal((await ask(service)).status, 503);
  await logged(service, /"Not ready".*DATABASE_POOLER=true/);
  await logged(service, /GraphQL cannot use the database.*DATABASE_POOLER=true/);
});

slowTest(
  "a pooler that was down at start keeps the service from being ready, and is named",
  async () => {
    await using database = await createDatabase(TOUR_SQL);
    await using pooler = await startPgBouncer(database.parameters, { more: IGNORING });
    await using proxy = await startSilentProxy({ ...pooler.parameters, port: freePort() });
    await using service = await startService({ DATABASE_URL: proxy.url });
    proxy.silence({ to: pooler.parameters });
    await waitFor(async () =>
      /set DATABASE_POOLER=true and restart/.test((await service.json("GET", "/ready")).body.error)
    );
  },
);

Deno.test("the service is not ready while requests can get no connection, and logs why", async () => {
  await using database = await createDatabase(TOUR_SQL);
  const role = uniqueRole("few");
  await database.sql.unsafe(
    `create role ${role} login password 'p'; grant select on note to ${role}`,
  );
  await using service = await startService({
    DATABASE_URL: formatConnectionUrl({ ...database.parameters, user: role, password: "p" }),
  });
  // The probe keeps no connection for an API that is not in use.
  assert.equal(await metric(service, "howdah_pool_connections"), 0);
  assert.deepEqual((await ask(service)).body, NOTES);
  await database.sql.unsafe(`alter role ${role} connection limit 0`);
  // Only the requests' connections are ended: they are the newest.
  await database.sql`select pg_terminate_backend(pid) from pg_stat_activity where usename = ${role}
    and backend_start = (select max(backend_start) from pg_stat_activity where usename = ${role})`;
  await waitFor(async () => (await ask(service)).status === 503);
  assert.equal((await service.json("GET", "/ready")).status, 503);
  assert.equal((await ask(service)).status, 503);
  await logged(service, /GraphQL cannot use the database.*too many connections for role/);

  await database.sql.unsafe(`alter role ${role} connection limit -1`);
  await waitFor(async () => (await service.json("GET", "/ready")).status === 200);
  assert.deepEqual((await ask(service)).body, NOTES);
  await logged(service, /Ready again/);
});
