import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { createLogger } from "../../foundation/log.ts";
import { migrateEngine } from "../../jobs/engine.ts";
import { MIGRATIONS } from "../../jobs/schema/install.ts";
import { waitFor } from "../support/mod.ts";
import { shareService, startInbox } from "./support.ts";

const shared = shareService("create table notes (id bigint primary key, n int)");
const NOTHING = "export const handler = () => {}";

/** Does what the relay does for a quick function. No replica sees it before `sql` commits. */
async function addSharing(sql, id, data) {
  await sql`select howdah.enqueue(${id}, value) from jsonb_array_elements(${sql.json(data)})`;
  await sql`select howdah.relay_jobs(${id}, 64, 1)`;
  return await sql`select id, ticket from howdah.queue_job where function = ${id} order by id`;
}

Deno.test("what version 5 of the queue recorded is delivered in order, and its trigger is rewritten", async () => {
  const { db, s } = shared;
  await db.sql.begin(async (sql) => {
    await migrateEngine(sql, createLogger({ level: "error" }));
    for (const migration of MIGRATIONS.slice(0, 5)) await sql.unsafe(migration);
    await sql`insert into howdah.queue_version values (5, pg_current_xact_id())`;
  });
  const released = Promise.withResolvers();
  using inbox = startInbox(() => released.promise);
  await s.deploy("old", inbox.code);
  const source = `-- null
declare stamp bigint := howdah.record_change(E'old', E'notes', E'update', tg_relid, to_json(old), to_json(new), null, null, array[E'id']::text[], array[1]::integer[]);
begin return null; end`;
  const digest = (text) => createHash("sha256").update(text).digest("hex").slice(0, 12);
  const name = `${digest("old")}_${digest("update notes")}_000000`;
  await db.sql.unsafe(`
    create function howdah.on_row_${name}() returns trigger language plpgsql security definer
      as $$${source}$$;
    create trigger _howdah_${name} after update on notes
      for each row execute function howdah.on_row_${name}();
    insert into notes values (1, 0);
    update notes set n = 1; update notes set n = 2;
    select howdah.relay_jobs('old');
    update notes set n = 3`);

  const on = [{ table: "notes", operations: ["update"] }];
  await s.deploy("old", inbox.code, { on, ordered: true });
  const sources = await db.sql`select prosrc from pg_proc where proname like 'on_row_%'`;
  assert.deepEqual(sources.map(({ prosrc }) => prosrc.includes("record_change")), [false]);
  await db.sql.unsafe("update notes set id = 2, n = 4; update notes set n = 5");
  // A replica that has yet to be replaced goes on with these.
  await db.sql`select howdah.relay_jobs('old'), howdah.step_jobs(gen_random_uuid(), '{}', '{}', 1)`;
  await s.until("old", "", 5);
  await inbox.events(1);
  const jobs = await db.sql`select status from howdah.queue_job order by id`;
  assert.deepEqual(jobs.map(({ status }) => status), ["running", ...Array(4).fill("blocked")]);
  released.resolve();
  await s.until("old", "done", 5);
  assert.deepEqual(
    inbox.calls.map(({ data }) => `${JSON.stringify(data.new.id)} ${data.new.n}`),
    ['"1" 1', '"1" 2', '"1" 3', '"2" 4', '"2" 5'],
  );
});

Deno.test("a job that hangs or fails holds up none on its ticket, and costs them no attempt", async () => {
  const { db, s } = shared;
  const released = Promise.withResolvers();
  using inbox = startInbox(({ data }) =>
    data === "hang" ? released.promise : assert.notEqual(data, "fail")
  );
  await db.sql`create table effects (data text)`;
  const code = `export async function handler(data, ctx) {
    await ctx.sql\`insert into effects values (\${data})\`; ${inbox.report} }`;
  await s.deploy("mixed", code, { database: true, retries: 0, concurrency: 2 });
  const data = ["a", "fail", "b", "hang", "c", "d"];
  const jobs = await db.sql.begin((sql) => addSharing(sql, "mixed", data));
  assert.equal(new Set(jobs.map(({ ticket }) => ticket)).size, 1);
  await Promise.all([s.until("mixed", "done", 4), s.until("mixed", "failed"), inbox.events(6)]);
  assert.deepEqual(
    (await s.jobs("mixed")).map(({ status, attempts }) => `${status} ${attempts}`),
    ["done 1", "failed 1", "done 1", "running 1", "done 1", "done 1"],
  );
  released.resolve();
  await s.until("mixed", "done", 5);
  assert.deepEqual(inbox.calls.map(({ attempt }) => attempt), Array(6).fill(1));
  const effects = await db.sql`select data from effects order by data`;
  assert.deepEqual(effects.map(({ data }) => data), ["a", "b", "c", "d", "hang"]);
});

Deno.test("deleting or retrying a job leaves its ticket to the others", async () => {
  const { db, s } = shared;
  using inbox = startInbox();
  await s.deploy("kept", inbox.code);
  await db.sql.begin(async (sql) => {
    const [first, second] = await addSharing(sql, "kept", [1, 2, 3, 4]);
    await sql`select howdah.delete_jobs(array[${first.id}::bigint], '{queued}')`;
    await sql`select howdah.retry_jobs(array[${second.id}::bigint])`;
  });
  await s.until("kept", "done", 3);
  assert.deepEqual(inbox.calls.map(({ data }) => data).sort(), [2, 3, 4]);
  assert.doesNotMatch(s.output(), /were lost/);
});

Deno.test("a job that is large, not yet due or tried before has a ticket of its own", async () => {
  const { db } = shared;
  await db.sql.begin(async (sql) => {
    await sql`
      insert into howdah.queue_job (function, event, payload, status, depth, attempts, run_at, created_at)
      select 'apart', 'job', repeat('1', size), 'pending', 0, attempts, now() + wait::interval, now()
      from (values (1, 0, '0'), (20000, 0, '0'), (1, 0, '1 hour'), (1, 1, '0'), (1, 0, '0'))
        j(size, attempts, wait)`;
    const tickets = (await addSharing(sql, "apart", [])).map(({ ticket }) => ticket);
    assert.deepEqual(tickets.map((ticket) => tickets.indexOf(ticket)), [0, 1, 2, 3, 0]);
    await sql`delete from howdah.queue_job where function = 'apart'`;
  });
});

Deno.test("a backlog of quick jobs runs once each", async () => {
  const { db, s } = shared;
  await s.deploy("quick", NOTHING);
  await db.sql`select howdah.enqueue('quick') from generate_series(1, 4000)`;
  await waitFor(async () =>
    (await db.sql`select from howdah.queue_job
      where function = 'quick' and status = 'done' and attempts = 1`).length === 4000
  );
  const { scripts } = await s.get("/scripts");
  assert.equal(scripts.find(({ id }) => id === "quick").invocations, 4000);
});
