import assert from "node:assert/strict";
import { slowTest, waitFor } from "../support/mod.ts";
import { checkCrashes } from "./crashes.ts";
import { createOwnedDatabase, startInbox, startJobs, triggersOn } from "./support.ts";

const SURVIVES = "through killed replicas and a crash of PostgreSQL, each committed change takes " +
  "effect once and in order";

Deno.test(`${SURVIVES}: 240 changes`, () => checkCrashes({ rows: 30, versions: 8, hurry: true }));
for (const pooler of [false, true]) {
  slowTest(
    `${SURVIVES}: 20,000 changes${pooler ? " behind PgBouncer" : ""}`,
    () => checkCrashes({ rows: 500, versions: 40, pooler }),
  );

  slowTest(
    `a replica that has never seen a job takes over within a minute from one that froze${
      pooler ? " behind PgBouncer" : ""
    }`,
    async () => {
      await using db = await createOwnedDatabase("create table effects (attempt int)", { pooler });
      await using first = await startJobs(db.env);
      const released = Promise.withResolvers();
      using inbox = startInbox(({ attempt }) => attempt === 1 && released.promise);
      const code = `export async function handler(data, ctx) {
      await ctx.sql\`insert into effects values (\${ctx.attempt})\`; ${inbox.report} }`;
      await first.deploy("work", code, { database: true, retries: 0, timeoutMs: 120_000 });
      await using second = await startJobs(db.env);
      second.kill("SIGSTOP");
      await first.enqueue("work");
      await inbox.events(1);
      first.kill("SIGSTOP");
      second.kill("SIGCONT");
      try {
        await waitFor(() => inbox.calls.length === 2, "the second attempt", 60_000);
        await second.until("work", "done");
      } finally {
        first.kill("SIGCONT");
        released.resolve();
      }
      await waitFor(async () => /job_attempts_total.*"error"} 1/.test(await first.metrics()));
      assert.deepEqual([...await db.sql`select attempt from effects`], [{ attempt: 2 }]);
    },
  );
}

slowTest(
  "with the state elsewhere, the served database is untouched until its queue is needed, and a restart catches up",
  async () => {
    await using db = await createOwnedDatabase("create table notes (id int primary key)");
    await db.admin.unsafe(
      `alter database ${db.name} set default_transaction_isolation = serializable`,
    );
    await using state = await createOwnedDatabase();
    const env = { ...db.env, STATE_DATABASE_URL: state.url };
    using inbox = startInbox();
    using ticks = startInbox();
    {
      await using s = await startJobs(env);
      const [{ started }] = await db.admin`select now()::text as started`;
      const newConnections = async () =>
        (await db.admin`select from pg_stat_activity
        where usename = ${db.owner} and backend_start > ${started}::text::timestamptz`).length;
      for (const [id, catchUp] of [["eager", true], ["easy", false]]) {
        await s.deploy(id, ticks.code, { schedule: "0 0 1 1 *", catchUp });
      }
      await Promise.all([s.jobs("eager"), s.get("/jobs/summary"), s.metrics()]);
      // The checks at start close theirs, and the queue would keep one for 30 seconds.
      await waitFor(async () => await newConnections() === 0, "no new connection", 20_000);
      assert.equal((await db.admin`select from pg_namespace where nspname = 'howdah'`).length, 0);
      await s.deploy("watch", inbox.code, { on: [{ table: "notes" }], ordered: true });
      assert.ok(await newConnections() > 0);
      await db.sql`insert into notes values (1)`;
      await s.until("watch", "done");
      assert.equal(await s.stop(), 0);
    }
    await db.sql`insert into notes values (2)`;
    await state.sql`update howdah.function_version set deployed_at = now() - interval '3 years'`;
    await using s = await startJobs(env);
    assert.deepEqual((await inbox.events(2)).map((event) => event.new.id), [1, 2]);
    await s.until("eager", "done");
    const newYear = new Date(new Date().getFullYear(), 0, 1).toISOString();
    assert.deepEqual(ticks.calls.map(({ data }) => data), [{ scheduledAt: newYear }]);
    assert.deepEqual(await s.jobs("easy"), []);
    await s.remove("watch");
    assert.deepEqual(await triggersOn(db, "notes"), []);
    assert.doesNotMatch(s.output(), /cannot be delivered|cannot start|cannot be checked/);
  },
);

slowTest(
  "when a restore has swapped the engine's numbers for two functions, each still gets its own jobs",
  async () => {
    await using db = await createOwnedDatabase();
    await using s = await startJobs(db.env);
    using inbox = startInbox();
    await s.deploy("mine", inbox.code);
    await s.deploy("other", "export const handler = () => {}");
    for (const id of ["mine", "other"]) await s.enqueue(id, 1).then(() => s.until(id, "done"));
    await db.sql.unsafe(`update howdah._private_tasks set identifier = identifier || '-';
    update howdah._private_tasks set identifier = case identifier when 'mine-' then 'other' else 'mine' end`);
    for (const id of ["mine", "other"]) await s.enqueue(id, id);
    await waitFor(async () => (await s.jobs("", "done")).length === 4, "both jobs", 90_000);
    assert.deepEqual(inbox.calls.map(({ data }) => data), [1, "mine"]);
  },
);
