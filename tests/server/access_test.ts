import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { once } from "node:events";
import { request } from "node:http";
import { text } from "node:stream/consumers";
import { startService, waitFor } from "../support/mod.ts";

const SECRET = "correct horse é";
const SENT = Buffer.from(SECRET).toString("latin1");
const APP = "https://app.example";
let guarded, local;

Deno.test.beforeAll(async () => {
  const CORS_ORIGINS = "https://App.Example:443/, capacitor://localhost";
  [guarded, local] = await Promise.all([
    startService({ RUNTIME_SECRET: SECRET, CORS_ORIGINS, LOG_LEVEL: "debug" }),
    startService({ CORS_ORIGINS }),
  ]);
  for (const [id, open] of [["open", true], ["closed", false]]) {
    const script = { id, code: "const handler = () => 1", public: open };
    for (const service of [guarded, local]) await service.json("POST", "/deploy", script);
  }
});

Deno.test.afterAll(() => Promise.all([guarded.stop(), local.stop()]));

/** Unlike `fetch`, this sends the path and the Host header exactly as given. */
async function send(service, method, path, headers = {}) {
  const { hostname, port } = new URL(service.url);
  const [response] = await once(
    request({ hostname, port, method, path, headers }).end(),
    "response",
  );
  return { status: response.statusCode, headers: response.headers, body: await text(response) };
}

const statusOf = async (...args) => (await send(...args)).status;

/** The documented paths, but for the console's files, that answer such a request with no 403. */
async function pathsOpenTo(service, headers, refusal) {
  const { paths } = (await service.json("GET", "/openapi.json")).body;
  for (const part of ["/jobs", "/diff", "/recover", "/data/", "/sql", "/overview", "/doctor"]) {
    assert.ok(Object.keys(paths).some((path) => path.includes(part)), `${part} is documented`);
  }
  const open = [];
  for (const [path, methods] of Object.entries(paths)) {
    for (const method of Object.keys(methods)) {
      const address = path.replace(/\{\w+\}/g, "closed");
      const { status, body } = await send(service, method, address, headers);
      if (status !== 403) open.push(path);
      else assert.match(JSON.parse(body).error, refusal);
    }
  }
  return open.filter((path) => !/^\/($|console\/)/.test(path));
}

Deno.test("with a secret, every documented route but the open ones refuses a stranger", async () => {
  for (const headers of [{}, { origin: APP, "x-runtime-secret": "wrong" }]) {
    const open = await pathsOpenTo(guarded, headers, /^forbidden$/);
    assert.deepEqual(open.filter((path) => path !== "/graphql"), ["/health", "/ready"]);
  }
  assert.equal(await statusOf(guarded, "GET", "/invoke/open"), 200);
  assert.equal(await statusOf(guarded, "GET", "/no-such-route"), 403);
});

Deno.test("the secret is taken as a header or a bearer token, and only in full", async () => {
  const attempt = async (headers) => {
    const response = await fetch(`${guarded.url}/scripts`, { headers });
    await response.body.cancel();
    return response.status;
  };
  assert.equal(await attempt({ "x-runtime-secret": SENT }), 200);
  assert.equal(await attempt({ authorization: `bearer ${SENT}` }), 200);
  for (
    const guess of ["", SENT.slice(0, -1), SENT + SENT, `${SENT}x`, SENT.toUpperCase().slice(0, 7)]
  ) {
    assert.equal(await attempt({ "x-runtime-secret": guess }), 403);
    assert.equal(await attempt({ authorization: `Bearer ${guess}` }), 403);
  }
  assert.equal(await attempt({ authorization: `Basic ${SENT}` }), 403);
  assert.doesNotMatch(guarded.output(), /horse/);
});

Deno.test("a path that only starts like an open one reaches no guarded route", async () => {
  for (const path of ["/invoke/../scripts", "/console/%2e%2e/scripts", "/%73cripts", "//scripts"]) {
    const { status } = await send(guarded, "GET", path);
    assert.ok(status === 403 || status === 404, `${path} answered ${status}`);
  }
});

Deno.test("with no secret, only loopback names are answered", async () => {
  for (const host of ["localhost:1", "127.0.0.1", "[::1]:1", "app.localhost"]) {
    assert.equal(await statusOf(local, "GET", "/scripts", { host }), 200, host);
  }
  for (const host of ["rebound.example", "localhost.example", "127.0.0.1.example:1"]) {
    assert.equal(await statusOf(local, "GET", "/scripts", { host }), 403, host);
  }
});

Deno.test("with no secret, another site's page can neither deploy nor invoke", async () => {
  for (const origin of ["https://other.example", "null", "http://localhost:1"]) {
    assert.equal(await statusOf(local, "POST", "/deploy", { origin }), 403);
    assert.equal(await statusOf(local, "POST", "/invoke/open", { origin }), 403);
  }
  const image = { "sec-fetch-site": "cross-site" };
  assert.equal(await statusOf(local, "GET", "/invoke/open", image), 403);
  assert.equal(await statusOf(local, "GET", "/health", image), 200);
  assert.equal(await statusOf(local, "GET", "/scripts", { origin: local.url }), 200);
});

Deno.test("with no secret, every documented route but the probes refuses another site's page", async () => {
  const openTo = (headers) => pathsOpenTo(local, headers, /pages of other origins/);
  assert.deepEqual(await openTo({ origin: "https://other.example" }), []);
  assert.deepEqual(await openTo({ "sec-fetch-site": "cross-site" }), ["/health", "/ready"]);
  // Without a database, /graphql is not documented.
  const listed = await openTo({ origin: APP });
  assert.deepEqual(new Set(listed), new Set(["/invoke/{id}"]));
});

Deno.test("with no secret, a listed origin may invoke but not administer", async () => {
  const { status, headers } = await send(local, "POST", "/invoke/closed", { origin: APP });
  assert.deepEqual([status, headers["access-control-allow-origin"]], [200, APP]);
  assert.equal(await statusOf(local, "POST", "/deploy", { origin: APP }), 403);
});

Deno.test("a preflight from a listed origin needs no secret, and admits GraphQL's headers", async () => {
  const asking = {
    "access-control-request-method": "POST",
    "access-control-request-headers": "authorization,x-api-key,x-database-role",
  };
  for (const origin of [APP, "capacitor://localhost"]) {
    const { status, headers } = await send(guarded, "OPTIONS", "/graphql", { origin, ...asking });
    assert.equal(status, 204);
    assert.equal(headers["access-control-allow-origin"], origin);
    assert.equal(
      headers["access-control-allow-headers"],
      "authorization,x-api-key,x-database-role",
    );
  }
  const other = await send(guarded, "OPTIONS", "/graphql", { origin: `${APP}.evil`, ...asking });
  assert.equal(other.headers["access-control-allow-origin"], undefined);
});

Deno.test("a listed origin can read refusals and the rate limit", async () => {
  const { status, headers } = await send(guarded, "GET", "/scripts", { origin: APP });
  assert.deepEqual([status, headers["access-control-allow-origin"], headers.vary], [
    403,
    APP,
    "Origin",
  ]);
  assert.match(headers["access-control-expose-headers"], /X-RateLimit-Remaining/);
});

Deno.test("ALLOW_UNAUTHENTICATED answers under any name, but still not to other sites", async () => {
  await using service = await startService({ ALLOW_UNAUTHENTICATED: "true" });
  const host = "howdah.internal:8000";
  assert.equal(await statusOf(service, "GET", "/scripts", { host }), 200);
  assert.equal(await statusOf(service, "GET", "/scripts", { host, origin: APP }), 403);
});

Deno.test("a request's id is in its response and its log line, and a proxy's is kept", async () => {
  const idOf = async (headers) =>
    (await send(guarded, "GET", "/health?k=v", headers)).headers["x-request-id"];
  assert.notEqual(await idOf(), await idOf());
  assert.match(await idOf({ "x-request-id": 'two "words"' }), /^[\w-]+$/);
  assert.equal(
    await idOf({ "x-request-id": "edge-17", "x-forwarded-for": "192.0.2.1" }),
    "edge-17",
  );
  const line = await waitFor(() => guarded.output().split("\n").find((l) => l.includes("edge-17")));
  const { method, path, status, client } = JSON.parse(line);
  assert.deepEqual([method, path, status, client], ["GET", "/health", 200, "127.0.0.1"]);
  assert.doesNotMatch(local.output(), /"Request"/);
});

Deno.test("X-Forwarded-For counts only as far back as trusted proxies wrote it", async () => {
  await using service = await startService({
    TRUSTED_PROXIES: "127.0.0.1, 10.0.0.0/8, fd00::/8",
    LOG_LEVEL: "debug",
  });
  const cases = [
    ["192.0.2.1", "192.0.2.1"],
    ["198.51.100.9, 192.0.2.1, 10.1.2.3", "192.0.2.1"],
    ["[2001:db8::1]:443, fd00::7", "2001:db8::1"],
    ["192.0.2.1:5000", "192.0.2.1"],
    ["192.0.2.1, unknown", "127.0.0.1"],
  ];
  for (const [index, [header, client]] of cases.entries()) {
    const id = `case-${index}`;
    await send(service, "GET", "/health", { "x-forwarded-for": header, "x-request-id": id });
    const line = await waitFor(() => service.output().split("\n").find((l) => l.includes(id)));
    assert.equal(JSON.parse(line).client, client, header);
  }
});

Deno.test("an unknown route, a wrong method and malformed JSON each get a sentence and a code", async () => {
  assert.deepEqual((await local.json("GET", "/nope")).body, {
    error: "There is no route GET /nope.",
    code: "NOT_FOUND",
  });
  const { status, headers, body } = await local.json("GET", "/deploy");
  assert.deepEqual([status, headers.get("allow"), body.code], [405, "POST", "METHOD_NOT_ALLOWED"]);
  const malformed = await local.fetch("/deploy", { method: "POST", body: "{" });
  assert.deepEqual([malformed.status, (await malformed.json()).code], [400, "MALFORMED_JSON"]);
});

Deno.test("a client that hangs up in the middle of its body is no failure of the service", async () => {
  const socket = await Deno.connect({ hostname: "127.0.0.1", port: +new URL(guarded.url).port });
  const head = "POST /invoke/open HTTP/1.1\r\nHost: a\r\nX-Request-Id: cut\r\nContent-Length: 9";
  await socket.write(Buffer.from(`${head}\r\n\r\n{`));
  socket.close();
  const line = await waitFor(() => guarded.output().split("\n").find((l) => l.includes('"cut"')));
  assert.deepEqual([JSON.parse(line).level, JSON.parse(line).status], ["debug", 400]);
});
