import assert from "node:assert/strict";
import { createDatabase, waitFor } from "../support/mod.ts";
import { COUNTER, isRunning, startFunctions, startServer } from "./support.ts";

const stack = new AsyncDisposableStack();
let a, b, env;
const returning = (n) => `export default () => ${n};`;

Deno.test.beforeAll(async () => {
  env = { DATABASE_URL: stack.use(await createDatabase()).url, RUNTIME_SECRET: "shared" };
  const start = async () => stack.use(await startFunctions(env));
  [a, b] = await Promise.all([start(), start()]);
});
Deno.test.afterAll(() => stack.disposeAsync());

Deno.test("a deploy, redeploy, rollback or delete on one replica holds on the other at once", async () => {
  await a.deploy("shared", "export default (_, c) => c.secrets.KEY;", {
    secrets: { KEY: "value" },
  });
  assert.equal(await b.call("shared"), "value");
  for (let n = 2; n <= 9; n++) {
    const [here, there] = n % 2 === 0 ? [a, b] : [b, a];
    assert.equal((await here.deploy("shared", returning(n))).version, n);
    assert.equal(await there.call("shared"), n);
  }
  await a.json("POST", "/scripts/shared/rollback", { version: 4 });
  assert.equal(await b.call("shared"), 4);
  await a.deploy("shared", returning("Deno.pid"));
  const host = await b.call("shared");
  await a.remove("shared");
  assert.equal((await b.tryCall("shared")).status, 404);
  await waitFor(async () => !await isRunning(host), "the other replica's host to end");
});

Deno.test("the same deploy on the other replica changes nothing on either", async () => {
  await a.deploy("same", COUNTER, { secrets: { KEY: "value" } });
  assert.equal(await a.call("same"), 1);
  assert.equal((await b.deploy("same", COUNTER, { secrets: { KEY: "value" } })).version, 1);
  assert.equal(await a.call("same"), 2);
});

Deno.test("deploys that race on two replicas lose no field and agree on the winner", async () => {
  const [first, second] = await Promise.all([
    a.deploy("race", returning(1), { timeoutMs: 20_000 }),
    b.deploy("race", returning(2), { projectId: "p" }),
  ]);
  assert.deepEqual([first.version, second.version].sort(), [1, 2]);
  for (const replica of [a, b]) {
    assert.equal(await replica.call("race"), first.version === 2 ? 1 : 2);
    const { timeoutMs, projectId } = await replica.get("/scripts/race");
    assert.deepEqual([timeoutMs, projectId], [20_000, "p"]);
  }
});

Deno.test("a schedule fires once across two replicas", async () => {
  using server = startServer();
  const code = `export default ({ scheduledAt }) => fetch("${server.url}/" + scheduledAt);`;
  await a.deploy("tick", code, { schedule: "* * * * * *" });
  assert.equal((await b.get("/scripts/tick")).schedule, "* * * * * *");
  await waitFor(() => server.requests.length >= 4);
  await b.remove("tick");
  const ticks = server.requests.map(({ path }) => path);
  assert.deepEqual(ticks, [...new Set(ticks)]);
});

Deno.test("a hook bound on one replica fires on the other, and both list the run", async () => {
  await a.deploy("bound", returning(1), { hookType: "pre-provision" });
  assert.equal((await b.fire("pre-provision", { projectId: "p" }))[0].id, "bound");
  await waitFor(async () => (await a.get("/hooks/runs")).runs.length === 1);
});

Deno.test("a replica that gets no notifications finds new functions at once, and changes soon", async () => {
  await using deaf = await startFunctions({ ...env, DATABASE_POOLER: true });
  await a.deploy("polled", returning(1));
  assert.equal(await deaf.call("polled"), 1);
  await a.deploy("polled", returning(2));
  await waitFor(async () => await deaf.call("polled") === 2);
});

Deno.test("a replica that has died fails no deploy", async () => {
  await b.stop("SIGKILL");
  await a.deploy("survivor", returning(1));
  assert.equal(await a.call("survivor"), 1);
});
