import assert from "node:assert/strict";
import { createDatabase, RUNS_SLOW_TESTS, slowUnless, startService } from "../support/mod.ts";

/** Counts its calls, so its answer shows whether its Worker has been replaced. */
export const COUNTER = "let calls = 0; function handler() { return ++calls; }";

/** For each form, code that answers a JSON call with what the function expression `run` gives. */
export const FORMS = {
  "handler": (run) => `const run = ${run}; export const handler = (data, ctx) => run(data, ctx);`,
  "fetch": (run) =>
    `const run = ${run}; export default { fetch: async (request, _, ctx) =>
      Response.json(await run(await request.json(), ctx) ?? null) };`,
  "Deno.serve": (run) =>
    `const run = ${run}; Deno.serve(async (request, ctx) =>
      Response.json(await run(await request.json(), ctx) ?? null));`,
};

/** A service with the means to deploy and call, where anything but success fails the test. */
export async function startFunctions(env = {}) {
  const service = await startService(env);
  const expect = async (status, answer) => {
    const { status: actual, body } = await answer;
    assert.equal(actual, status, JSON.stringify(body));
    return body;
  };
  const tryDeploy = (id, code, fields) => service.json("POST", "/deploy", { id, code, ...fields });
  const tryCall = (id, data = {}) => service.json("POST", `/invoke/${id}`, data);
  const get = (path) => expect(200, service.json("GET", path));
  return {
    ...service,
    tryDeploy,
    tryCall,
    get,
    deploy: (id, code, fields) => expect(201, tryDeploy(id, code, fields)),
    call: (id, data) => expect(200, tryCall(id, data)),
    remove: (id) => expect(200, service.json("DELETE", `/delete/${id}`)),
    fire: async (event, context) =>
      (await expect(200, service.json("POST", `/hooks/${event}`, context))).results,
    lines: async (id) => (await get(`/logs/${id}`)).logs.map(({ msg }) => msg),
    metrics: async () => await (await service.fetch("/metrics")).text(),
  };
}

/**
 * Starts one service for each variant for all of a file's tests. Returns a `Deno.test` that runs
 * its test on each. A variant with `DATABASE_URL: true` gets a new database. The variant named
 * by `slow` runs with the slow tests, and so does a test that has the option `{ slow: true }`.
 */
export function testOnEach(variants, { slow } = {}) {
  const stack = new AsyncDisposableStack();
  const services = {};
  Deno.test.beforeAll(() =>
    Promise.all(
      Object.entries(variants).map(async ([name, env]) => {
        if (name === slow && !RUNS_SLOW_TESTS) return;
        const database = env.DATABASE_URL ? stack.use(await createDatabase()) : undefined;
        const service = stack.use(await startFunctions({ ...env, DATABASE_URL: database?.url }));
        services[name] = { ...service, database };
      }),
    )
  );
  Deno.test.afterAll(() => stack.disposeAsync());
  const names = Object.keys(variants);
  return (sentence, test, options = {}) => {
    for (const name of names) {
      const title = names.length > 1 ? `${sentence} (${name})` : sentence;
      slowUnless(name !== slow && !options.slow)(title, () => test(services[name]));
    }
  };
}

export function assertFails({ status, body }, expectedStatus, code, message) {
  assert.deepEqual([status, body?.code], [expectedStatus, code], JSON.stringify(body));
  if (typeof message === "string") assert.equal(body.error, message);
  else assert.match(body.error, message);
}

/** An HTTP server on loopback that keeps the requests it gets. */
export function startServer(answer = () => new Response("reached"), hostname = "127.0.0.1") {
  const requests = [];
  const stopping = new AbortController();
  const options = { hostname, port: 0, onListen() {}, signal: stopping.signal };
  const server = Deno.serve(options, async (request) => {
    const seen = { path: new URL(request.url).pathname, body: await request.text() };
    requests.push(seen);
    return await answer(seen);
  });
  const { port } = server.addr;
  return {
    port,
    url: `http://${hostname}:${port}`,
    requests,
    [Symbol.dispose]: () => stopping.abort(),
  };
}

/** A server whose requests wait until `open` is called, to hold calls in flight. */
export function startGate() {
  const opened = Promise.withResolvers();
  const server = startServer(() => opened.promise.then(() => new Response("open")));
  return {
    ...server,
    open: opened.resolve,
    [Symbol.dispose]() {
      opened.resolve();
      server[Symbol.dispose]();
    },
  };
}

/** The processes that are running. One that has ended but was not yet reaped does not count. */
async function processes() {
  const { stdout } = await new Deno.Command("ps", { args: ["-A", "-o", "pid=,ppid=,stat="] })
    .output();
  return new TextDecoder().decode(stdout).trim().split("\n")
    .map((line) => line.trim().split(/\s+/))
    .filter(([, , state]) => !state.startsWith("Z"))
    .map(([pid, parent]) => ({ pid: Number(pid), parent: Number(parent) }));
}

export async function hostsOf(service) {
  return (await processes()).filter(({ parent }) => parent === service.pid).map(({ pid }) => pid);
}

export async function isRunning(pid) {
  return (await processes()).some((process) => process.pid === pid);
}

/** Every row of Howdah's tables as text, with bytes spelled out as characters. */
export async function storedText({ sql }) {
  const tables = await sql`select tablename from pg_tables where schemaname = 'howdah'`;
  return await sql.begin(async (sql) => {
    await sql`set local bytea_output = 'escape'`;
    let text = "";
    for (const { tablename } of tables) {
      const rows = await sql`select t::text from howdah.${sql.identifier(tablename)} t`;
      text += rows.map(({ t }) => `${t}\n`).join("");
    }
    return text;
  });
}

/** Writes `text` to the service as it is, for what `fetch` would not send or cannot show. */
export async function connectRaw(service, text) {
  const port = Number(new URL(service.url).port);
  const connection = await Deno.connect({ hostname: "127.0.0.1", port });
  const write = (more) => connection.write(new TextEncoder().encode(more));
  await write(text);
  let received = "";
  return {
    write,
    /** Everything that has come, once it matches `pattern` or the service has closed its end. */
    async readUntil(pattern) {
      const buffer = new Uint8Array(65536);
      for (let size; !pattern?.test(received) && (size = await connection.read(buffer));) {
        received += new TextDecoder().decode(buffer.subarray(0, size));
      }
      return received;
    },
    [Symbol.dispose]: () => connection.close(),
  };
}
