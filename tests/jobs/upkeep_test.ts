import assert from "node:assert/strict";
import { createLogger } from "../../foundation/log.ts";
import { QueueDatabase } from "../../jobs/database.ts";
import { Triggers } from "../../jobs/triggers/triggers.ts";
import { waitFor } from "../support/mod.ts";
import { createOwnedDatabase, triggersOn } from "./support.ts";

const log = createLogger({ level: "error" });
const stack = new AsyncDisposableStack();
let db, database;

Deno.test.beforeAll(async () => {
  db = stack.use(await createOwnedDatabase());
  database = stack.adopt(new QueueDatabase(db.parameters, false), (one) => one.close());
});
Deno.test.afterAll(() => stack.disposeAsync());

/** Deploys a function that is named after its first table, with no service to deliver to it. */
async function watch(tables, through = database) {
  const on = tables.map((table) => ({ table, operations: ["insert"], columns: null }));
  const subscriber = { id: tables[0], options: { on, ordered: true } };
  const stored = [{ id: subscriber.id, current: subscriber }];
  const triggers = new Triggers(through, { freshFunctions: () => stored }, log);
  await triggers.deploy(subscriber, () => true, assert.fail);
  triggers.follow([subscriber]);
  return triggers;
}

const recorded = async (id) =>
  (await db.sql`select from howdah.queue_outbox where function = ${id}`).length;
const relay = (id) => database.value("select howdah.relay_jobs($1, 1, 1)", [id]);

Deno.test("the queue hides no table of the user's from a role whose search path begins with its schema", async () => {
  const names = ["outbox", "job", "jobs", "queue", "migrations"];
  for (const name of names) await db.sql`create table ${db.sql(name)} (id int)`;
  await watch(["jobs"]);
  await db.sql.begin(async (sql) => {
    await sql`set local search_path = howdah, public`;
    for (const name of names) await sql`insert into ${sql(name)} (id) values (1)`;
    for (const name of names) assert.equal((await sql`table public.${sql(name)}`).length, 1);
  });
  assert.equal(await recorded("jobs"), 1);
});

Deno.test("a deploy that names one table in two ways is refused", async () => {
  await db.sql`create table twice (id int)`;
  await assert.rejects(watch(["twice", "public.twice"]), {
    code: "INVALID_REQUEST",
    message: /"twice" and "public.twice" are the same table/,
  });
  assert.deepEqual(await triggersOn(db, "twice"), []);
});

Deno.test("a role that could not record an event adds no trigger, which would fail the writers", async () => {
  await db.sql`create table shared (id int)`;
  await watch(["jobs"]);
  const other = await db.addRole();
  await db.sql.unsafe(`grant all on schema howdah to ${other.name};
    grant all on all tables in schema howdah, public to ${other.name}`);
  const theirs = stack.adopt(new QueueDatabase(other.parameters, false), (one) => one.close());
  await assert.rejects(watch(["shared"], theirs), {
    code: "QUEUE_UNAVAILABLE",
    message: /howdah.outbox_clock/,
  });
  await db.sql`insert into shared values (1)`;
});

Deno.test("a cast to json that needs the writer's search path refuses the deploy, which names the cure", async () => {
  await db.sql.unsafe(`create type mood as enum ('ok'); create type day as (moods mood[]);
    create function label(m mood) returns text language sql as 'select m::text';
    create function mood_json(m mood) returns json language sql as 'select to_json(label(m))';
    create cast (mood as json) with function mood_json;
    create table diary (today day); create table plain (id int)`);
  await watch(["plain"]);
  const { code, message } = await watch(["diary"]).catch((error) => error);
  assert.equal(code, "TABLE_NOT_ALLOWED");
  await db.sql.unsafe(message.slice(message.indexOf("alter function")));
  await watch(["diary"]);
  await db.sql`insert into diary values (row('{ok}'))`;
  assert.equal(await recorded("diary"), 1);
});

Deno.test("a busy table that becomes a partition loses no event, and its parent's lock is waited for", async () => {
  await db.sql`create table sales (id int)`;
  const triggers = await watch(["sales"]);
  await db.sql.unsafe(`alter table sales rename to sales_old;
    create table sales (id int) partition by range (id);
    alter table sales attach partition sales_old default`);
  let repairing;
  await db.sql.begin(async (sql) => {
    await sql`insert into sales values (1)`;
    await triggers.repair();
    await db.sql`insert into sales values (2)`;
    repairing = triggers.repair();
    // Autovacuum gives way only to a wait of this length.
    await waitFor(async () =>
      (await db.sql`select from pg_stat_activity where datname = current_database()
        and wait_event_type = 'Lock' and query_start < now() - interval '300 ms'`).length > 0
    );
  });
  await repairing;
  await db.sql`insert into sales values (3)`;
  assert.equal(await recorded("sales"), 3);
});

Deno.test("large events are moved a few at a time, in their order", async () => {
  await db.sql`create table wide (id int, body text)`;
  await watch(["wide"]);
  await db.sql`insert into wide select n, repeat('x', 4500000) from generate_series(1, 5) n`;
  await relay("wide");
  const left = await db.sql`
    select substring(left(payload, 200) from '"id":([0-9])') as id
    from howdah.queue_outbox where function = 'wide'`;
  assert.deepEqual(left.map(({ id }) => id), ["5"]);
});

Deno.test("ordered events go on in a copy whose rows were loaded after its indexes", async () => {
  await db.sql`create table moved (id int)`;
  await watch(["moved"]);
  await db.sql`insert into moved values (1), (1), (1)`;
  await relay("moved");
  await db.sql`update howdah.queue_version set version = version`;
  assert.equal(await database.value("select howdah.fail_restored_jobs()"), 0);
  await db.sql`
    select howdah.commit_job(id, ticket, true) from howdah.queue_job
    where function = 'moved' and status = 'queued'`;
  await relay("moved");
  const jobs = await db.sql`
    select status from howdah.queue_job where function = 'moved' order by id`;
  assert.deepEqual(jobs.map(({ status }) => status), ["done", "queued", "blocked"]);
});
