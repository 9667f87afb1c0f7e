import assert from "node:assert/strict";
import { createHash, randomBytes } from "node:crypto";
import { waitFor } from "../support/mod.ts";
import { assertFails, connectRaw, startFunctions, startGate, testOnEach } from "./support.ts";

const env = { FUNCTION_MAX_BODY_MB: 12, FUNCTION_SPARE_HOSTS: 0 };
const test = testOnEach({ process: env, thread: { ...env, FUNCTION_ISOLATION: "thread" } }, {
  slow: "thread",
});
const MIB = 1024 * 1024;

/** `/ticks` streams a dot now and then, `/flood` as fast as it may, and `/` shows the counts. */
const PRODUCER = `const counts = { open: 0, cancelled: 0, aborted: 0, bytes: 0 };
  Deno.serve(({ url, signal }) => {
    if (url.endsWith("/")) return Response.json(counts);
    let timer;
    counts.open++;
    signal.onabort = () => counts.aborted++;
    return new Response(new ReadableStream({
      start(c) { if (url.endsWith("ticks")) timer = setInterval(() => c.enqueue(Uint8Array.of(46)), 10); },
      pull(c) { if (!timer) c.enqueue(new Uint8Array(65536)), counts.bytes += 65536; },
      cancel() { clearInterval(timer); counts.open--; counts.cancelled++; },
    }));
  });`;
const ECHO = "Deno.serve((request) => new Response(request.body));";

const open = async (s, path, init) => (await s.fetch(path, init)).body.getReader();
const readToEnd = async (reader) => {
  while (!(await reader.read()).done);
};
const isIdle = async (s) => /^howdah_function_calls_in_flight 0$/m.test(await s.metrics());
const post = async (s, id, body) => {
  const response = await s.fetch(`/invoke/${id}`, { method: "POST", body });
  return { status: response.status, body: await response.json() };
};

/** The value of `read` once it has stayed the same over several calls of the function. */
async function whenSteady(read) {
  const seen = [];
  await waitFor(async () => seen.push(await read()) > 6 && seen.at(-7) === seen.at(-1));
  return seen.at(-1);
}

test("each chunk arrives as it is made, also past the timeout, and a hang-up cancels the producer", async (s) => {
  await s.deploy("ticks", PRODUCER, { timeoutMs: 1000 });
  const reader = await open(s, "/invoke/ticks/ticks");
  for (let dots = 0; dots < 120;) dots += (await reader.read()).value.length;
  await reader.cancel();
  await waitFor(async () => (await s.call("ticks")).open === 0);
  assert.deepEqual(await s.call("ticks"), { open: 0, cancelled: 1, aborted: 1, bytes: 0 });
  assert.deepEqual(await s.lines("ticks"), []);
});

test("a producer waits for a reader that has stopped, and other calls do not", async (s) => {
  await s.deploy("flood", PRODUCER);
  const reader = await open(s, "/invoke/flood/flood");
  const stalledAt = await whenSteady(async () => (await s.call("flood")).bytes);
  // Most of it is in the buffers of the two sockets.
  assert.ok(stalledAt < 32 * MIB, `${stalledAt} bytes were produced`);
  for (let read = 0; read < stalledAt + MIB;) read += (await reader.read()).value.length;
  await reader.cancel();
  await waitFor(() => isIdle(s));
});

test("an upload of 10 MB streams in whole, with or without a length", async (s) => {
  const code = `import { createHash } from "node:crypto";
    export default { async fetch({ body }) {
      const hash = createHash("sha256");
      for await (const chunk of body) hash.update(new Uint8Array(chunk.buffer));
      return Response.json(hash.digest("hex"));
    } };`;
  await s.deploy("hash", code);
  const bytes = randomBytes(10e6);
  for (const body of [bytes, new Blob([bytes]).stream()]) {
    assert.equal(
      (await post(s, "hash", body)).body,
      createHash("sha256").update(bytes).digest("hex"),
    );
  }
});

test("a request and its response stream at the same time", async (s) => {
  await s.deploy("echo", ECHO);
  const head =
    "POST /invoke/echo HTTP/1.1\r\nhost: localhost\r\ntransfer-encoding: chunked\r\n\r\n";
  using raw = await connectRaw(s, head);
  for (const word of ["first", "again"]) {
    await raw.write(`5\r\n${word}\r\n`);
    assert.match(await raw.readUntil(new RegExp(word)), new RegExp(word));
  }
  await raw.write("0\r\n\r\n");
  assert.match(await raw.readUntil(/\r\n0\r\n\r\n$/), /\r\n0\r\n\r\n$/);
  const bytes = randomBytes(5e6);
  const echoed = await s.fetch("/invoke/echo", { method: "POST", body: bytes });
  assert.ok(bytes.equals(await echoed.bytes()));
});

test("an upload waits for a function that does not read, which can still answer", async (s) => {
  using gate = startGate();
  const code = `Deno.serve(async ({ body }) => {
    await body.getReader().read();
    await fetch("${gate.url}");
    return Response.json("enough");
  });`;
  await s.deploy("sipping", code);
  let sent = 0;
  const pull = (controller) => (sent += 65536, controller.enqueue(new Uint8Array(65536)));
  const answer = post(s, "sipping", new ReadableStream({ pull }));
  await waitFor(() => gate.requests.length === 1);
  await whenSteady(() => sent);
  gate.open();
  assert.deepEqual(await answer, { status: 200, body: "enough" });
});

test("a body past its limit is a 413 that names the limit", async (s) => {
  await s.deploy("sink", "Deno.serve(async (r) => Response.json((await r.bytes()).length));");
  await s.deploy("plain", "export default ({ body }) => body.length;");
  const both = (size) => [new Uint8Array(size), new Blob([new Uint8Array(size)]).stream()];
  for (const body of both(12 * MIB + 1)) {
    const message = "The request body is larger than the limit of 12 MB (FUNCTION_MAX_BODY_MB).";
    assertFails(await post(s, "sink", body), 413, "BODY_TOO_LARGE", message);
  }
  for (const body of both(12 * MIB)) assert.equal((await post(s, "sink", body)).body, 12 * MIB);
  for (const body of both(6 * MIB + 1)) {
    assertFails(await post(s, "plain", body), 413, "BODY_TOO_LARGE", /6291456 bytes/);
  }
});

test("a handler reads a body that is too long for its data from ctx.request", async (s) => {
  const code = `export async function handler(data, { request }) {
    if (data.url.endsWith("length")) return data.body.length;
    if (data.url.endsWith("echo")) return data;
    return new Uint8Array(await crypto.subtle.digest("SHA-256", await request.bytes())).toHex();
  }`;
  await s.deploy("either", code);
  await s.deploy("released", "export const handler = (data, ctx) => 'ran';");
  const both = (bytes) => [bytes, new Blob([bytes]).stream()];
  const long = randomBytes(10 * MIB);
  for (const body of both(long)) {
    const digest = createHash("sha256").update(long).digest("hex");
    assert.deepEqual(await post(s, "either", body), { status: 200, body: digest });
  }
  for (const body of both(new Uint8Array(6 * MIB))) {
    assert.equal((await post(s, "either/length", body)).body, 6 * MIB);
  }
  for (const path of ["either/length", "either/echo", "released"]) {
    for (const body of both(new Uint8Array(6 * MIB + 1))) {
      assertFails(await post(s, path, body), 413, "BODY_TOO_LARGE", /6291456 bytes/);
    }
  }
  assertFails(await s.tryCall("either", "a".repeat(6 * MIB)), 413, "BODY_TOO_LARGE", /6291456/);
  for (const body of both(new Uint8Array(12 * MIB + 1))) {
    assertFails(await post(s, "either", body), 413, "BODY_TOO_LARGE", /FUNCTION_MAX_BODY_MB/);
  }
  await waitFor(() => isIdle(s));
});

test("an upload that is broken off fails the function's read", async (s) => {
  const code = `Deno.serve(async (request) => {
    console.log("reading");
    console.log(await request.text().then(() => "whole", () => "broken"));
  });`;
  await s.deploy("broken", code);
  {
    const head =
      "POST /invoke/broken HTTP/1.1\r\nhost: localhost\r\ncontent-length: 999999\r\n\r\n";
    using _ = await connectRaw(s, `${head}part`);
    await waitFor(async () => (await s.lines("broken")).length === 1);
  }
  await waitFor(async () => (await s.lines("broken")).length === 2);
  assert.deepEqual(await s.lines("broken"), ["reading", "broken"]);
});

test("an error, an exit or a delete in mid-stream cuts the response visibly", async (s) => {
  const endings = {
    "c.error(new Error('dry'))": /was cut: dry$/,
    "c.enqueue('text')": /was cut: The response's stream must yield Uint8Arrays/,
    "Deno.exit(3)": /was cut: The function exited with code 3/,
    "": undefined,
  };
  for (const [ending, line] of Object.entries(endings)) {
    using gate = startGate();
    const code = `export default () => new Response(new ReadableStream({ async start(c) {
      c.enqueue(Uint8Array.of(1)); await fetch("${gate.url}"); ${ending};
    } }));`;
    await s.deploy("cut", code);
    const reader = await open(s, "/invoke/cut");
    assert.deepEqual((await reader.read()).value, Uint8Array.of(1));
    if (line) gate.open();
    else await s.remove("cut");
    await assert.rejects(readToEnd(reader), TypeError);
    if (line) {
      await waitFor(async () => (await s.lines("cut")).some((one) => line.test(one)), ending);
    }
  }
});

test("a stream outlasts a redeploy, on the version that it began with", async (s) => {
  await s.deploy("lasting", ECHO);
  const head =
    "POST /invoke/lasting HTTP/1.1\r\nhost: localhost\r\ntransfer-encoding: chunked\r\n\r\n";
  using raw = await connectRaw(s, head);
  await raw.readUntil(/200 OK/);
  await s.deploy("lasting", "export default () => 2;");
  assert.equal(await s.call("lasting"), 2);
  await raw.write("3\r\nold\r\n0\r\n\r\n");
  assert.match(await raw.readUntil(/\r\n0\r\n\r\n$/), /old\r\n0\r\n\r\n$/);
});

test("a hook's stream is read in full, up to the limit of a result", async (s) => {
  const code = `export default ({ count }) => new ReadableStream({ async pull(c) {
    await new Promise((go) => setTimeout(go));
    count-- ? c.enqueue("x".repeat(1e6)) : c.close();
  } });`;
  await s.deploy("hook", code, { hookType: "pre-backup" });
  const fire = async (count) => (await s.fire("pre-backup", { projectId: "p", count }))[0];
  assert.equal((await fire(2)).result.body.length, 2e6);
  assert.match((await fire(-1)).error, /limit of 6291456 bytes/);
});

test("a thousand abandoned streams leave nothing behind", async (s) => {
  await s.deploy("abandoned", PRODUCER);
  const descriptors = () => [...Deno.readDirSync(`/proc/${s.pid}/fd`)].length;
  const before = Deno.build.os === "linux" ? descriptors() : undefined;
  await Promise.all(Array.from({ length: 20 }, async (_, n) => {
    for (let round = 0; round < 50; round++) {
      const path = `/invoke/abandoned/${n % 10 ? "ticks" : "flood"}`;
      using raw = await connectRaw(s, `GET ${path} HTTP/1.1\r\nhost: localhost\r\n\r\n`);
      await raw.readUntil(/200 OK/);
    }
  }));
  await waitFor(async () => (await s.call("abandoned")).open === 0);
  assert.partialDeepStrictEqual(await s.call("abandoned"), { cancelled: 1000, aborted: 1000 });
  await waitFor(() => isIdle(s));
  if (before !== undefined) await waitFor(() => descriptors() <= before + 2);
  // A Worker that is retired says if it has anything pending, and ends only when no call is open.
  const workers = async () => /^howdah_function_workers (\d+)/m.exec(await s.metrics())[1];
  const count = await workers();
  await s.deploy("abandoned", ECHO);
  await waitFor(async () => await workers() === count);
  assert.deepEqual(await s.lines("abandoned"), []);
});

for (const FUNCTION_ISOLATION of ["process", "thread"]) {
  Deno.test(`FUNCTION_MAX_STREAM_MS cuts a stream, read or not (${FUNCTION_ISOLATION})`, async () => {
    await using s = await startFunctions({ FUNCTION_ISOLATION, FUNCTION_MAX_STREAM_MS: 500 });
    await s.deploy("endless", PRODUCER);
    const [read, unread] = await Promise.all(
      ["ticks", "flood"].map((way) => open(s, `/invoke/endless/${way}`)),
    );
    await assert.rejects(readToEnd(read), TypeError);
    await waitFor(async () => (await s.call("endless")).cancelled === 2);
    await assert.rejects(readToEnd(unread), TypeError);
    assert.match((await s.lines("endless"))[0], /cut: .* limit of 0.5s \(FUNCTION_MAX_STREAM_MS\)/);
    assert.match(await s.metrics(), /function="endless",outcome="timeout"\} 2/);
  });
}

Deno.test("an open stream is a call in flight, which keeps its Worker and counts to the limit", async () => {
  await using s = await startFunctions({ FUNCTION_MAX_WARM: 1, FUNCTION_MAX_PENDING: 1 });
  await s.deploy("open", PRODUCER);
  const reader = await open(s, "/invoke/open/ticks");
  assertFails(await s.tryCall("open"), 429, "TOO_MANY_CALLS", /limit of 1 calls/);
  await s.deploy("plain", "export default ({ body }) => body.length;");
  assert.deepEqual((await s.get("/scripts")).scripts.map(({ warm }) => warm), [true, false]);
  // The service learns that this one takes its body whole only once its Worker has started.
  assert.equal((await post(s, "plain", "x".repeat(1e6))).body, 1e6);
  await reader.cancel();
});

Deno.test("a shutdown cuts an endless stream in time to end cleanly", async () => {
  await using s = await startFunctions({ SHUTDOWN_TIMEOUT_MS: 4000, FUNCTION_SPARE_HOSTS: 0 });
  await s.deploy("endless", PRODUCER);
  const cut = assert.rejects(readToEnd(await open(s, "/invoke/endless/ticks")), TypeError);
  assert.equal(await s.stop(), 0);
  await cut;
  assert.match(
    s.output(),
    /was cut: The function was stopped, because the service is shutting down/,
  );
});
