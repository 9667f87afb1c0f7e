import assert from "node:assert/strict";
import { startService, tempDirectory, waitFor } from "../support/mod.ts";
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

Deno.test("past FUNCTION_MAX_WARM the idle Worker used longest ago stops until its next call", async () => {
  using gate = startGate();
  await using s = await startFunctions({ FUNCTION_MAX_WARM: 2, FUNCTION_SPARE_HOSTS: 0 });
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

Deno.test("calls past the queue limit, in number or in bytes, get a 429", async () => {
  using gate = startGate();
  await using s = await startFunctions({ FUNCTION_MAX_PENDING: 3 });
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

Deno.test("a temporary folder that cannot be written fails deploys with the cause", async () => {
  await using s = await startFunctions({ TMPDIR: "/dev/null/absent" });
  const answer = await s.tryDeploy("a", COUNTER);
  assertFails(answer, 503, "HOST_UNAVAILABLE", /could not start: .*directory/);
});

Deno.test("cold functions that are all called at once start a few at a time", async () => {
  await using s = await startFunctions({ FUNCTION_MAX_WARM: 1, FUNCTION_SPARE_HOSTS: 0 });
  const ids = Array.from({ length: 16 }, (_, n) => `f${n}`);
  let answers;
  const answered = Promise.all(ids.map((id) => s.tryDeploy(id, COUNTER))).then((all) =>
    answers = all
  );
  let most = 0;
  while (answers === undefined) most = Math.max(most, (await hostsOf(s)).length);
  await answered;
  assert.deepEqual(answers.map(({ status }) => status), ids.map(() => 201));
  assert.ok(most < 14, `${most} hosts at once`);
});

Deno.test("hosts start under a temporary folder that is relative, linked and oddly named", async () => {
  await using folder = await tempDirectory();
  await Deno.mkdir(`${folder.path}/a, b%20#é`);
  await Deno.symlink(`${folder.path}/a, b%20#é`, `${folder.path}/link`);
  await using s = await startService({ TMPDIR: "link" }, { cwd: folder.path });
  assert.equal((await s.json("POST", "/deploy", { id: "a", code: COUNTER })).status, 201);
  assert.equal((await s.json("POST", "/invoke/a", {})).body, 1);
});
