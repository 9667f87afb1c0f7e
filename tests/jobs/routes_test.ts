import assert from "node:assert/strict";
import { assertFails } from "../runtime/support.ts";
import { runCommand, waitFor } from "../support/mod.ts";
import { shareService, startInbox } from "./support.ts";

const SECRET = "hunter2";
const shared = shareService("create table notes (id int primary key)", {
  env: { RUNTIME_SECRET: SECRET },
});
const NOTHING = "export const handler = () => {}";
const LATER = { runAt: "2099-01-01T00:00:00+02:00" };

const tablesOf = async ({ sql }) =>
  (await sql`select tablename from pg_tables where schemaname = 'howdah'`).map((t) => t.tablename);

Deno.test("schedules, ctx.sql and a look at the jobs start no queue, and runs of schedules are listed", async () => {
  const { db, s } = shared;
  let isBroken = true;
  using inbox = startInbox(() => assert.ok(!isBroken, "broken"));
  await s.deploy("tick", inbox.code, { schedule: "* * * * * *", database: true });
  const [run] = await s.until("tick", "failed");
  await s.deploy("tick", inbox.code, { schedule: null });
  assert.partialDeepStrictEqual(run, { event: "schedule", attempts: 1 });
  assert.match(run.error, /broken/);
  assert.deepEqual((await s.get(`/jobs/${run.id}`)).data, { scheduledAt: run.runAt });
  isBroken = false;
  assert.equal((await s.json("POST", `/jobs/${run.id}/retry`)).status, 200);
  await waitFor(async () => (await s.get(`/jobs/${run.id}`)).status === "done");

  assert.deepEqual(await s.get("/jobs/summary"), { functions: [] });
  assert.deepEqual((await tablesOf(db)).filter((name) => /^job|queue(?!_outbox)/.test(name)), []);
  const asked = await db.admin`select query from pg_stat_activity where usename = ${db.owner}`;
  assert.deepEqual(asked.filter(({ query }) => /survey_queue|queue_replica/.test(query)), []);
  assert.equal((await s.get("/doctor")).findings.some(({ check }) => check === "jobs"), false);
});

Deno.test("howdah.enqueue is refused until it is granted, and then starts the queue", async () => {
  const { db, s } = shared;
  using inbox = startInbox();
  await s.deploy("mail", inbox.code);
  const app = await db.addRole();
  const call = () => app.sql`select howdah.enqueue('mail', '{"to": "ada"}')`;
  await db.sql.unsafe(`grant usage on schema howdah to ${app.name}`);
  await assert.rejects(call(), { code: "42501" });
  await db.sql.unsafe(`grant execute on function howdah.enqueue to ${app.name}`);
  await call();
  assert.deepEqual(await inbox.events(1), [{ to: "ada" }]);
  await assert.rejects(app.sql`select howdah.enqueue('a b')`, /'a b' is not the id of a function/);
  await app.sql`select howdah.enqueue('ghost')`;
  assert.equal((await s.until("ghost", "failed"))[0].error, "There is no function ghost.");
});

Deno.test("a job waits for its time, and its key adds nothing until it has started", async () => {
  const { s } = shared;
  const first = await s.enqueue("mail", { n: 1 }, { ...LATER, key: "k" });
  assert.deepEqual(await s.enqueue("mail", { n: 2 }, { key: "k" }), { id: first.id, added: false });
  assert.partialDeepStrictEqual(await s.get(`/jobs/${first.id}`), {
    function: "mail",
    status: "waiting",
    attempts: 0,
    runAt: "2098-12-31T22:00:00.000Z",
    key: "k",
    data: { n: 1 },
  });
  using inbox = startInbox();
  await s.deploy("mail", inbox.code);
  await s.json("POST", `/jobs/${first.id}/retry`);
  await inbox.events(1);
  const runAt = new Date(Date.now() + 300);
  assert.equal((await s.enqueue("mail", null, { key: "k", runAt })).added, true);
  await waitFor(() => inbox.calls.length === 2);
  assert.deepEqual(inbox.calls.map(({ data }) => data), [{ n: 1 }, null]);
  assert.ok(inbox.calls[1].time >= runAt);
});

Deno.test("bad input to the routes is refused with its cause", async () => {
  const { s } = shared;
  const [done] = await s.until("mail", "done");
  const post = (body) => ["POST", "/jobs", { function: "mail", ...body }];
  for (
    const [request, status, code, message] of [
      [post({ function: "ghost" }), 404, "SCRIPT_NOT_FOUND", /ghost/],
      [post({ function: 1 }), 400, "INVALID_REQUEST", /^function: /],
      [post({ runAt: "tomorrow" }), 400, "INVALID_REQUEST", /^runAt: /],
      [post({ runAt: "0000-01-01T00:00:00Z" }), 400, "INVALID_REQUEST", /^runAt: /],
      [post({ run_at: "x" }), 400, "INVALID_REQUEST", /run_at/],
      [post({ key: "a\0" }), 400, "INVALID_REQUEST", /^key: /],
      [post({ data: "x".repeat(6 * 1024 * 1024) }), 413, "BODY_TOO_LARGE", /6291456/],
      [["GET", "/jobs?status=late"], 400, "INVALID_REQUEST", /^status: /],
      [["GET", "/jobs?limit=0"], 400, "INVALID_REQUEST", /^limit: /],
      [["GET", "/jobs?cursor=x"], 400, "INVALID_REQUEST", /^cursor: /],
      [["GET", "/jobs?function=%00"], 400, "INVALID_REQUEST", /^function: /],
      [["GET", "/jobs/99999999999999999999"], 404, "JOB_NOT_FOUND", /no job/],
      [["DELETE", "/jobs/s999"], 404, "JOB_NOT_FOUND", /no job/],
      [["DELETE", "/jobs"], 400, "INVALID_REQUEST", /^status: /],
      [["DELETE", "/jobs?status=done&fn=mail"], 400, "INVALID_REQUEST", /fn/],
      [["POST", `/jobs/${done.id}/retry`], 409, "JOB_NOT_RETRYABLE", /is done/],
    ]
  ) assertFails(await s.json(...request), status, code, message);
  const stranger = await fetch(`${s.url}/jobs`);
  assert.deepEqual([stranger.status, (await stranger.json()).error], [403, "forbidden"]);
});

Deno.test("a job's numbers keep their digits, and data that is nested too deeply is refused", async () => {
  const post = async (data) => {
    const body = `{"function": "tick", "runAt": "${LATER.runAt}", "data": ${data}}`;
    return await (await shared.s.fetch("/jobs", { method: "POST", body })).json();
  };
  const { id } = await post("[9007199254740993, 1.10]");
  assert.match(await (await shared.s.fetch(`/jobs/${id}`)).text(), /\[9007199254740993,1.10\]/);
  assert.match((await post("[".repeat(1e5) + "]".repeat(1e5))).error, /nested too deeply/);
  assert.equal((await post("[")).code, "MALFORMED_JSON");
});

Deno.test("pages hold every job and run once, whatever their size", async () => {
  const { s } = shared;
  for (let n = 0; n < 5; n++) await s.enqueue("tick", n, LATER);
  const all = (await s.get("/jobs")).jobs.map(({ id }) => id);
  assert.ok(all.length > 9 && all.some((id) => id.startsWith("s")));
  for (const limit of [1, 4, all.length]) {
    const ids = [];
    for (let cursor = ""; cursor !== undefined;) {
      const page = await s.get(`/jobs?limit=${limit}&cursor=${cursor}`);
      assert.ok(page.jobs.length > 0);
      ids.push(...page.jobs.map(({ id }) => id));
      cursor = page.next;
    }
    assert.deepEqual(ids, all);
  }
});

Deno.test("finished jobs are removed after 7 days, and failed ones stay", async () => {
  const { db, s } = shared;
  const [old, ...recent] = await s.until("mail", "done", 3);
  await db.sql`update howdah.queue_job set finished_at = finished_at - case
    when id = ${old.id} or status = 'failed' then interval '7 days' else '6 days' end`;
  await db.sql`select howdah.expire_jobs()`;
  assert.deepEqual(await s.jobs("mail"), recent);
  assert.equal((await s.jobs("ghost")).length, 1);
});

Deno.test("metrics and doctor tell of failed jobs and of an old backlog", async () => {
  const { db, s } = shared;
  const released = Promise.withResolvers();
  using inbox = startInbox(() => released.promise);
  await s.deploy("slow", inbox.code, { concurrency: 1 });
  for (const n of [1, 2, 3]) {
    await s.enqueue("slow", n, { runAt: new Date(Date.now() - 3_600_000) });
  }
  await s.until("slow", "running");
  const metrics = await s.metrics();
  assert.match(metrics, /^howdah_job_backlog{function="slow"} 2$/m);
  assert.match(metrics, /^howdah_job_backlog_age_seconds{function="slow"} 36\d\d/m);
  assert.match(metrics, /^howdah_job_backlog{function="tick"} 0$/m);
  assert.match(metrics, /^howdah_jobs_failed{function="ghost"} 1$/m);
  const { findings } = await s.get("/doctor");
  assert.deepEqual(findings.filter(({ check }) => check === "jobs").map(({ message }) => message), [
    "ghost has 1 failed job.",
    "slow has a backlog of 2, up to 60 minutes old.",
  ]);
  released.resolve();
  await s.until("slow", "done", 3);
  assert.equal((await db.sql`select from pg_trigger where not tgisinternal`).length, 0);
});

Deno.test("howdah jobs lists, shows, adds, retries and deletes", async () => {
  const { s } = shared;
  const env = { HOWDAH_URL: s.url, RUNTIME_SECRET: SECRET };
  const jobs = async (...args) => {
    const { code, stdout, stderr } = await runCommand(["jobs", ...args], { env });
    return code === 0 ? stdout : `${code}: ${stderr}`;
  };
  assert.match(
    await jobs("--status", "failed", "--function", "ghost"),
    /^ID +FUNCTION +EVENT +STATUS +ATTEMPTS +RUN AT +ERROR\n\d+ +ghost +job +failed +1 +\S+ +There is no function ghost.\n$/,
  );
  await s.deploy("ghost", NOTHING);
  assert.equal(await jobs("retry", "--status", "failed"), "Retrying 1 job\n");
  await s.until("ghost", "done");
  const [, id] = /^Added job (\d+)\n$/.exec(
    await jobs("add", "ghost", "[1]", "--run-at", LATER.runAt),
  );
  assert.deepEqual(JSON.parse(await jobs("show", id)).data, [1]);
  assert.match(await jobs("delete"), /^1: Give a job's id/);
  assert.equal(await jobs("delete", id), "Deleted 1 job\n");
});
