import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { createDatabase, slowUnless, waitFor } from "../support/mod.ts";
import {
  assertFails,
  COUNTER,
  FORMS,
  hostsOf,
  isRunning,
  startFunctions,
  startGate,
} from "./support.ts";

const stack = new AsyncDisposableStack();
let s;
let neighbourCalls = 0;

Deno.test.beforeAll(async () => {
  const setup = "create table note (id int primary key); insert into note values (7)";
  const database = stack.use(await createDatabase(setup));
  s = stack.use(
    await startFunctions({
      DATABASE_URL: database.url,
      FUNCTION_SPARE_HOSTS: 0,
      FUNCTION_MEMORY_MB: 64,
    }),
  );
  await s.deploy("neighbour", COUNTER);
});
Deno.test.afterAll(() => stack.disposeAsync());

/** Makes the villains' code, in the form of the test that is running. */
let inForm = FORMS.handler;

function testForms(sentence, test) {
  for (const [name, form] of Object.entries(FORMS)) {
    slowUnless(name === "handler")(`${sentence} (${name})`, async () => {
      inForm = form;
      await test();
    });
  }
}

async function assertOthersWork() {
  assert.equal(await s.call("neighbour"), ++neighbourCalls);
  const { body } = await s.json("POST", "/graphql", { query: "{ note { id } }" });
  assert.deepEqual(body, { data: { note: [{ id: 7 }] } });
}

/** Deploys a function that misbehaves on request, and otherwise names its process. */
async function deployVillain(misdeed, fields, id = "villain") {
  const code = inForm(
    `async ({ misbehave }) => { if (misbehave) { ${misdeed} } return Deno.pid; }`,
  );
  await s.deploy(id, code, fields);
  return {
    id,
    pid: await s.call(id),
    async [Symbol.asyncDispose]() {
      await s.remove(id);
      await waitFor(async () => (await hostsOf(s)).length === 1, "only the neighbour's host");
    },
  };
}

/** Checks on the rest of the service for as long as `work` takes. */
async function whileOthersWork(work) {
  let isDone = false;
  const done = Promise.allSettled([work]).then(() => isDone = true);
  while (!isDone) {
    await assertOthersWork();
    await Promise.race([done, sleep(100)]);
  }
  return await work;
}

const misbehave = () => whileOthersWork(s.tryCall("villain", { misbehave: true }));

async function assertReplaced({ id, pid }) {
  assert.notEqual(await s.call(id), pid);
  await waitFor(async () => !await isRunning(pid), "the old host to end");
  await assertOthersWork();
}

// All at once, because each holds a core until it is found out.
testForms("a loop in a call, in a timer or at the top level is ended with its host", async () => {
  const loops = {
    busy: "while (true) {}",
    microtasks: "while (true) await null;",
    logs: "while (true) console.log('x'.repeat(100));",
    timer: "setTimeout(() => { while (true) {} }, 100);",
  };
  const villains = [];
  await using _ = {
    [Symbol.asyncDispose]: () => Promise.all(villains.map((one) => one[Symbol.asyncDispose]())),
  };
  for (const [id, loop] of Object.entries(loops)) {
    villains.push(await deployVillain(loop, { timeoutMs: 1500 }, id));
  }
  await s.call("timer", { misbehave: true });
  const [loading, ...calls] = await whileOthersWork(Promise.all([
    s.tryDeploy("top-level", loops.busy, { timeoutMs: 1 }),
    ...["busy", "microtasks", "logs"].map((id) => s.tryCall(id, { misbehave: true })),
  ]));
  assertFails(loading, 400, "INVALID_CODE", /top level did not finish within 3s/);
  for (const answer of calls) {
    assertFails(answer, 504, "EXECUTION_TIMEOUT", "Execution timeout (1.5s)");
  }
  await waitFor(async () => (await hostsOf(s)).length === 1, "only the neighbour's host");
  for (const villain of villains) {
    await assertReplaced(villain);
    const last = (await s.lines(villain.id)).at(-1);
    assert.equal(last, "The function was stuck in a loop and was stopped.", villain.id);
  }
});

const BOMBS = {
  "a heap bomb": "const all = []; while (true) all.push(new Array(10_000).fill(0.5));",
  "an ArrayBuffer bomb": "const all = []; while (true) all.push(new Uint8Array(1e6).fill(1));",
  "one huge ArrayBuffer": "new Uint8Array(1e9).fill(1); await new Promise(() => {});",
};
for (const [name, misdeed] of Object.entries(BOMBS)) {
  testForms(`${name} fails its call for lack of memory, and the next call works`, async () => {
    await using villain = await deployVillain(`console.log("about to"); ${misdeed}`);
    const message = "The function ran out of memory (the limit is 64 MB).";
    assertFails(await misbehave(), 500, "OUT_OF_MEMORY", message);
    await assertReplaced(villain);
    assert.deepEqual(await s.lines("villain"), ["about to", message]);
  });
}

testForms("memoryMb gives a function the room that the default denies it", async () => {
  const misdeed =
    "globalThis.kept = Array.from({ length: 1500 }, () => new Array(10_000).fill(0.5));";
  await using villain = await deployVillain(misdeed, { memoryMb: 256 });
  assert.equal((await misbehave()).body, villain.pid);
  await s.deploy("villain", (await s.get("/scripts/villain")).code, { memoryMb: null });
  assertFails(await misbehave(), 500, "OUT_OF_MEMORY", /64 MB/);
});

testForms("garbage does not count against a function's memory", async () => {
  const misdeed = `for (let n = 0; n < 100; n++) {
    new Uint8Array(5e6).fill(1);
    JSON.parse(JSON.stringify(Array.from({ length: 5000 }, (_, id) => ({ id }))));
    await new Promise((resolve) => setTimeout(resolve));
  }`;
  await using villain = await deployVillain(misdeed);
  assert.equal((await misbehave()).body, villain.pid);
});

testForms("Deno.exit fails its call with the exit code, and the next call works", async () => {
  await using villain = await deployVillain("Deno.exit(9);");
  assertFails(await misbehave(), 500, "FUNCTION_CRASHED", "The function exited with code 9.");
  await assertReplaced(villain);
});

const REFUSED = {
  "killing its own process": [
    "Deno.kill(Deno.pid, 'SIGKILL');",
    "FUNCTION_ERROR",
    /Deno.kill is not/,
  ],
  "a flood of messages": ["while (true) postMessage('x');", "FUNCTION_ERROR", /postMessage is not/],
};
for (const [name, [misdeed, code, message]] of Object.entries(REFUSED)) {
  testForms(`${name} fails its call and does not even cost the Worker`, async () => {
    await using villain = await deployVillain(misdeed);
    assertFails(await misbehave(), 500, code, message);
    assert.equal(await s.call("villain"), villain.pid);
    await assertOthersWork();
  });
}

testForms("a result that is circular or too large does not cost the Worker either", async () => {
  const isHandler = inForm === FORMS.handler;
  {
    await using villain = await deployVillain("const a = []; a.push(a); return a;");
    assertFails(
      await misbehave(),
      500,
      isHandler ? "INVALID_RESULT" : "FUNCTION_ERROR",
      /circular/,
    );
    assert.equal(await s.call("villain"), villain.pid);
  }
  await using villain = await deployVillain("return 'x'.repeat(7e6);");
  const answer = await misbehave();
  if (isHandler) assertFails(answer, 500, "RESULT_TOO_LARGE", /limit/);
  else assert.equal(answer.body.length, 7e6);
  assert.equal(await s.call("villain"), villain.pid);
});

testForms("a host that is killed fails its pending calls with the signal", async () => {
  using gate = startGate();
  await using villain = await deployVillain(`await fetch("${gate.url}");`);
  const pending = [misbehave(), s.tryCall("villain", { misbehave: true })];
  await waitFor(() => gate.requests.length === 2);
  Deno.kill(villain.pid, "SIGKILL");
  for (const answer of await Promise.all(pending)) {
    assertFails(answer, 500, "FUNCTION_CRASHED", "The function was killed by SIGKILL.");
  }
  await assertReplaced(villain);
});

testForms("delete ends a Worker at once, even in a busy loop", async () => {
  const code = inForm("() => { console.log(Deno.pid); while (true) {} }");
  await s.deploy("spinner", code, { timeoutMs: 600_000 });
  const spinning = s.tryCall("spinner");
  const pid = Number(await waitFor(async () => (await s.lines("spinner"))[0]));
  await s.remove("spinner");
  assertFails(await spinning, 503, "FUNCTION_STOPPED", "The function was deleted.");
  await waitFor(async () => !await isRunning(pid), "the host to end");
});

testForms("repeated crashes back off, until a new version is deployed", async () => {
  await using _villain = await deployVillain("Deno.exit(1);");
  const answers = [];
  while (answers.length < 12 && answers.at(-1)?.status !== 503) {
    answers.push(await s.tryCall("villain", { misbehave: true }));
  }
  assert.deepEqual(answers.slice(0, 4).map(({ status }) => status), [500, 500, 500, 500]);
  const message =
    /crashed \d+ times in a row and restarts in \d+s\. The function exited with code 1/;
  assertFails(answers.at(-1), 503, "FUNCTION_BACKING_OFF", message);
  assert.match(
    await s.metrics(),
    /howdah_function_crashes_total\{function="villain",cause="exit"\} \d/,
  );
  await s.deploy("villain", COUNTER);
  assert.equal(await s.call("villain"), 1);
});

testForms(
  "a host has no npm package, and none of Deno's own modules that reach the system",
  async () => {
    const importing = (name) => `import * as m from "${name}"; export default () => m;`;
    const answer = await s.tryDeploy("importer", importing("npm:pluralize"));
    assertFails(answer, 400, "INVALID_CODE", /only node: modules/);
    // The Worker leaves the imports of a bundle alone, and loads a long one in another way.
    for (const padding of ["", "/".repeat(300_000)]) {
      for (const name of ["node:fs", "worker_threads", "node:worker_threads", "node:net"]) {
        const code = `// Bundled by howdah deploy.${padding}\n${importing(name)}`;
        const refusal = new RegExp(`${name} is not available to functions`);
        assertFails(await s.tryDeploy("importer", code), 400, "INVALID_CODE", refusal);
      }
    }
    await using _villain = await deployVillain(
      "(await import('node:' + 'child_process')).spawn('true');",
    );
    assertFails(await misbehave(), 500, "FUNCTION_ERROR", /child_process.spawn is not available/);
  },
);

testForms("a host has none of the service's environment and nowhere to write", async () => {
  const misdeed = "await import('data:application/typescript,export const a: number = 1');";
  await using villain = await deployVillain(misdeed);
  assert.equal((await misbehave()).status, 200);
  const environment = Deno.build.os === "darwin" ? ["-Eww"] : ["eww"];
  const args = [...environment, "-o", "command=", "-p", String(villain.pid)];
  const shown = new TextDecoder().decode((await new Deno.Command("ps", { args }).output()).stdout);
  assert.match(shown, /DENO_DIR=\/dev\/null\s/);
  assert.doesNotMatch(shown, /DATABASE_URL|PATH=|HOME=|--allow-write/);
});
