import assert from "node:assert/strict";
import { waitFor } from "../support/mod.ts";
import { COUNTER, FORMS, startFunctions, startGate, testOnEach } from "./support.ts";

const env = { FUNCTION_MAX_WARM: 1, FUNCTION_SPARE_HOSTS: 0 };
const test = testOnEach({ process: env, thread: { ...env, FUNCTION_ISOLATION: "thread" } }, {
  slow: "thread",
});

/** Answers at once, and logs "done" when the gate has opened. */
const later = (gate, waitUntil = "ctx.waitUntil") =>
  `(_, ctx) => void ${waitUntil}(fetch("${gate.url}").then((r) => r.text()).then(() => console.log("done")))`;
const workersAre = (s, count) =>
  waitFor(async () => (await s.metrics()).includes(`\nhowdah_function_workers ${count}\n`));

test("work for waitUntil finishes through a redeploy, in every form", async (s) => {
  for (const [name, inForm] of Object.entries(FORMS)) {
    using gate = startGate();
    await s.deploy(
      "kept",
      inForm(later(gate, name === "Deno.serve" ? "EdgeRuntime.waitUntil" : undefined)),
    );
    await s.call("kept");
    await s.deploy("kept", COUNTER);
    assert.equal(await s.call("kept"), 1);
    gate.open();
    await workersAre(s, 1);
    assert.deepEqual(await s.lines("kept"), ["done"]);
    await s.remove("kept");
  }
});

test("work for waitUntil finishes through an eviction, with what it adds on the way", async (s) => {
  using gate = startGate();
  const code =
    `export default (_, { waitUntil }) => waitUntil(fetch("${gate.url}").then((r) => r.text())
    .then(() => waitUntil(new Promise((go) => setTimeout(go, 50)).then(() => { throw new Error("late"); }))));`;
  await s.deploy("evicted", code);
  await s.call("evicted");
  await s.deploy("other", COUNTER);
  assert.equal((await s.get("/scripts/evicted")).warm, false);
  gate.open();
  await workersAre(s, 1);
  assert.match(
    (await s.lines("evicted")).join("|"),
    /^Work passed to waitUntil failed: Error: late[^|]*$/,
  );
});

test("work for waitUntil that a timeout, a crash or a delete cuts off is logged", async (s) => {
  const code =
    `export default ({ exit }, ctx) => exit ? Deno.exit(1) : ctx.waitUntil(new Promise(() => {}));`;
  const cutOff = (how) =>
    waitFor(() => s.output().includes(`Work passed to waitUntil was cut off. The function ${how}`));
  await s.deploy("stuck", code, { timeoutMs: 1500 });
  await s.call("stuck");
  await s.deploy("stuck", code, { timeoutMs: null });
  await cutOff("was stopped after its timeout of 1.5s.");
  await s.call("stuck");
  await s.tryCall("stuck", { exit: true });
  await cutOff("exited with code 1.");
  await s.call("stuck");
  await s.remove("stuck");
  await cutOff("was deleted.");
});

test("other work that a redeploy cuts off is logged, and work that has ended is not", async (s) => {
  using gate = startGate();
  const leftovers = {
    "setTimeout(() => {}, 60_000)": 1,
    [`fetch("${gate.url}")`]: 1,
    "clearTimeout(setTimeout(() => {}, 60_000)); await new Promise((go) => setTimeout(go))": 0,
  };
  for (const [leftover, count] of Object.entries(leftovers)) {
    await s.deploy("loose", `export default async () => { ${leftover}; };`);
    await s.call("loose");
    await s.deploy("loose", COUNTER);
    await workersAre(s, 1);
    const lines = await s.lines("loose");
    assert.deepEqual(lines.map((line) => /cut off.*waitUntil/.test(line)), Array(count).fill(true));
    await s.remove("loose");
  }
});

test("a flood of short work for waitUntil costs no Worker, and holds up no redeploy", async (s) => {
  const code = `export default async (_, ctx) => {
    for (let n = 0; n < 30_000; n++) { ctx.waitUntil(n); for (let turn = 0; turn < 6; turn++) await 0; }
  };`;
  await s.deploy("busy", code, { timeoutMs: 600_000 });
  await s.call("busy");
  await s.deploy("busy", COUNTER);
  await workersAre(s, 1);
  assert.deepEqual(await s.lines("busy"), []);
});

for (const FUNCTION_ISOLATION of ["process", "thread"]) {
  Deno.test(`a shutdown waits for work for waitUntil, up to its timeout (${FUNCTION_ISOLATION})`, async () => {
    using gate = startGate();
    await using s = await startFunctions({ FUNCTION_ISOLATION });
    await s.deploy("finishing", FORMS.fetch(later(gate)));
    await s.deploy("stuck", "export default (_, c) => c.waitUntil(new Promise(() => {}));", {
      timeoutMs: 1500,
    });
    await Promise.all([s.call("finishing"), s.call("stuck")]);
    const exited = s.stop();
    await waitFor(() => s.output().includes("waitUntil was cut off"));
    gate.open();
    assert.equal(await exited, 0);
    assert.match(s.output(), /\bdone\b.*Stopped/s);
  });
}
