import assert from "node:assert/strict";
import { brotliCompressSync, deflateSync, gzipSync } from "node:zlib";
import { waitFor } from "../support/mod.ts";
import { connectRaw, startServer, testOnEach } from "./support.ts";

const test = testOnEach({ process: {} });
const TEXT = "plain text ".repeat(20);

test("a response's body is sent once, whether it is text, bytes or a subclass's own", async (s) => {
  const code = `const kept = new Response("kept");
    class Own extends Response { get body() { return new Blob(["own"]).stream(); } }
    const responses = {
      text: () => new Response("é\\ud800"),
      json: () => Response.json("é", { status: 201 }),
      bytes: () => new Response(new TextEncoder().encode("abc").subarray(1)),
      long: () => new Response("é".repeat(2_200_000)),
      peeked: () => ((response) => (response.body, response))(new Response("peeked")),
      own: () => new Own("inherited"),
      kept: () => kept,
    };
    export default { fetch: ({ url }) => responses[url.split("?")[1]]() };`;
  await s.deploy("bodies", code);
  const expected = {
    text: "é\ufffd",
    json: '"é"',
    bytes: "bc",
    long: "é".repeat(2_200_000),
    peeked: "peeked",
    own: "own",
    kept: "kept",
  };
  for (const [name, text] of Object.entries(expected)) {
    assert.ok(await (await s.fetch(`/invoke/bodies?${name}`)).text() === text, name);
  }
  assert.equal((await s.json("GET", "/invoke/bodies?kept")).status, 500);
});

test("the copies of a request follow its signal", async (s) => {
  const code = `export default { async fetch(request) {
    const signals = [request.clone(), new Request(request), request].map(({ signal }) => signal);
    await Promise.all(signals.map((signal) => new Promise((go) => signal.onabort = go)));
    console.log(signals.map(({ reason }) => reason.name).join());
  } };`;
  await s.deploy("copies", code, { timeoutMs: 100 });
  assert.equal((await s.json("GET", "/invoke/copies")).status, 504);
  const line = Array(3).fill("TimeoutError").join();
  await waitFor(async () => (await s.lines("copies")).includes(line), "the signals");
});

test("a handler may return a stream, or anything else whose JSON would be empty", async (s) => {
  const code = `import { Readable } from "node:stream";
    const bodies = {
      bytes: () => new Blob(["a=é"]).stream(),
      text: () => ReadableStream.from(["a", "=é"]),
      async *generator() { yield "a"; await new Promise((go) => setTimeout(go, 5)); yield "=é"; },
      node: () => Readable.from([Buffer.from("a="), "é"]),
      blob: () => new Blob(["a=é"]),
      buffer: () => new TextEncoder().encode("a=é").buffer,
      form: () => new URLSearchParams({ a: "é" }),
    };
    export const handler = ({ url }) => {
      const [, name, isWrapped] = url.split("?");
      return isWrapped ? { status: 200, body: bodies[name]() } : bodies[name]();
    };`;
  await s.deploy("opaque", code);
  for (const name of ["bytes", "text", "generator", "node", "blob", "buffer", "form"]) {
    for (const query of [name, `${name}?wrapped`]) {
      const text = await (await s.fetch(`/invoke/opaque?${query}`)).text();
      assert.equal(decodeURI(text), "a=é", query);
    }
  }
});

test("the answer to HEAD has the length of the body that it leaves out", async (s) => {
  using origin = startServer(() => new Response(TEXT));
  const code = `const answers = {
      stated: () => new Response(null, { headers: { "content-length": "77" } }),
      object: () => ({ status: 200, body: null, headers: { "content-length": "78" } }),
      measured: () => new Response("four"),
      json: () => [1],
      fetched: () => fetch("${origin.url}", { method: "HEAD" }),
      endless: () => new ReadableStream({ cancel: () => console.log("cancelled") }),
    };
    export const handler = ({ url }) => answers[url.split("?")[1]]();`;
  await s.deploy("head", code);
  const lengths = { stated: 77, object: 78, measured: 4, json: 3, fetched: TEXT.length };
  for (const [name, length] of Object.entries(lengths)) {
    const { headers } = await s.fetch(`/invoke/head?${name}`, { method: "HEAD" });
    assert.equal(headers.get("content-length"), String(length), name);
  }
  assert.equal((await s.fetch("/invoke/head?endless", { method: "HEAD" })).status, 200);
  await waitFor(async () => (await s.lines("head")).includes("cancelled"));
});

test("a compressed response that is passed on can be read, however it was fetched", async (s) => {
  const packers = { gzip: gzipSync, br: brotliCompressSync, deflate: deflateSync };
  using origin = startServer(({ path }) => {
    const encoding = path.slice(1);
    return new Response(packers[encoding](TEXT), { headers: { "content-encoding": encoding } });
  });
  const code = `const ways = {
      same: (r) => r,
      clone: (r) => r.clone(),
      wrapped: (r) => new Response(r.body, r),
      buffered: async (r) => new Response(await r.arrayBuffer(), r),
    };
    Deno.serve(async (request) => {
      const [, encoding, way, asked] = new URL(request.url).pathname.split("/");
      const headers = asked ? { "accept-encoding": asked } : {};
      return ways[way](await fetch("${origin.url}/" + encoding, { headers }));
    });`;
  await s.deploy("proxy", code);
  for (const asked of ["", "identity"]) {
    for (const encoding of ["gzip", "br"]) {
      for (const way of ["same", "clone", "wrapped", "buffered"]) {
        const path = `/invoke/proxy/${encoding}/${way}/${asked}`;
        assert.equal(await (await s.fetch(path)).text(), TEXT, path);
      }
    }
    for (const encoding of Object.keys(packers)) {
      const path = `/invoke/proxy/${encoding}/same/${asked}`;
      using raw = await connectRaw(s, `GET ${path} HTTP/1.0\r\n\r\n`);
      const answer = await raw.readUntil();
      assert.ok(answer.endsWith(TEXT) && !answer.includes("content-encoding"), answer);
    }
  }
});

test("a compressed body that is not text is passed on unharmed under copied headers", async (s) => {
  const bodies = {
    binary: Buffer.concat([Buffer.from("\0asm\x01"), Buffer.alloc(300)]),
    latin1: Buffer.from("caf\xe9 au lait", "latin1"),
    archive: gzipSync(TEXT),
  };
  const packers = { gzip: gzipSync, br: brotliCompressSync };
  using origin = startServer(({ path }) => {
    const [, encoding, name] = path.split("/");
    const headers = { "content-encoding": encoding };
    return new Response(packers[encoding](bodies[name]), { headers });
  });
  const code = `Deno.serve(async (request) => {
    const { pathname, search } = new URL(request.url);
    const headers = search === "?identity" ? { "accept-encoding": "identity" } : {};
    const r = await fetch("${origin.url}" + pathname, { headers });
    return new Response(r.body, r);
  });`;
  await s.deploy("copier", code);
  const paths = Object.keys(bodies)
    .flatMap((
      name,
    ) => [`gzip/${name}`, `br/${name}`, `gzip/${name}?identity`, `br/${name}?identity`]);
  for (const path of paths) {
    const response = await s.fetch(`/invoke/copier/${path}`, {
      headers: { "accept-encoding": "identity" },
    });
    assert.equal(response.headers.get("content-encoding"), null, path);
    assert.deepEqual(Buffer.from(await response.bytes()), bodies[path.split(/[/?]/)[1]], path);
  }
});

test("a long body keeps its length if that is known, and a length that is wrong is dropped", async (s) => {
  using origin = startServer(() => new Response(new Uint8Array(3e6)));
  const code = `const answers = {
      whole: () => new Response(new Uint8Array(7e6)),
      fetched: () => fetch("${origin.url}"),
      wrong: () => new Response(ReadableStream.from(Array(30).fill(new Uint8Array(1e5))),
        { headers: { "content-length": "5" } }),
    };
    Deno.serve(({ url }) => answers[url.split("?")[1]]());`;
  await s.deploy("long", code);
  const expected = { whole: ["7000000", 7e6], fetched: ["3000000", 3e6], wrong: [null, 3e6] };
  for (const [name, lengths] of Object.entries(expected)) {
    const response = await s.fetch(`/invoke/long?${name}`);
    assert.deepEqual(
      [response.headers.get("content-length"), (await response.bytes()).length],
      lengths,
    );
  }
});
