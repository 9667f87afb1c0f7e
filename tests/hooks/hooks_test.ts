import assert from "node:assert/strict";
import { assertFails, startGate, testOnEach } from "../runtime/support.ts";
import { waitFor } from "../support/mod.ts";

const test = testOnEach({ "in memory": {}, "in PostgreSQL": { DATABASE_URL: true } });
const ECHO = "export default (data, { event }) => ({ data, event });";

/** Binds functions for the length of one test. */
async function bind(s, functions) {
  for (const [id, [code, fields]] of Object.entries(functions)) await s.deploy(id, code, fields);
  return { [Symbol.asyncDispose]: () => Promise.all(Object.keys(functions).map(s.remove)) };
}
const withoutTimes = (results) => results.map(({ durationMs: _, ...rest }) => rest);

test("an event calls the functions bound to it, with the context unchanged", async (s) => {
  await using _ = await bind(s, {
    one: [ECHO, { hookType: "pre-backup" }],
    two: [ECHO, { hookType: ["post-backup", "pre-backup"] }],
    scoped: [ECHO, { hookType: "pre-backup", projectId: "other" }],
    unbound: [ECHO, { hookType: "custom" }],
  });
  const data = { projectId: "shop", port: 5432, note: "é\0", flag: null };
  const { status, body } = await s.json("POST", "/hooks/pre-backup", data);
  const result = { data, event: "pre-backup" };
  assert.deepEqual([status, body.event], [200, "pre-backup"]);
  assert.deepEqual(
    withoutTimes(body.results),
    ["one", "two"].map((id) => ({ id, ok: true, result })),
  );
  assert.ok(body.results.every(({ durationMs }) => Number.isInteger(durationMs)));

  const called = async (event, projectId) =>
    (await s.fire(event, { projectId })).map(({ id }) => id);
  assert.deepEqual(await called("pre-backup", "other"), ["one", "scoped", "two"]);
  assert.deepEqual(await called("post-backup", "shop"), ["two"]);
  assert.deepEqual(await called("pre-provision", "shop"), []);
  await s.deploy("one", ECHO, { hookType: "custom" });
  assert.deepEqual((await s.get("/hooks")).hooks, [
    { event: "pre-backup", id: "scoped", projectId: "other" },
    { event: "pre-backup", id: "two", projectId: null },
    { event: "post-backup", id: "two", projectId: null },
  ]);
});

test("a hook that throws, hangs, spins or crashes is reported and blocks nothing", async (s) => {
  const hookType = "pre-deprovision";
  await using _ = await bind(s, {
    crashes: ["export default () => Deno.exit(1);", { hookType }],
    hangs: ["export default () => new Promise(() => {});", { hookType, timeoutMs: 200 }],
    refuses: ["export default () => ({ status: 502, body: 'no' });", { hookType }],
    spins: ["export default () => { while (true) {} };", { hookType, timeoutMs: 200 }],
    throws: ["export default () => { throw new Error('bad \\0 \\ud800'); };", { hookType }],
    works: ["export default () => 'fine';", { hookType }],
  });
  const results = await s.fire(hookType, { projectId: "troubled" });
  const error = "The function answered with status 502.";
  assert.deepEqual(withoutTimes(results), [
    { id: "crashes", ok: false, error: "The function exited with code 1." },
    { id: "hangs", ok: false, error: "Execution timeout (0.2s)" },
    { id: "refuses", ok: false, result: { status: 502, body: "no" }, error },
    { id: "spins", ok: false, error: "Execution timeout (0.2s)" },
    { id: "throws", ok: false, error: "bad \0 \uFFFD" },
    { id: "works", ok: true, result: "fine" },
  ]);
  assert.match(await s.metrics(), /hook_calls_total\{event="pre-deprovision",outcome="error"\} 5/);
  const [run] = (await s.get("/hooks/runs?projectId=troubled")).runs;
  assert.deepEqual(run.results.map(({ ok }) => ok), results.map(({ ok }) => ok));
  assert.doesNotMatch(s.output(), /cannot be stored/);
});

test("hooks run side by side, and wait=false answers before they finish", async (s) => {
  using gate = startGate();
  const hook = [`export default () => fetch("${gate.url}");`, { hookType: "post-deprovision" }];
  await using _ = await bind(s, { left: hook, right: hook });
  const { status, body } = await s.json("POST", "/hooks/post-deprovision?wait=false", {
    projectId: "later",
  });
  assert.deepEqual([status, body], [202, {
    event: "post-deprovision",
    started: ["left", "right"],
  }]);
  await waitFor(() => gate.requests.length === 2, "both hooks to be in flight");
  gate.open();
  const run = await waitFor(async () => (await s.get("/hooks/runs?projectId=later")).runs[0]);
  assert.deepEqual(withoutTimes(run.results), [{ id: "left", ok: true }, {
    id: "right",
    ok: true,
  }]);
});

test("runs are listed newest first, filtered, and without contexts or results", async (s) => {
  await using _ = await bind(s, {
    echo: [ECHO, { hookType: ["pre-provision", "post-provision"] }],
  });
  for (const event of ["pre-provision", "post-provision"]) {
    await s.fire(event, { projectId: "listed", tier: "platinum" });
    const firedAt = Date.now();
    await waitFor(() => Date.now() > firedAt);
  }
  const events = async (query) =>
    (await s.get(`/hooks/runs?projectId=listed${query}`)).runs.map(({ event }) => event);
  assert.deepEqual(await events(""), ["post-provision", "pre-provision"]);
  assert.deepEqual(await events("&limit=1"), ["post-provision"]);
  assert.deepEqual(await events("&event=pre-provision"), ["pre-provision"]);
  const { runs } = await s.get("/hooks/runs");
  assert.deepEqual(Object.keys(runs[0]), [
    "id",
    "event",
    "projectId",
    "startedAt",
    "durationMs",
    "results",
  ]);
  assert.doesNotMatch(JSON.stringify(runs), /platinum/);
});

test("an unknown event or a context without a projectId is a 400 that says so", async (s) => {
  const fire = (path, context) => s.json("POST", `/hooks/${path}`, context);
  const unknown = await fire("custom", { projectId: "p" });
  assertFails(unknown, 400, "UNKNOWN_EVENT", /^Unknown event "custom": use pre-provision, /);
  for (const context of [undefined, {}, { projectId: "" }, { projectId: 7 }, [], null]) {
    assertFails(await fire("pre-backup", context), 400, "INVALID_REQUEST", /projectId/);
  }
  assertFails(
    await fire("pre-backup?wait=no", { projectId: "p" }),
    400,
    "INVALID_REQUEST",
    /^wait/,
  );
  const malformed = await s.fetch("/hooks/pre-backup", {
    method: "POST",
    body: '{"password": x1}',
  });
  const { code, error } = await malformed.json();
  assert.deepEqual([malformed.status, code, error.includes("x1")], [400, "MALFORMED_JSON", false]);
});

test("only the last 1000 runs are kept", async (s) => {
  if (s.database) {
    await s.database.sql`
      insert into howdah.hook_run
      select gen_random_uuid(), 'pre-backup', 'old', now() - n * interval '1 hour', 0, '[]'
      from generate_series(1, 1200) n`;
  } else for (let n = 0; n < 1000; n++) await s.fire("pre-backup", { projectId: "old" });
  await s.fire("pre-backup", { projectId: "newest" });
  const count = async (id) => (await s.get(`/hooks/runs?limit=1000&projectId=${id}`)).runs.length;
  assert.equal(await count("newest"), 1);
  assert.ok(await count("old") < 1000 && await count("old") > 900);
});
