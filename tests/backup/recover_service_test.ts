import assert from "node:assert/strict";
import {
  createDatabase,
  startService,
  takeBackup,
  tempDirectory,
  waitFor,
} from "../support/mod.ts";
import { backedUp, contentsOf, newRole, ORDERS } from "./rows_support.ts";
import * as t from "./support.ts";

const stack = new AsyncDisposableStack();
let database, service, backup, whole;
Deno.test.beforeAll(async () => {
  database = stack.use(await createDatabase(ORDERS));
  const { path } = stack.use(await tempDirectory());
  const env = { DATABASE_URL: database.url, BACKUP_DIRECTORY: path, ...t.NO_AWS };
  service = stack.use(await startService(env));
  whole = await contentsOf(database.sql);
  backup = `/backups/${(await takeBackup(service)).id}`;
});
Deno.test.afterAll(() => stack.disposeAsync());

async function start(route, body) {
  const started = await service.json("POST", `${backup}/${route}`, body);
  assert.equal(started.status, 202, JSON.stringify(started.body));
  const ended = async () => {
    const task = (await service.json("GET", backup)).body[route === "diff" ? "diff" : "recovery"];
    return task.id === started.body.id && task.status !== "IN_PROGRESS" && task;
  };
  return { ended: () => waitFor(ended, `the ${route} to end`, 60_000) };
}

const run = async (route, body) => (await start(route, body)).ended();

Deno.test("The routes compare, preview and recover the rows that are picked by key", async () => {
  await database.sql`delete from customers where id in (1, 2)`;
  const summary = await run("diff", {});
  assert.deepEqual(summary.tables.map(({ table, missing }) => [table, missing]), [
    ["public.customers", 2],
    ["public.lines", 8],
    ["public.orders", 4],
  ]);
  const { rows } = await run("diff", { table: "public.customers", limit: 1, offset: 1 });
  assert.partialDeepStrictEqual(rows, [{
    key: { id: "2" },
    old: { name: "Customer 2" },
    new: null,
  }]);
  const [listed] = (await service.json("GET", "/backups")).body.backups;
  assert.deepEqual([listed.diff.tables.length, listed.diff.rows], [1, undefined]);

  const request = { table: "public.customers", keys: [rows[0].key], withChildren: true };
  assert.partialDeepStrictEqual(await run("recover", request), {
    status: "COMPLETED",
    applied: false,
    summary: ["Would insert 1 missing row into public.customers."],
  });
  assert.equal((await run("recover", { ...request, apply: true })).applied, true);
  assert.deepEqual((await database.sql`select min(id) from customers`)[0].min, 2);

  await database.sql`insert into customers (email) values ('c1@example.com')`;
  const first = { ...request, keys: [{ id: 1 }], apply: true };
  assert.partialDeepStrictEqual(await run("recover", first), {
    status: "FAILED",
    code: "RECOVERY_CONFLICT",
    conflicts: [{ table: "public.customers", key: { id: "1" } }],
  });
  await database.sql`delete from customers where email = 'c1@example.com'`;
  await run("recover", first);
  assert.deepEqual(await contentsOf(database.sql), whole);
});

Deno.test("A request with SQL text, an unknown table or a wrong key is refused at once", async () => {
  const refused = [
    ["recover", { table: "orders", where: "true" }, "INVALID_REQUEST"],
    ["recover", { table: "orders", keys: [] }, "INVALID_REQUEST"],
    ["recover", { table: "orders", keys: [{ total: "1" }] }, "INVALID_KEY"],
    ["recover", { table: "orders", columns: ["total"] }, "INVALID_OPTION"],
    ["diff", { table: "order" }, "UNKNOWN_TABLE"],
    ["diff", { table: "orders", limit: 1001 }, "INVALID_REQUEST"],
  ];
  for (const [route, body, code] of refused) {
    const answer = await service.json("POST", `${backup}/${route}`, body);
    assert.deepEqual([answer.status, answer.body.code], [400, code]);
  }
});

Deno.test("A recovery shows its progress, and a cancel leaves the rows as they were", async () => {
  await database.sql`delete from customers where id = 5`;
  const damaged = await contentsOf(database.sql);
  const holder = await database.sql.reserve();
  await holder.unsafe("begin; lock lines in share mode");
  const task = await start("recover", { table: "customers", withChildren: true, apply: true });
  const progress = async () => (await service.json("GET", backup)).body.recovery.progress;
  await waitFor(async () => /^writing public.lines/.test(await progress()), "the write", 60_000);
  assert.equal((await service.json("POST", `${backup}/diff`, {})).status, 409);
  await service.json("POST", `${backup}/cancel`);
  assert.partialDeepStrictEqual(await task.ended(), { status: "FAILED", code: "CANCELLED" });
  await holder`rollback`;
  holder.release();
  assert.deepEqual(await contentsOf(database.sql), damaged);
});

Deno.test("Row events fire only when asked for, and their triggers spoil no dump of chosen tables", async () => {
  const { sql } = database;
  await run("recover", { table: "customers", withChildren: true, apply: true });
  const deployed = await service.json("POST", "/deploy", {
    id: "mailer",
    code: "export default () => {};",
    on: [{ table: "customers", operations: ["insert", "update"] }],
  });
  assert.equal(deployed.status, 201, JSON.stringify(deployed.body));
  const events = async () => (await service.json("GET", "/jobs?function=mailer")).body.jobs.length;
  const args = ["-Fc", "--table=customers"];
  await using shop = await backedUp("", { database, args });
  const { user, as } = await newRole(database);
  await sql.unsafe(`grant select, insert, update on customers to ${user}`);
  await shop.run("delete from customers where id > 3; update customers set name = '' where id = 1");
  await waitFor(async () => await events() === 1, "the event of the update");

  const request = { table: "customers", overwrite: true, apply: true };
  const quiet = await shop.recover({ ...request, where: "id < 5" }, { as });
  assert.deepEqual(quiet.summary.length, 2, "it names no trigger");
  await shop.recover({ ...request, noTriggers: true, fireEvents: true });
  const done = async () => (await service.json("GET", "/jobs?status=done")).body.jobs.length;
  await waitFor(async () => await done() >= 2, "the event of the insert");
  assert.equal(await events(), 2);

  const to = t.uniqueName();
  await t.restoreHere(database, { path: shop.file, to });
  await sql.unsafe(`drop database ${to}`);
  const config = `${shop.path}/config`;
  await Deno.writeTextFile(config, `[${database.name}]\ntables = customers\n`);
  const flags = ["-c", config, "--dump-only", "--verify-restore", "-F", "plain", database.name];
  const { stderr } = await t.succeeds(t.commandsFor(database, shop.path).backup(...flags));
  assert.doesNotMatch(stderr, /WARN/);
});
