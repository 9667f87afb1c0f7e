import assert from "node:assert/strict";
import { once } from "node:events";
import net from "node:net";
import { pipeline } from "node:stream";
import fc from "fast-check";
import {
  actAs,
  ADMINISTRATOR,
  callerWithRole,
  CONNECTION,
  runningAs,
  sessionReset,
  TransactionPool,
} from "../../callers/mod.ts";
import { kindOf } from "../../callers/transactions/statement_kind.ts";
import { createDatabase, SEEDED, slowTest } from "../support/mod.ts";

let database;
Deno.test.beforeAll(async () => {
  database = await createDatabase("create table log (entry text); grant all on log to public");
});
Deno.test.afterAll(() => database[Symbol.asyncDispose]());

function openPool({ reset = sessionReset({}).join("; "), ...options } = {}) {
  const context = {
    connectionRole: database.parameters.user,
    requestParts: [],
    startup: {},
    reset,
    keepsPlans: true,
    settingsOf: (role) => role === "pg_monitor" ? { work_mem: "7MB" } : undefined,
    preludes: (caller) => actAs(caller, context),
  };
  const given = { database: database.parameters, size: 1, pooler: false, context: () => context };
  const pool = new TransactionPool({ ...given, ...options });
  return Object.assign(pool, { [Symbol.asyncDispose]: () => pool.close() });
}

const note = (entry) => ({
  text: "insert into log values ($1 || ' by ' || current_user)",
  values: [entry],
});

Deno.test("a transaction changes actors, and keeps nothing of the one before", async () => {
  await using pool = openPool();
  await using transaction = pool.transaction();
  const text = `select current_user, current_setting('work_mem'),
    current_setting('request.jwt.claims', true)`;
  const look = async (actor) => (await transaction.run(actor, [{ text }]))[0][0];
  const { user } = database.parameters;
  const caller = callerWithRole("pg_monitor", false);
  const asCaller = ["pg_monitor", "7MB", caller.claims];
  assert.deepEqual(await look(caller), asCaller);
  const other = "pg_signal_backend";
  assert.deepEqual(await look(runningAs(caller, other)), [other, "4MB", caller.claims]);
  assert.deepEqual(await look(CONNECTION), [user, "4MB", caller.claims]);
  assert.deepEqual(await look(ADMINISTRATOR), [user, "4MB", ""]);
  await transaction.raw(caller, { text: "reset role" }, () => {});
  assert.deepEqual(await look(caller), asCaller);
});

Deno.test("an owner's statements run at each beginning and before each commit", async () => {
  await using pool = openPool();
  await using transaction = pool.transaction({
    atBegin: [note("begin")],
    atCommit: [note("early")],
  });
  await transaction.commit();
  await transaction.run(callerWithRole("pg_monitor", false), [note("work")]);
  await transaction.commit();
  await transaction.commit([note("last")]);
  await transaction.run(CONNECTION, [note("undone")]);
  await transaction.close();
  await assert.rejects(transaction.run(CONNECTION, [note("late")]), { code: "TRANSACTION_ENDED" });
  const by = (entry) => `${entry} by ${database.parameters.user}`;
  assert.deepEqual(
    (await database.sql`select entry from log`).map(({ entry }) => entry),
    [by("begin"), "work by pg_monitor", by("early"), by("begin"), by("last")],
  );
});

/** Runs the statements in a transaction of their own, and gives the last one's first row. */
async function commitAll(pool, ...texts) {
  await using transaction = pool.transaction();
  const results = await transaction.run(CONNECTION, texts.map((text) => ({ text })));
  await transaction.commit();
  return results.at(-1)[0];
}

Deno.test("a reset that fails costs the connection, but not the commit before it", async () => {
  await using pool = openPool({ reset: "select 1 / 0" });
  await database.sql`create table kept (id int)`;
  const [first] = await commitAll(pool, "insert into kept values (1)", "select pg_backend_pid()");
  const [second, count] = await commitAll(pool, "select pg_backend_pid(), count(*) from kept");
  assert.notEqual(second, first);
  assert.equal(count, "1");
});

Deno.test("a session is reset after a commit that fails", async () => {
  await using pool = openPool();
  await database.sql`create table once (id int unique deferrable initially deferred)`;
  const failing = commitAll(pool, "select pg_advisory_lock(7)", "insert into once values (1), (1)");
  await assert.rejects(failing, { code: "23505" });
  assert.deepEqual(await commitAll(pool, "select pg_advisory_unlock(7)"), ["f"]);
});

Deno.test("a read-only transaction cannot be made to write by its first statement", async () => {
  await using pool = openPool();
  await using transaction = pool.transaction({ readOnly: true });
  const raw = (statement) => transaction.raw(ADMINISTRATOR, statement, () => {});
  await raw({ text: "set transaction read write" }).catch(() => {});
  await assert.rejects(raw(note("written")));
});

Deno.test("a wait for a connection fails once the queue stands still, and loses no place", async () => {
  await using pool = openPool({ stallMs: 50 });
  const select = (transaction) => transaction.run(CONNECTION, [{ text: "select 1" }]);
  await using holder = pool.transaction();
  await select(holder);
  await using refused = pool.transaction();
  await assert.rejects(select(refused), { code: "POOL_EXHAUSTED", status: 503 });
  const leaving = pool.transaction();
  const left = assert.rejects(select(leaving), /gave up/);
  await Promise.resolve();
  await leaving.close(new Error("gave up"));
  await left;
  await holder.close();
  // Its reset may take longer than the wait that this pool allows.
  for (let isServed = false, tries = 0; !isServed; assert.ok(++tries < 1000)) {
    await using later = pool.transaction();
    isServed = await select(later).then(() => true, () => false);
  }
});

slowTest("a connection may take more than three seconds to open", async () => {
  const { host, port } = database.parameters;
  await using proxy = net.createServer((client) =>
    setTimeout(() => {
      const server = net.connect({ host, port: Number(port) });
      pipeline(client, server, client, () => {});
    }, 3500)
  );
  await once(proxy.listen(0, "127.0.0.1"), "listening");
  const slow = { ...database.parameters, host: "127.0.0.1", port: String(proxy.address().port) };
  await using pool = openPool({ database: slow });
  await using transaction = pool.transaction();
  assert.equal((await transaction.run(CONNECTION, [{ text: "select 1" }]))[0][0][0], "1");
});

Deno.test("exactly the statements with which PostgreSQL ends a transaction count as control", async () => {
  const gap = fc.array(
    fc.constantFrom(" ", "\n", "\t", "\f", "/**/", "/* /* ; */ end */", "--commit\r"),
    { minLength: 1, maxLength: 3 },
  )
    .map((parts) => parts.join(""));
  const words = fc.constantFrom(
    ...[
      "commit",
      "END work",
      "abort",
      "Rollback",
      "rollback transaction and no chain",
      "commit and chain",
      "rollback to s",
      "ROLLBACK work TO savepoint s",
      "release s",
      "select 'commit'",
      "savepoint t",
    ],
  );
  using sql = await database.sql.reserve();
  await fc.assert(
    fc.asyncProperty(words, gap, fc.constantFrom("", ";", " ;;"), async (statement, gap, lead) => {
      const text = lead + gap + statement.replaceAll(" ", gap);
      await sql.unsafe("begin; set local app.inside = 'yes'; savepoint s");
      await sql.unsafe(text, [], { simple: false });
      const [{ inside }] = await sql`select current_setting('app.inside') as inside`;
      await sql.unsafe("rollback");
      assert.equal(kindOf(text) === "control", inside !== "yes");
    }),
    SEEDED,
  );
});
