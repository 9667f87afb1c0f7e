import assert from "node:assert/strict";
import { createDatabase, slowTest, startCluster, waitFor } from "../support/mod.ts";
import {
  assertFails,
  COUNTER,
  hostsOf,
  isRunning,
  startFunctions,
  startGate,
  storedText,
  testOnEach,
} from "./support.ts";

const test = testOnEach({ durable: { DATABASE_URL: true, SECRETS_KEY: "key" } });
const SHOW_SECRETS = "export default (_, { secrets }) => secrets;";

Deno.test("after SIGKILL no host lingers, and a restart has every function, secret and binding", async () => {
  await using database = await createDatabase();
  const env = { DATABASE_URL: database.url, RUNTIME_SECRET: "first" };
  const secrets = { TOKEN: "plain-as-day" };
  await using first = await startFunctions(env);
  await first.deploy("spinner", "export default () => { console.log('in'); while (true) {} };");
  await first.deploy("kept", COUNTER);
  await first.deploy("kept", SHOW_SECRETS, { secrets, hookType: "pre-backup" });
  await first.deploy("gone", COUNTER);
  await first.remove("gone");
  const spinning = assert.rejects(first.tryCall("spinner"));
  await waitFor(async () => (await first.lines("spinner")).length > 0);
  await first.deploy("last", COUNTER, { schedule: "* * * * * *" });
  await waitFor(async () => (await hostsOf(first)).length === 5, "three warm hosts and two spares");
  const hosts = await hostsOf(first);
  await first.stop("SIGKILL");
  await spinning;
  for (const pid of hosts) await waitFor(async () => !await isRunning(pid), `host ${pid} to end`);
  const stored = await storedText(database);
  assert.ok(stored.includes(SHOW_SECRETS) && !stored.includes(secrets.TOKEN));

  await using second = await startFunctions(env);
  assert.equal((await second.get("/health")).scripts, 3);
  assert.deepEqual(await second.call("kept"), secrets);
  const [hook] = await second.fire("pre-backup", { projectId: "p" });
  assert.deepEqual([hook.id, hook.result], ["kept", secrets]);
  assert.equal((await second.deploy("kept", SHOW_SECRETS, { secrets })).version, 2);
  await second.json("POST", "/scripts/kept/rollback", { version: 1 });
  assert.equal(await second.call("kept"), 1);
  await waitFor(async () => (await second.get("/scripts/last")).invocations > 0, "the schedule");
});

Deno.test("a signal to every process of the service still lets calls in flight finish", async () => {
  using gate = startGate();
  await using s = await startFunctions();
  await s.deploy(
    "slow",
    `export default () => (console.log(Deno.pid), fetch("${gate.url}").then(() => 1));`,
  );
  const inFlight = s.call("slow");
  await waitFor(() => gate.requests.length === 1);
  const hosts = await hostsOf(s);
  for (const pid of [s.pid, ...hosts]) Deno.kill(pid, "SIGINT");
  await waitFor(() => s.output().includes("Shutting down"));
  gate.open();
  assert.equal(await inFlight, 1);
  assert.equal((await s.finished).code, 0);
  for (const pid of hosts) assert.equal(await isRunning(pid), false);
});

slowTest("a changed key fails only the functions that have secrets, and says why", async () => {
  await using database = await createDatabase();
  const start = (env) => startFunctions({ DATABASE_URL: database.url, ...env });
  const secrets = { TOKEN: "value" };
  {
    await using s = await start({ RUNTIME_SECRET: "one" });
    for (const id of ["moved", "left"]) await s.deploy(id, SHOW_SECRETS, { secrets });
    await s.deploy("plain", COUNTER);
  }
  {
    await using s = await start({ RUNTIME_SECRET: "one", SECRETS_KEY: "key" });
    assert.deepEqual(await s.call("left"), secrets);
    assert.equal((await s.deploy("moved", SHOW_SECRETS, { secrets })).version, 2);
  }
  await using s = await start({ RUNTIME_SECRET: "two", SECRETS_KEY: "key" });
  assert.deepEqual(await s.call("moved"), secrets);
  assert.equal(await s.call("plain"), 1);
  const why = /secrets of left were encrypted with another SECRETS_KEY or RUNTIME_SECRET/;
  assertFails(await s.tryCall("left"), 500, "SECRETS_UNREADABLE", why);
  assertFails(await s.tryDeploy("left", COUNTER), 500, "SECRETS_UNREADABLE", why);
  await s.deploy("left", SHOW_SECRETS, { secrets });
  assert.deepEqual(await s.call("left"), secrets);
});

test("secrets stored by the first release open, but only for their own function", async (s) => {
  const { database } = s;
  const sealed = Buffer.from(
    "AREBC9GObyHng2IJfUJx0ECfyYUpA9cgiG3yRqu4kiPCBXyk7RbX8X3K6qf4JQ==",
    "base64",
  );
  await database.sql.begin(async (sql) => {
    for (const id of ["owner", "thief"]) {
      await sql`insert into howdah.function (id, version) values (${id}, 1)`;
      await sql`
        insert into howdah.function_version (id, version, code, options, secret_names, sealed_secrets)
        values (${id}, 1, ${Buffer.from(SHOW_SECRETS)}, '{}', '{TOKEN}', ${sealed})`;
    }
  });
  assert.deepEqual(await s.call("owner"), { TOKEN: "value" });
  assertFails(await s.tryCall("thief"), 500, "SECRETS_UNREADABLE", /thief/);
});

slowTest("functions and hooks carry on while the database is down, and recover", async () => {
  await using cluster = await startCluster();
  await using s = await startFunctions({ DATABASE_URL: cluster.url, FUNCTION_MAX_WARM: 1 });
  await s.deploy("cold", COUNTER);
  await s.deploy("warm", COUNTER, { hookType: "pre-backup" });
  assert.equal(await s.call("warm"), 1);
  await cluster.stop();

  assert.equal(await s.call("warm"), 2);
  assert.equal((await s.deploy("warm", COUNTER)).version, 1);
  assert.equal((await s.fire("pre-backup", { projectId: "in-outage" }))[0].result, 3);
  const refused = [
    s.tryDeploy("warm", SHOW_SECRETS),
    s.json("DELETE", "/delete/warm"),
    s.tryCall("new"),
  ];
  for (const answer of await Promise.all(refused)) {
    assertFails(answer, 503, "DATABASE_UNAVAILABLE", /database|PostgreSQL/i);
  }
  assert.equal(await s.call("warm"), 4);
  assert.equal(await s.call("cold"), 1);

  await using late = await startFunctions({ DATABASE_URL: cluster.url });
  assert.equal((await late.get("/health")).scripts, 0);
  assert.equal((await late.tryCall("warm")).status, 503);
  assert.equal((await late.json("POST", "/hooks/pre-backup", { projectId: "p" })).status, 503);

  await cluster.start();
  await waitFor(async () => (await late.get("/health")).scripts === 2, "the functions to be read");
  assert.equal(await late.call("warm"), 1);
  await waitFor(async () => (await s.tryDeploy("warm", SHOW_SECRETS)).status === 201);
  await s.fire("pre-backup", { projectId: "after" });
  await waitFor(async () => (await late.get("/hooks/runs")).runs.length === 2, "both runs");
});

Deno.test("a role that may not create the schema gets functions in memory, and a warning", async () => {
  await using database = await createDatabase();
  const role = `${database.name}_reader`;
  await database.sql.unsafe(`create role ${role} login password 'reader'`);
  const url = Object.assign(new URL(database.url), { username: role, password: "reader" });
  await using s = await startFunctions({ DATABASE_URL: url });
  await s.deploy("held", COUNTER, { hookType: "pre-backup" });
  assert.equal((await s.fire("pre-backup", { projectId: "p" }))[0].result, 1);
  assert.match(s.output(), /functions are held in memory/);
});

Deno.test("every change is flushed and survives a rival, however the database is tuned", async () => {
  await using database = await createDatabase(`do $$ begin
    execute format('alter database %I set synchronous_commit = off', current_database());
    execute format('alter database %I set default_transaction_isolation = serializable',
      current_database());
  end $$`);
  await using s = await startFunctions({ DATABASE_URL: database.url });
  await database.sql.unsafe(`
    create table seen (operation text, setting text);
    create function note() returns trigger language plpgsql as $$ begin
      insert into public.seen values (tg_op, current_setting('synchronous_commit'));
      return null;
    end $$;
    create trigger note after insert or update or delete on howdah.function
      for each statement execute function note()`);
  const isWaiting = async () =>
    (await database.sql`
      select from pg_stat_activity
      where datname = current_database() and wait_event = 'transactionid'`).count > 0;
  /** Another replica's change to the same row commits while this one waits for the row. */
  async function despiteRival(change) {
    const { answer } = await database.sql.begin("isolation level read committed", async (sql) => {
      await sql`set local session_replication_role = replica`;
      await sql`update howdah.function set revision = default`;
      const answer = change();
      await waitFor(isWaiting);
      return { answer };
    });
    return (await answer).status;
  }
  await s.deploy("f", COUNTER);
  assert.equal(await despiteRival(() => s.tryDeploy("f", SHOW_SECRETS)), 201);
  assert.equal(
    await despiteRival(() => s.json("POST", "/scripts/f/rollback", { version: 1 })),
    200,
  );
  assert.equal(await despiteRival(() => s.json("DELETE", "/delete/f")), 200);
  const seen = await database.sql`select distinct operation, setting from seen order by 1`.values();
  assert.deepEqual([...seen], [["DELETE", "on"], ["INSERT", "on"], ["UPDATE", "on"]]);
});

test("a database that does not answer holds up neither calls nor hooks, and loses no run", async (s) => {
  const { database } = s;
  await s.deploy("warm", COUNTER, { hookType: "pre-backup" });
  await database.sql.begin(async (sql) => {
    await sql`lock table howdah.function, howdah.hook_run`;
    assert.equal((await s.fire("pre-backup", { projectId: "p" }))[0].result, 1);
    assert.equal(await s.call("warm"), 2);
    await Promise.all(Array.from({ length: 8 }, () => s.fire("pre-backup", { projectId: "p" })));
    // The runs that wait to be stored leave connections for the rest of the service.
    await s.get("/ready");
  });
  await waitFor(async () => (await database.sql`select from howdah.hook_run`).count === 9);
});
