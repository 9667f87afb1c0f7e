import assert from "node:assert/strict";
import { createLogger } from "../../foundation/log.ts";
import { openState } from "../../postgres/mod.ts";
import { createDatabase, startCluster, startPgBouncer, waitFor } from "../support/mod.ts";

function open(parameters, options) {
  const lines = [];
  const log = createLogger({ format: "text", write: (line) => lines.push(line) });
  const state = openState(parameters, { log, ...options });
  return { ...state, lines, [Symbol.asyncDispose]: state.close };
}

async function raceReplicas(database, parameters, options) {
  await using stack = new AsyncDisposableStack();
  const replicas = Array.from({ length: 6 }, () => stack.use(open(parameters, options)));
  const modes = await Promise.all(replicas.map((replica) => replica.mode()));
  assert.deepEqual(modes, Array(6).fill("durable"));
  const files = [...Deno.readDirSync(new URL("../../postgres/migrations", import.meta.url))];
  const applied = await database.sql`select version from howdah.migration order by 1`;
  assert.deepEqual(applied.map((row) => row.version), files.map((_, index) => index + 1));
  for (const [name, time] of [["a", 0], ["a", 1000], ["b", 0]]) {
    const planned = new Date(Date.UTC(2030, 0) + time);
    const claims = await Promise.all(replicas.map((each) => each.claimTick(name, planned)));
    assert.equal(claims.filter(Boolean).length, 1);
  }
  const locks = await database.sql`
    select from pg_locks join pg_database on oid = database
    where locktype = 'advisory' and datname = current_database()`;
  assert.equal(locks.length, 0);
}

Deno.test("replicas that start together migrate once, and one of them wins each tick", async () => {
  await using database = await createDatabase();
  await database.sql`
    alter database ${
    database.sql(database.name)
  } set default_transaction_isolation = 'repeatable read'`;
  await raceReplicas(database, database.parameters);
});

Deno.test("migrations and ticks also work behind PgBouncer in transaction mode", async () => {
  await using database = await createDatabase();
  await using pooler = await startPgBouncer(database.parameters);
  await raceReplicas(database, pooler.parameters, { pooler: true });
});

Deno.test("old ticks are forgotten", async () => {
  await using database = await createDatabase();
  await using state = open(database.parameters);
  await state.claimTick("old", new Date(Date.now() - 2 * 3_600_000));
  await state.claimTick("new", new Date());
  const rows = await database.sql`select name from howdah.schedule_tick`;
  assert.deepEqual(rows.map((row) => row.name), ["new"]);
});

Deno.test("a schema from a later release is refused", async () => {
  await using database = await createDatabase();
  await using first = open(database.parameters);
  await first.mode();
  await database.sql`insert into howdah.migration values (99)`;
  await using second = open(database.parameters);
  await assert.rejects(second.mode(), { code: "STATE_TOO_NEW", message: /version 99.*upgrade/ });
});

Deno.test("a role that may not create the schema falls back to memory, until given one", async () => {
  await using database = await createDatabase();
  const user = `${database.name}_role`;
  await database.sql.unsafe(`create role ${user} login password 'pw'`);
  const parameters = { ...database.parameters, user, password: "pw" };
  await using denied = open(parameters);
  assert.deepEqual([await denied.mode(), await denied.mode()], ["memory", "memory"]);
  assert.equal(denied.lines.length, 1);
  assert.match(denied.lines[0], /may not create .* held in memory/);

  await database.sql.unsafe(`create schema howdah authorization ${user}`);
  await using granted = open(parameters);
  assert.equal(await granted.mode(), "durable");
});

Deno.test("with no database, state is in memory and every tick is ours", async () => {
  await using state = open(undefined);
  assert.equal(await state.mode(), "memory");
  assert.equal(await state.claimTick("a", new Date(0)), true);
  await assert.rejects(state.sql`select 1`, /There is no database/);
});

Deno.test("state waits for a server that is down, listens through a restart, and knows a standby", async () => {
  await using cluster = await startCluster({ binaries: "installed" });
  await cluster.stop();
  await using state = open(cluster.parameters);
  const heard = [];
  using _listening = state.listen("news", (payload) => heard.push(payload));
  await assert.rejects(state.mode(), { code: "DATABASE_UNAVAILABLE", status: 503 });

  for (const [round, payload] of ["first", "second"].entries()) {
    await cluster.stop();
    await cluster.start();
    await waitFor(() => heard.length === round * 2 + 1);
    await waitFor(() => cluster.sql.notify("news", payload));
    await waitFor(() => heard.includes(payload));
  }
  assert.deepEqual(heard, [undefined, "first", undefined, "second"]);
  assert.equal(await state.mode(), "durable");

  await using standby = await startCluster({ standbyOf: cluster });
  await using readOnly = open(standby.parameters);
  assert.equal(await readOnly.mode(), "memory");
  assert.match(readOnly.lines[0], /standby/);
});
