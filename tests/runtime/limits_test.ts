import assert from "node:assert/strict";
import { ROOT, spawnProgram, waitFor, whenServing } from "../support/mod.ts";
import { assertFails, COUNTER, hostsOf, startFunctions, startGate, testOnEach } from "./support.ts";

const waitingOn = (gate) => `export default () => fetch("${gate.url}").then((r) => r.text());`;

testOnEach({
  "in memory": { FUNCTION_MAX_COUNT: 2 },
  "in PostgreSQL": { FUNCTION_MAX_COUNT: 2, DATABASE_URL: true },
})("no more functions than the limit are accepted, even all at once", async (s) => {
  const answers = await Promise.all(["a", "b", "c", "d"].map((id) => s.tryDeploy(id, COUNTER)));
  assert.deepEqual(answers.map(({ status }) => status).sort(), [201, 201, 409, 409]);
  assertFails(await s.tryDeploy("e", COUNTER), 409, "TOO_MANY_FUNCTIONS", /limit of 2 functions/);
  const { id } = answers.find(({ status }) => status === 201).body;
  assert.equal((await s.deploy(id, `${COUNTER} `)).version, 2);
  await s.remove(id);
  await s.deploy("e", COUNTER);
  await waitFor(async () => (await hostsOf(s)).length === 4, "two warm hosts and two spares");
});

const test = testOnEach({
  tight: { FUNCTION_MAX_WARM: 2, FUNCTION_MAX_PENDING: 3, FUNCTION_SPARE_HOSTS: 0 },
});

test("past FUNCTION_MAX_WARM the idle Worker used longest ago stops until its next call", async (s) => {
  using gate = startGate();
  const warm = async () => (await s.get("/scripts")).scripts.filter((f) => f.warm).map((f) => f.id);
  await s.deploy("a", COUNTER);
  await s.deploy("b", COUNTER);
  assert.deepEqual([await s.call("b"), await s.call("a")], [1, 1]);
  await s.deploy("c", COUNTER);
  assert.deepEqual(await warm(), ["a", "c"]);
  assert.deepEqual([await s.call("a"), await s.call("b")], [2, 1]);
  assert.deepEqual(await warm(), ["a", "b"]);

  for (const id of ["a", "b", "c"]) await s.deploy(id, waitingOn(gate));
  const busy = ["a", "b", "c"].map((id) => s.call(id));
  await waitFor(() => gate.requests.length === 3);
  assert.deepEqual(await warm(), ["a", "b", "c"]);
  gate.open();
  assert.deepEqual(await Promise.all(busy), ["open", "open", "open"]);
  await waitFor(async () => (await hostsOf(s)).length === 2);
});

test("calls past the queue limit, in number or in bytes, get a 429", async (s) => {
  using gate = startGate();
  await s.deploy("queue", waitingOn(gate), { memoryMb: 32 });
  await s.deploy("other", COUNTER);
  const large = "x".repeat(5_000_000);
  const admitted = [s.call("queue", large)];
  await waitFor(() => gate.requests.length === 1);
  assertFails(await s.tryCall("queue", large), 429, "TOO_MANY_CALLS", /8 MB of request bodies/);
  admitted.push(s.call("queue"), s.call("queue"));
  await waitFor(() => gate.requests.length === 3);
  assertFails(await s.tryCall("queue"), 429, "TOO_MANY_CALLS", /limit of 3 calls/);
  assert.equal(await s.call("other"), 1);
  gate.open();
  await Promise.all(admitted);
  assert.equal(await s.call("queue", large), "open");
});

Deno.test("a deploy takes the spare host, and one that has died is passed over", async () => {
  await using s = await startFunctions({ FUNCTION_SPARE_HOSTS: 1, FUNCTION_TIMEOUT_MS: 1500 });
  const code = "export default ({ wait }) => wait ? new Promise(() => {}) : Deno.pid;";
  const [spare] = await hostsOf(s);
  await s.deploy("first", code);
  assert.equal(await s.call("first"), spare);

  const next = await waitFor(async () => (await hostsOf(s)).find((pid) => pid !== spare));
  Deno.kill(next, "SIGKILL");
  await waitFor(async () => /^howdah_function_workers 1$/m.test(await s.metrics()));
  await s.deploy("second", code);
  const answer = await s.tryCall("second", { wait: true });
  assertFails(answer, 504, "EXECUTION_TIMEOUT", "Execution timeout (1.5s)");
});

Deno.test("a service that may not start a host fails deploys with the cause", async () => {
  const deno = ["run", "--allow-all", "--deny-run", `--config=${ROOT}/deno.json`];
  const env = { PORT: 0, HOST: "127.0.0.1" };
  await using s = await whenServing(
    spawnProgram(Deno.execPath(), [...deno, `${ROOT}/main.ts`, "serve"], { env }),
  );
  const answer = await s.json("POST", "/deploy", { id: "a", code: COUNTER });
  assertFails(answer, 503, "HOST_UNAVAILABLE", /could not start: Requires run access/);
});

test("cold functions that are all wanted at once start a few at a time", async (s) => {
  const ids = Array.from({ length: 16 }, (_, n) => `f${n}`);
  let answers;
  const answered = Promise.all(ids.map((id) => s.tryDeploy(id, COUNTER))).then((all) =>
    answers = all
  );
  let most = 0;
  await waitFor(async () => {
    most = Math.max(most, (await hostsOf(s)).length);
    return answers;
  });
  await answered;
  assert.deepEqual(answers.map(({ status }) => status), ids.map(() => 201));
  assert.ok(most < ids.length, `${most} hosts at once`);
});
