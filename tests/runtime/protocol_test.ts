import assert from "node:assert/strict";
import fc from "fast-check";
import { CallScope } from "../../runtime/database/call_scope.ts";
import { Operations } from "../../runtime/database/operations.ts";
import { Instance } from "../../runtime/supervisor/instance.ts";
import { Link } from "../../runtime/supervisor/link.ts";
import { BodyReceiver, BodySender, WINDOW_BYTES } from "../../runtime/sandbox/body_flow.ts";
import { FrameReader, FrameWriter, Kind } from "../../runtime/sandbox/protocol.ts";
import { waitFor } from "../support/mod.ts";

Deno.test("frames survive being cut anywhere", () => {
  const frame = fc.record({
    kind: fc.constantFrom(...Object.values(Kind)),
    id: fc.nat(0x3fffffff),
    head: fc.string({ unit: "binary" }),
    body: fc.oneof(fc.uint8Array(), fc.nat(40_000).map((size) => "é".repeat(size))),
  });
  const cuts = fc.array(
    fc.oneof(fc.integer({ min: 1, max: 20 }), fc.integer({ min: 1, max: 70_000 })),
  );
  fc.assert(
    fc.property(fc.array(frame), cuts, (frames, sizes) => {
      const writer = new FrameWriter();
      for (const { kind, id, head, body } of frames) writer.add(kind, id, `[${head}`, body);
      const bytes = writer.take();
      const reader = new FrameReader(Infinity);
      let at = 0;
      const read = [...sizes, bytes.length].flatMap((n) => reader.push(bytes.slice(at, at += n)));
      assert.deepEqual(
        read,
        frames.map((f) => ({
          ...f,
          head: `[${f.head}`,
          body: new Uint8Array(Buffer.from(f.body)),
        })),
      );
    }),
    { seed: 1, numRuns: 200 },
  );
});

/** An instance whose host is the test, and which has been sent its code. */
async function loading(timeoutMs) {
  let events;
  const host = { stopped: false, lines: [], frames: [] };
  const reader = new FrameReader(Infinity);
  const link = new Link((_, given) => {
    events = given;
    return {
      send: (bytes) => (host.frames.push(...reader.push(bytes)), host.taken),
      started() {},
      stop: () => Promise.resolve(host.stopped = true),
    };
  });
  host.write = (bytes) => events.onBytes(bytes);
  host.say = (...frame) => {
    const writer = new FrameWriter();
    writer.add(...frame);
    host.write(writer.take());
  };
  const instance = new Instance(link, { timeoutMs, maxStreamMs: 60_000, maxBodyMb: 100 }, {
    locate: (text) => text,
    onLog: (_, line) => host.lines.push(line),
    onCrash() {},
  });
  host.say(Kind.started, 0);
  const loaded = instance.load({ id: "liar", secrets: {} }, "");
  await link.started;
  return { host, instance, loaded };
}

/** One with a call in flight. Its id is 2, after the load's. */
async function withLyingHost() {
  const { host, instance, loaded } = await loading(30_000);
  host.say(Kind.result, 1);
  await loaded;
  host.call = instance.call({ head: { requestId: "r" }, body: new Uint8Array() });
  return Object.assign(host, { [Symbol.dispose]: () => instance.stop(new Error("over")) });
}

Deno.test("code gets 30 seconds to load, even where a call gets an hour", async () => {
  const real = setTimeout;
  using _ = { [Symbol.dispose]: () => globalThis.setTimeout = real };
  globalThis.setTimeout = (callback, _ms, ...rest) => real(callback, 0, ...rest);
  const { host, loaded } = await loading(3_600_000);
  await assert.rejects(loaded, { code: "INVALID_CODE", message: /did not finish within 30s/ });
  assert.ok(host.stopped);
});

Deno.test("a host that announces an oversized frame is ended before it is read", async () => {
  using host = await withLyingHost();
  host.write(new Uint8Array(16).fill(255));
  await assert.rejects(host.call, { message: "The function sent a message that is too large." });
  assert.ok(host.stopped);
});

Deno.test("a host that sends an unknown kind of frame is ended", async () => {
  using host = await withLyingHost();
  host.say(99, 2);
  await assert.rejects(host.call, { code: "FUNCTION_CRASHED", message: /unknown kind/ });
  assert.ok(host.stopped);
});

Deno.test("a host that floods the service with logs, pongs or stray replies is ended", async () => {
  for (const kind of [Kind.log, Kind.pong, Kind.result]) {
    using host = await withLyingHost();
    for (let sent = 0; sent < 500_000 && !host.stopped; sent++) host.say(kind, 7, "info", "x");
    await assert.rejects(host.call, { message: "The function sent too many messages." });
  }
});

Deno.test("a host cannot choose an error's status, send a bad header or log a long line", async () => {
  const lies = [
    [Kind.failure, "DATABASE_UNAVAILABLE", "FUNCTION_ERROR"],
    [Kind.failure, "constructor", "FUNCTION_ERROR"],
    [Kind.response, "not JSON", "INVALID_RESULT"],
    [Kind.response, '{"status":101,"headers":[]}', "INVALID_RESULT"],
    [Kind.response, '{"status":200,"headers":[["a","b\\r\\nc: d"]]}', "INVALID_RESULT"],
  ];
  for (const [kind, head, code] of lies) {
    using host = await withLyingHost();
    host.say(Kind.log, 0, "info", "x".repeat(100_000));
    host.say(kind, 2, head, "message");
    await assert.rejects(host.call, { code, status: 500 });
    assert.equal(Buffer.byteLength(host.lines[0]), 4096);
  }
});

/** One whose call, with the id 2, came over HTTP. */
async function withHttpCall(body = new Uint8Array()) {
  const { host, instance, loaded } = await loading(30_000);
  host.say(Kind.result, 1, "", "request");
  await loaded;
  const client = { isAdmin: true, request: new Request("http://localhost/") };
  host.call = instance.call({ head: { requestId: "r" }, body, client });
  return Object.assign(host, { [Symbol.dispose]: () => instance.stop(new Error("over")) });
}

const STREAM_HEAD = '{"status":200,"headers":[]}';

Deno.test("a host that streams past its credit is ended, whatever the size of its chunks", async () => {
  for (const size of [0, 1, 60_000]) {
    using host = await withHttpCall();
    host.say(Kind.stream, 2, STREAM_HEAD);
    const { body, ended } = await host.call;
    let count = 0;
    for (; count < 5000 && !host.stopped; count++) {
      host.say(Kind.chunk, 2, "", new Uint8Array(size));
    }
    assert.ok(host.stopped && (count - 1) * size <= WINDOW_BYTES, `${count} chunks of ${size}`);
    assert.equal((await ended).message, "The function sent more than its caller had room for.");
    await assert.rejects(Array.fromAsync(body));
  }
});

Deno.test("a host that goes on streaming after a hang-up is ended", async () => {
  using host = await withHttpCall();
  host.say(Kind.stream, 2, STREAM_HEAD);
  await (await host.call).body.cancel();
  for (let sent = 0; sent < 500_000 && !host.stopped; sent++) host.say(Kind.chunk, 2, "", "x");
  assert.ok(host.stopped);
});

Deno.test("a stream that is longer or shorter than its head says is cut", async () => {
  for (const text of ["ab", "abcd"]) {
    using host = await withHttpCall();
    host.say(Kind.stream, 2, '{"status":200,"headers":[],"length":3}');
    host.say(Kind.chunk, 2, "", text);
    host.say(Kind.end, 2);
    const { body, ended } = await host.call;
    assert.match((await ended).message, /not as long as its Content-Length/);
    await assert.rejects(Array.fromAsync(body));
  }
});

Deno.test("a host that grants credit but takes no bytes is sent one chunk of an upload", async () => {
  let pulls = 0;
  const pull = (controller) => (pulls++, controller.enqueue(new Uint8Array(1000)));
  const body = new ReadableStream({ pull }, { highWaterMark: 0 });
  using host = await withHttpCall(new Request("http://localhost/", { method: "POST", body }));
  host.call.catch(() => {});
  host.taken = new Promise(() => {});
  for (let turn = 0; turn < 20; turn++) {
    host.say(Kind.credit, 2, String(WINDOW_BYTES));
    await new Promise(setImmediate);
  }
  assert.equal(pulls, 1);
});

Deno.test("a body arrives whole through any chunks and reads, within the window", async () => {
  const size = fc.oneof(fc.nat(3), fc.nat(400_000));
  await fc.assert(
    fc.asyncProperty(fc.array(size), fc.constantFrom(0, WINDOW_BYTES), async (sizes, credit) => {
      const chunks = sizes.map((size, n) => new Uint8Array(size).fill(n));
      const expected = Buffer.concat(chunks);
      const sender = new BodySender(credit);
      const receiver = new BodyReceiver(credit, { onGrant: (n) => assert.ok(sender.grant(n)) });
      const [, read] = await Promise.all([
        sender.pump(
          () => Promise.resolve(chunks.shift()),
          (chunk) => assert.ok(receiver.push(chunk)),
        )
          .then(() => receiver.end()),
        Array.fromAsync(receiver.stream),
      ]);
      assert.ok(Buffer.concat(read).equals(expected));
    }),
    { seed: 1, numRuns: 100 },
  );
});

Deno.test("a request reaches the database only for a call in flight that was given it", async () => {
  const { host, instance, loaded } = await loading(30_000);
  host.say(Kind.result, 1);
  await loaded;
  using _ = { [Symbol.dispose]: () => instance.stop(new Error("over")) };
  const ran = [];
  const transaction = () => ({
    raw: (actor, { text }) => Promise.resolve((ran.push(`${actor.role}: ${text}`), [])),
    commit: () => Promise.resolve(),
    close: () => Promise.resolve(),
  });
  const options = {
    runAs: null,
    timeoutMs: 30_000,
    pool: { transaction },
    operations: new Operations(),
  };
  const call = (role) => {
    const call = { head: { requestId: "r" }, body: new Uint8Array(), identity: { role } };
    const reply = instance.call(call, role && new CallScope(call, options));
    reply.catch(() => {});
    return reply;
  };
  const ask = async (id, head, body = '["select", []]') => {
    host.frames.length = 0;
    host.say(Kind.request, id, head, body);
    const answer = await waitFor(
      () => host.frames.find(({ kind }) => kind > Kind.request),
      "an answer",
    );
    return JSON.parse(new TextDecoder().decode(answer.body)).code;
  };
  call(undefined);
  const ended = call("ended");
  call("ann");
  host.say(Kind.result, 3);
  await ended;
  for (const id of [0, 1, 2, 3, 5]) {
    host.say(Kind.hold, id);
    for (const stage of ["handler", "background"]) {
      assert.equal(await ask(id, `1 ${stage} sql`), "CALL_ENDED");
    }
  }
  assert.equal(await ask(4, "1 background sql"), "CALL_ENDED");
  for (
    const body of [
      "",
      "null",
      '["select"]',
      '["select", [1]]',
      '["select", [{"text": "", "oid": 26}]]',
    ]
  ) {
    assert.equal(await ask(4, "1 handler sql", body), "INVALID_REQUEST");
  }
  assert.equal(await ask(4, "1 handler constructor"), "NOT_AVAILABLE");
  assert.equal(await ask(4, "1 handler sql"), undefined);
  assert.deepEqual(ran, ["ann: select"]);
});
