import assert from "node:assert/strict";
import { createHmac } from "node:crypto";
import { waitFor } from "../support/mod.ts";
import { assertFails, connectRaw, FORMS, testOnEach } from "./support.ts";

const RUNTIME_SECRET = "administrator-secret";
const PAGE = "https://app.example";
const env = { RUNTIME_SECRET, CORS_ORIGINS: PAGE };
const test = testOnEach({ process: env, thread: { ...env, FUNCTION_ISOLATION: "thread" } }, {
  slow: "thread",
});

/** For each form, code that gives the function expression `serve` the request and the context. */
const SERVING = {
  "handler": (serve) => `export const handler = (_, ctx) => (${serve})(ctx.request, ctx);`,
  "fetch": (serve) => `export default { fetch: (request, _, ctx) => (${serve})(request, ctx) };`,
  "Deno.serve": (serve) => `Deno.serve(${serve});`,
};
const REQUEST_FORMS = [SERVING.fetch, SERVING["Deno.serve"]];
const DESCRIBE = `async (request, { event }) => Response.json({
  isRequest: request instanceof Request, method: request.method, url: request.url, event,
  headers: Object.fromEntries(request.headers), bytes: [...await request.bytes()] })`;

const json = async (s, path, init) => await (await s.fetch(path, init)).json();

test("every form gets a real Request with the exact bytes, whatever their type", async (s) => {
  const bodies = {
    "application/json": Buffer.from('\uFEFF{ "a" :1.0,\r\n"é":2 } '),
    "application/x-www-form-urlencoded": Buffer.from("a=%41+b"),
    "application/octet-stream": Buffer.from([0, 255, 192]),
  };
  for (const serving of Object.values(SERVING)) {
    await s.deploy("exact", serving(DESCRIBE));
    for (const [type, body] of Object.entries(bodies)) {
      const headers = { "content-type": type, "x-signature": "a: b\xe9" };
      assert.partialDeepStrictEqual(
        await json(s, "/invoke/exact?a", { method: "PUT", headers, body }),
        {
          isRequest: true,
          method: "PUT",
          url: `${s.url}/?a`,
          headers,
          bytes: [...body],
        },
      );
    }
  }
});

test("a handler verifies the signature of a JSON webhook, and still gets its data", async (s) => {
  const code = `import { createHmac } from "node:crypto";
    export const handler = async (data, { request, secrets }) => [data, request.headers.get("x-hmac") ===
      createHmac("sha256", secrets.KEY).update(await request.bytes()).digest("hex")];`;
  await s.deploy("signed", code, { secrets: { KEY: "key" } });
  const body = '{ "paid": 1.50 }'.padEnd(100_000);
  const hmac = createHmac("sha256", "key").update(body).digest("hex");
  const headers = { "content-type": "application/json", "x-hmac": hmac };
  const answer = await json(s, "/invoke/signed", { method: "POST", headers, body });
  assert.deepEqual(answer, [{ paid: 1.5 }, true]);
});

test("a handler has the headers however it comes by its context", async (s) => {
  const type = "request.headers.get('content-type')";
  const handlers = [
    `function (data) { return arguments[1].${type}; }`,
    `(...all) => all[1].${type}`,
    `(data, ctx = {}) => ctx.${type}`,
    `({ a }, { request }) => ${type}`,
    `((data, ctx) => ctx.${type}).bind(null)`,
    `new Proxy((data) => {}, { apply: (_, __, all) => all[1].${type} })`,
    `({ async (data, ctx) { return ctx.${type}; } }).async`,
  ];
  for (const handler of handlers) {
    await s.deploy("roundabout", `export const handler = ${handler};`);
    assert.equal(await s.call("roundabout"), "application/json", handler);
  }
});

test("the runtime's secret is in no header of the request, but a caller's own token is", async (s) => {
  for (const serving of Object.values(SERVING)) {
    await s.deploy("prying", serving(DESCRIBE), { public: true });
    const seen = async (given) => {
      const headers = { "content-type": "application/json", ...given };
      const response = await fetch(`${s.url}/invoke/prying`, { method: "POST", headers });
      return (await response.json()).headers;
    };
    const twice = { authorization: `Bearer ${RUNTIME_SECRET}`, apikey: RUNTIME_SECRET };
    for (const given of [twice, { "x-runtime-secret": RUNTIME_SECRET }]) {
      const headers = await seen(given);
      assert.ok(headers.host && !JSON.stringify(headers).includes(RUNTIME_SECRET));
    }
    const both = { "authorization": "Bearer mine", "x-runtime-secret": RUNTIME_SECRET };
    assert.equal((await seen(both)).authorization, "Bearer mine");
  }
});

test("the rest of the path reaches the function, behind its basePath", async (s) => {
  const pathOf = async (rest) => {
    const { url, headers } = await json(s, `/invoke/app${rest}`, {
      headers: { "x-forwarded-prefix": "/lie" },
    });
    assert.equal(headers["x-forwarded-prefix"], "/invoke/app");
    return url.slice(s.url.length);
  };
  const rests = ["", "/", "?q=/a", "/users/7?a=b", "/a%2Fb/%C3%A9/", "//other.test/a"];
  await s.deploy("app", SERVING.fetch(DESCRIBE));
  assert.deepEqual(await Promise.all(rests.map(pathOf)), ["/", "/", "/?q=/a", ...rests.slice(3)]);
  await s.deploy("app", SERVING.fetch(DESCRIBE), { basePath: "/app/" });
  assert.deepEqual(await Promise.all(rests.map(pathOf)), rests.map((rest) => `/app${rest}`));
  assert.equal((await fetch(`${s.url}/invoke/app/users`, { method: "HEAD" })).status, 403);
});

test("an odd request line or host gives a Request that stays under its basePath", async (s) => {
  await s.deploy("odd", SERVING.fetch(DESCRIBE), { basePath: "/base", public: true });
  const cases = [
    ["GET /invoke/odd/%2e%2e/../x", "a.test", '"method":"GET","url":"http://a.test/base/x"'],
    ["GET /invoke/%6fdd/x", "a.test:99999", '"url":"http://localhost/base/x"'],
    ["TRACE /invoke/odd", "a.test", '"method":"TRACE"'],
  ];
  for (const [line, host, expected] of cases) {
    using raw = await connectRaw(
      s,
      `${line} HTTP/1.1\r\nhost: ${host}\r\ncontent-length: 1\r\n\r\nx`,
    );
    const answer = await raw.readUntil(/\}$/);
    assert.ok(answer.includes(expected), answer);
  }
});

test("Deno.serve and a default export are understood as people write them", async (s) => {
  const ok = "(request) => new Response(request.method)";
  const codes = [
    `Deno.serve({ port: 1, onListen: ({ port }) => port }, ${ok});`,
    `Deno.serve({ handler: ${ok} });`,
    `const handler = ${ok}; Deno.serve(handler);`,
    `await Deno.serve(${ok}).finished;`,
    `Deno.serve(${ok}); for await (const _ of new ReadableStream());`,
    `new Promise((go) => setTimeout(go, 20)).then(() => Deno.serve(${ok}));`,
    `Deno.serve({ onError: (error) => new Response(error) }, ({ method }) => { throw method; });`,
    `Deno.serve((_, info) => new Response(info.remoteAddr.hostname === "127.0.0.1" && "GET"));`,
    `const handler = ${ok}; export default { fetch: handler };`,
    `export const handler = (r) => new Response(r.clone().method); export default { fetch: handler };`,
    `const handler = { fetch: ${ok} }; export default handler;`,
    `export default new class { #word = "GET"; fetch() { return new Response(this.#word); } };`,
    `export default { fetch: (r, _, ctx) => (new Proxy(ctx, {}).waitUntil(0), (${ok})(r)) };`,
  ];
  for (const code of codes) {
    await s.deploy("written", code);
    assert.equal(await (await s.fetch("/invoke/written")).text(), "GET", code);
  }
  const failing = await s.tryDeploy("written", `Deno.serve(${ok}); await 0; throw "late";`);
  assertFails(failing, 400, "INVALID_CODE", /late/);
  const twice = await s.tryDeploy("written", `Deno.serve(${ok}); Deno.serve(${ok});`);
  assertFails(twice, 400, "INVALID_CODE", /Deno.serve only once/);
  await s.deploy("written", "export default { fetch: () => ({ a: 1 }) };");
  assertFails(
    await s.tryCall("written"),
    500,
    "INVALID_RESULT",
    /must return a Response, not object/,
  );
});

test("env, Deno.env and process.env hold the secrets and nothing else, from the top level on", async (s) => {
  const secrets = { TOKEN: "sé cret", EMPTY: "" };
  const code = `const early = [Deno.env.get("TOKEN"), process.env.TOKEN];
    export default { fetch(_, env) {
      const all = [{ ...env }, Deno.env.toObject(), { ...process.env }];
      const absent = ["PATH", "RUNTIME_SECRET", "NO_COLOR", "toString"].filter((name) => Deno.env.has(name) || Deno.env.get(name));
      Deno.env.set("LATER", "1");
      return Response.json({ early, all, absent, later: process.env.LATER });
    } };`;
  await s.deploy("environment", code, { secrets });
  assert.deepEqual(await s.call("environment"), {
    early: ["sé cret", "sé cret"],
    all: [secrets, secrets, secrets],
    absent: [],
    later: "1",
  });
  for (const inForm of Object.values(FORMS)) {
    await s.deploy("bare", inForm("() => [Deno.env.toObject(), process.env]"));
    assert.deepEqual(await s.call("bare"), [{}, {}]);
  }
});

test("a hook reaches a request form as a JSON POST, and its credentials stay out of the log", async (s) => {
  const context = { projectId: "shop", password: "hunter2" };
  const serve =
    `async (request, ctx) => (console.log(await request.clone().text()), (${DESCRIBE})(request, ctx))`;
  for (const serving of REQUEST_FORMS) {
    await s.deploy("hooked", serving(serve), { hookType: "post-provision", basePath: "/hooked" });
    const [{ ok, result }] = await s.fire("post-provision", context);
    assert.deepEqual([ok, result.status], [true, 200]);
    assert.partialDeepStrictEqual(JSON.parse(result.body), {
      method: "POST",
      url: "http://localhost/hooked",
      event: "post-provision",
      headers: { "content-type": "application/json" },
      bytes: [...Buffer.from(JSON.stringify(context))],
    });
    assert.deepEqual(await s.lines("hooked"), ['{"projectId":"shop","password":"[redacted]"}']);
    await s.remove("hooked");
  }
});

test("a schedule calls scheduled where there is one, and otherwise sends a JSON POST", async (s) => {
  const fields = { schedule: "* * * * * *", secrets: { K: "v" } };
  const post = `async (request, { event }) =>
    (console.log(request.method, event, Object.keys(await request.json())[0]), new Response())`;
  const cases = {
    cron: [
      `export default { scheduled({ cron, scheduledTime }, env, ctx) {
        console.log(cron, scheduledTime % 1000, env.K, ctx.event); } };`,
      "* * * * * * 0 v schedule",
    ],
    // Like itty-router's, this object gives a function for any name.
    router: [
      `export default { __proto__: new Proxy({}, { get: () => () => {} }), 
        fetch: (r, _, ctx) => (${post})(r, ctx) };`,
      "POST schedule scheduledAt",
    ],
    refusing: ["Deno.serve(() => new Response('', { status: 404 }));", /failed: .* status 404/],
  };
  for (const [id, [code]] of Object.entries(cases)) await s.deploy(id, code, fields);
  assertFails(await s.tryCall("cron"), 500, "INVALID_RESULT", /no fetch/);
  for (const [id, [, line]] of Object.entries(cases)) {
    await waitFor(
      async () => (await s.lines(id)).some((one) => line.test?.(one) ?? one === line),
      id,
    );
    await s.remove(id);
  }
});

test("what a request form throws is logged, and a stranger gets only the request's id", async (s) => {
  for (const serving of REQUEST_FORMS) {
    await s.deploy("fragile", serving("() => { throw new Error('table users'); }"), {
      public: true,
    });
    const response = await fetch(`${s.url}/invoke/fragile`);
    const id = response.headers.get("x-request-id");
    const answer = { status: response.status, body: await response.json() };
    assertFails(
      answer,
      500,
      "FUNCTION_ERROR",
      `The function failed: see request ${id} in its log.`,
    );
    assert.ok(
      (await s.lines("fragile")).at(-1).startsWith(`Request ${id} failed: Error: table users\n`),
    );
    assertFails(await s.tryCall("fragile"), 500, "FUNCTION_ERROR", "table users");
  }
});

test("a page of a listed origin can read every kind of failure", async (s) => {
  const misdeeds = { throw: "throw 1", exit: "Deno.exit(1)", wait: "await new Promise(() => {})" };
  const run = `async ({ how }) => { ${
    Object.entries(misdeeds).map(([how, code]) => `if (how === "${how}") ${code};`).join("")
  } }`;
  for (const inForm of [FORMS.handler, FORMS.fetch]) {
    await s.deploy("shared", inForm(run), { public: true, timeoutMs: 1000 });
    for (const how of Object.keys(misdeeds)) {
      const headers = { "origin": PAGE, "content-type": "application/json" };
      const init = { method: "POST", headers, body: JSON.stringify({ how }) };
      const response = await fetch(`${s.url}/invoke/shared/path`, init);
      assert.ok(response.status >= 500 && (await response.json()).code);
      assert.equal(response.headers.get("access-control-allow-origin"), PAGE);
      assert.match(response.headers.get("access-control-expose-headers"), /X-Request-Id/);
    }
  }
});

test("a hang-up aborts the request's signal but not the context's, and the call goes on", async (s) => {
  const serve = `async ({ signal }, ctx) => {
    console.log("waiting");
    await new Promise((go) => signal.onabort = go);
    console.log(signal.reason.name, ctx.signal.aborted);
    return new Response(new ReadableStream({ cancel: () => console.log("cancelled") }));
  }`;
  for (const serving of Object.values(SERVING)) {
    await s.deploy("left", serving(serve), { public: true });
    {
      using _ = await connectRaw(s, "GET /invoke/left HTTP/1.1\r\nhost: a\r\n\r\n");
      await waitFor(async () => (await s.lines("left")).length > 0);
    }
    await waitFor(async () => (await s.lines("left")).length === 3);
    assert.deepEqual(await s.lines("left"), ["waiting", "AbortError false", "cancelled"]);
    await s.remove("left");
  }
});

test("serving a WebSocket is refused with a sentence", async (s) => {
  await s.deploy("socket", "Deno.serve((r) => Deno.upgradeWebSocket(r).response);", {
    public: true,
  });
  const upgrade = "connection: Upgrade\r\nupgrade: WebSocket\r\nsec-websocket-version: 13";
  using raw = await connectRaw(s, `GET /invoke/socket HTTP/1.1\r\nhost: a\r\n${upgrade}\r\n\r\n`);
  assert.match(
    await raw.readUntil(/\}$/),
    /^HTTP\/1.1 400.*cannot serve WebSockets.*WEBSOCKET_NOT_SUPPORTED/s,
  );
  assertFails(await s.tryCall("socket"), 500, "FUNCTION_ERROR", /cannot serve WebSockets/);
});
