import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { once } from "node:events";
import { text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import fc from "fast-check";
import {
  connect,
  connectionFault,
  findProgram,
  formatConnectionUrl,
  isUnavailable,
  watchProgram,
} from "../../postgres/mod.ts";
import { Conversation } from "../../postgres/silence/conversation.ts";
import {
  createCertificates,
  createDatabase,
  SEEDED,
  slowTest,
  spawnProgram,
  startCluster,
  startPgBouncer,
  startSilentProxy,
  waitFor,
} from "../support/mod.ts";

/** A second of the watch passes in 40 ms. */
const QUICK = { silenceTickMs: 40 };
const LONG_STATEMENT = "select pg_sleep(1.5), 1 as done";

/** A database, and a pool of one connection that reaches it through a proxy. */
async function setUp({ setup, pooler, cluster, parameters, options } = {}) {
  await using held = new AsyncDisposableStack();
  const database = held.use(await createDatabase(setup, { cluster }));
  const bouncer = pooler && held.use(await startPgBouncer(database.parameters, pooler));
  const proxy = held.use(await startSilentProxy((bouncer ?? database).parameters));
  const sql = connect({ ...proxy.parameters, ...parameters }, {
    ...QUICK,
    max: 1,
    prepare: !pooler,
    ...options,
  });
  held.defer(() => sql.end({ timeout: 0 }));
  const [{ pid }] = await sql`select pg_backend_pid() as pid`;
  const alive = async () =>
    (await database.sql`select from pg_stat_activity where pid = ${pid}`).length > 0;
  const running = held.move();
  return { database, proxy, sql, pid, alive, [Symbol.asyncDispose]: () => running.disposeAsync() };
}

function wentSilent(error) {
  return isUnavailable(error) && connectionFault(error) === "the connection went silent";
}

async function recovers({ proxy, sql }, how) {
  proxy.silence(how);
  await assert.rejects(sql`select 1`, wentSilent);
  assert.equal((await sql`select 1 as one`)[0].one, 1);
}

Deno.test("a statement on a silent connection fails, and its session's locks are freed", async () => {
  await using it = await setUp();
  await it.sql`select pg_advisory_lock(7)`;
  await recovers(it);
  await waitFor(async () => (await it.sql`select pg_try_advisory_lock(7) as taken`)[0].taken);
});

Deno.test("an idle connection that goes silent is closed before anyone needs it", async () => {
  await using it = await setUp();
  it.proxy.silence();
  await waitFor(() => it.sql.stats.connections === 0);
  await it.sql`select 1`;
});

Deno.test("a LISTEN that goes silent listens again", async () => {
  await using it = await setUp();
  const heard = [];
  await it.sql.listen("news", (payload) => heard.push(payload), () => heard.push("listening"));
  it.proxy.silence();
  await waitFor(() => heard.length === 2);
  await it.database.sql.notify("news", "back");
  await waitFor(() => heard.length === 3);
  assert.deepEqual(heard, ["listening", "listening", "back"]);
});

Deno.test("a pool whose connection is silent can be ended", async () => {
  await using it = await setUp();
  it.proxy.silence();
  await it.sql.end();
  await waitFor(async () => !await it.alive());
});

Deno.test("a transaction that is dropped on a silent connection does not keep its locks", async () => {
  await using it = await setUp();
  await it.sql.unsafe("begin; select pg_advisory_xact_lock(7)");
  it.proxy.silence();
  await it.sql.end({ timeout: 0 });
  await waitFor(async () => !await it.alive());
});

Deno.test("a statement that ends after its connection went silent fails then", async () => {
  await using it = await setUp({ setup: "create table done ()" });
  const running = it.sql.unsafe("select pg_sleep(1.5); insert into done default values").execute();
  const sleeps = () =>
    it.database.sql`select from pg_stat_activity where pid = ${it.pid}
    and (wait_event = 'PgSleep' or exists (select from done))`;
  await waitFor(async () => (await sleeps()).length > 0);
  it.proxy.silence();
  await running.catch((error) => assert.ok(wentSilent(error)));
  assert.equal((await it.database.sql`select from done`).length, 1);
});

for (
  const [name, how] of Object.entries({
    "directly": {},
    "under another role": { parameters: { options: "-c role=pg_read_server_files" } },
    "with activity not tracked": { parameters: { options: "-c track_activities=off" } },
    "through PgBouncer in transaction mode": { pooler: { poolSize: 3 } },
    "through PgBouncer in session mode": { pooler: { poolSize: 4, mode: "session" } },
  })
) {
  Deno.test(`${name}, a long statement is left alone and a silent one is not`, async () => {
    await using it = await setUp(how);
    const before = it.proxy.accepted();
    assert.equal((await it.sql.unsafe(LONG_STATEMENT))[0].done, 1);
    assert.ok(it.proxy.accepted() > before, "The server was asked");
    await recovers(it);
  });
}

Deno.test("a statement that waits for a place in a pooler is left alone", async () => {
  await using it = await setUp({ pooler: { poolSize: 1 }, options: { max: 2 } });
  const both = [it.sql.unsafe(LONG_STATEMENT), it.sql.unsafe(LONG_STATEMENT)];
  assert.deepEqual((await Promise.all(both)).map(([{ done }]) => done), [1, 1]);
});

Deno.test("a long statement is left alone when the server takes no more clients", async () => {
  await using it = await setUp();
  await using elsewhere = await createDatabase();
  await elsewhere.sql.unsafe(`alter database ${it.database.name} allow_connections false`);
  assert.equal((await it.sql.unsafe(LONG_STATEMENT))[0].done, 1);
});

Deno.test("a slow reader or writer of a COPY or a cursor is not taken for silence", async () => {
  await using it = await setUp({ setup: "create table n (n int)" });
  const writable = await it.sql`copy n from stdin`.writable();
  writable.write("1\n");
  await sleep(800);
  await once(writable.end("2\n"), "finish");
  const seen = [];
  for await (const [{ n }] of it.sql`select n from n`.cursor(1)) seen.push(await sleep(600, n));
  assert.deepEqual(seen, [1, 2]);
  const readable = await it.sql`copy (select repeat('x', 999) from generate_series(1, 20000))
    to stdout`.readable();
  await sleep(800);
  assert.equal((await text(readable)).length, 20_000_000);
  await recovers(it);
});

Deno.test("pings disturb neither statements, transactions nor the closing of idle connections", async () => {
  await using it = await setUp({ options: { silenceTickMs: 2, idle_timeout: 1 } });
  await it.sql.begin(async (tx) => {
    const [{ id }] = await tx`select txid_current() as id`;
    for (let turn = 0; turn < 30; turn++) {
      await sleep(15 + turn);
      assert.deepEqual({ ...(await tx`select txid_current() as id, ${turn}::int as turn`)[0] }, {
        id,
        turn,
      });
    }
  });
  await waitFor(() => it.sql.stats.connections === 0);
});

slowTest("after a failover to another server, with TLS, the pool moves there", async () => {
  await using certificates = await createCertificates();
  await using cluster = await startCluster({ config: certificates.config });
  await using standby = await startCluster({ standbyOf: cluster, config: certificates.config });
  await using it = await setUp({ cluster, parameters: { sslmode: "require" } });
  await waitFor(async () =>
    (await standby.sql`select from pg_database where datname = ${it.database.name}`).length
  );
  await recovers(it, { to: standby.parameters });
  assert.equal((await it.sql`select pg_is_in_recovery() as standby`)[0].standby, true);
  await recovers(it, { to: cluster.parameters });
});

Deno.test("a connection is given up when its host is gone, for the next host or for good", async () => {
  await using it = await setUp();
  await using first = await startSilentProxy(it.database.parameters);
  const hosts = {
    host: "127.0.0.1,127.0.0.1",
    port: `${first.parameters.port},${it.database.parameters.port}`,
  };
  await using several = connect({ ...first.parameters, ...hosts }, { ...QUICK, max: 1 });
  await several`select 1`;
  it.proxy.silence({ newOnesToo: true });
  await Promise.all([
    recovers({ proxy: first, sql: several }, { newOnesToo: true }),
    assert.rejects(it.sql`select 1`, wentSilent),
  ]);
});

Deno.test("a client program's silence is noticed, and its session ended", async () => {
  await using it = await setUp();
  const sessions = async () =>
    (await it.database.sql`select from pg_stat_activity where application_name = ${name}`).length;
  const name = `psql ${it.database.name}`;
  const watch = await watchProgram(it.proxy.parameters, name, QUICK);
  const { path } = await findProgram("psql");
  const url = formatConnectionUrl({ ...watch.parameters, sslmode: "disable" });
  const silenced = it.proxy.silenceAt("select 'lost'");
  await using psql = spawnProgram(path, ["-X", "-c", LONG_STATEMENT, "-c", "select 'lost'", url]);
  await silenced;
  assert.equal(watch.signal.aborted, false);
  await once(watch.signal, "abort");
  assert.match(watch.signal.reason.message, /^Cannot connect to .*: the connection went silent\.$/);
  assert.deepEqual([psql.running(), await sessions()], [true, 1]);
  await watch[Symbol.asyncDispose]();
  await waitFor(async () => await sessions() === 0);
});

Deno.test("however the bytes are split, the driver gets all but the answer to a ping", () => {
  const message = (type, body) => {
    const header = Buffer.from([type.charCodeAt(0), 0, 0, 0, 0]);
    header.writeInt32BE(4 + body.length, 1);
    return Buffer.concat([header, Buffer.from(body)]);
  };
  const others = fc.array(
    fc.tuple(fc.constantFrom("A", "N", "S", "1"), fc.uint8Array({ maxLength: 20 })),
  ).map((all) => Buffer.concat(all.map(([type, body]) => message(type, body))));
  const sizes = fc.array(fc.integer({ min: 1, max: 30 }), { minLength: 1 });
  const property = fc.property(others, others, sizes, (before, after, sizes) => {
    const conversation = new Conversation();
    conversation.received(message("Z", "I"));
    conversation.pinging = true;
    const all = Buffer.concat([before, message("Z", "T"), after]);
    const passed = [];
    for (let at = 0, turn = 0; at < all.length; turn++) {
      passed.push(conversation.received(all.subarray(at, at += sizes[turn % sizes.length])));
    }
    assert.deepEqual(Buffer.concat(passed), Buffer.concat([before, after]));
    assert.deepEqual([conversation.idle, conversation.inTransaction], [true, true]);
  });
  fc.assert(property, SEEDED);
});
