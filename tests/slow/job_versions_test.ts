import assert from "node:assert/strict";
import { checkColumnChanges } from "../jobs/recording.ts";
import { createOwnedDatabase, startJobs } from "../jobs/support.ts";
import { startServer } from "./setup/servers.ts";

const SETUP = `
  create table public.jobs (id bigint primary key, n int) partition by range (id);
  create table public.jobs_all partition of public.jobs default;
  create table public.outbox (place serial, note text)`;
const CODE = `export async function handler({ operation, old, new: now }, ctx) {
  if (ctx.attempt === 1 && operation === "insert") throw new Error("not yet");
  const note = ctx.event === "job" ? "job" : operation + " " + JSON.stringify((now ?? old).id);
  await ctx.sql\`insert into outbox (note) values (\${note})\`;
}`;

for (const major of [13, 18]) {
  Deno.test(`on PostgreSQL ${major}, a session's events follow every change of the columns`, async () => {
    await using cluster = await startServer(major);
    await checkColumnChanges(cluster);
  });

  Deno.test(`on PostgreSQL ${major}, a role named howdah gets events in order, also after VACUUM FULL`, async () => {
    await using cluster = await startServer(major);
    await using db = await createOwnedDatabase(SETUP, { cluster });
    await db.admin.unsafe(`create role howdah login password 'pw' in role ${db.owner}`);
    await using s = await startJobs({ DATABASE_URL: db.url.replace(db.owner, "howdah") });
    await s.deploy("note", CODE, { on: [{ table: "jobs" }], ordered: true, database: true });
    await db.sql.unsafe("insert into jobs values (1, 1); update jobs set id = 2; delete from jobs");
    await db.admin`vacuum (full, freeze)`;
    await s.until("note", "done", 3);

    const { id } = await s.enqueue("note", {}, { key: "once", runAt: "2099-01-01T00:00:00Z" });
    assert.equal((await s.json("POST", `/jobs/${id}/retry`)).status, 200);
    await s.until("note", "done", 4);
    const notes = await db.sql`select note from outbox order by place`;
    assert.deepEqual(notes.map(({ note }) => note), [
      'insert "1"',
      'update "2"',
      'delete "2"',
      "job",
    ]);
    assert.deepEqual((await s.json("DELETE", "/jobs?status=done")).body, { deleted: 4 });
    const { findings } = await s.get("/doctor");
    assert.equal(findings.find(({ check }) => check === "jobs").status, "ok");
    assert.doesNotMatch(s.output(), /cannot be delivered|cannot be checked|restored/);
  });
}
