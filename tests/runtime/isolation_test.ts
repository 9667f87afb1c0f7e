import assert from "node:assert/strict";
import fc from "fast-check";
import { slowTest, waitFor } from "../support/mod.ts";
import { bodyOf, RUNNER, testOnBackends } from "./database_support.ts";
import { assertFails, startGate } from "./support.ts";

/** Writes a note and dirties its session, and then ends as it is told to. It reports what it saw. */
const WORKER = `
  export async function handler({ sub, n, end }, ctx) {
    const look = async (mark) => {
      const [seen] = await ctx.sql\`select claim('sub') as sub, current_user as role,
        coalesce(current_setting('app.mark', true), '') as mark,
        array(select distinct author from notes where author <> \${sub}) as others\`;
      if (seen.sub !== sub || ctx.caller.claims.sub !== sub || seen.role !== ctx.caller.role ||
        seen.mark !== mark || seen.others.length > 0) throw ctx.error("CROSSED", JSON.stringify(seen));
    };
    await look("");
    await ctx.sql\`insert into notes (body) values (\${n}) returning set_config('app.mark', body, false)\`;
    await new Promise((resolve) => setTimeout(resolve, n.length % 3));
    await look(n);
    if (end === "throw") throw new Error("thrown");
    if (end === "caught") await ctx.sql\`select 1 / 0\`.catch(() => {});
    if (end === "timeout" || end === "hang up") await ctx.sql\`select pg_sleep(600)\`;
    if (end === "loop") for (;;);
    if (end === "crash") Deno.exit(1);
    return n;
  }`;

const test = testOnBackends({
  env: ({ guest }) => ({ GRAPHQL_ANON_ROLE: guest }),
  setup: ({ guest }) => `
    create index on notes (author);
    grant all on notes, notes_id_seq to ${guest};
    create policy own_too on notes to ${guest} using (author = claim('sub'));`,
});

const count = async (backend) => (await backend.backends("true")).length;
const gauge = async (backend, name) =>
  Number(new RegExp(`^howdah_function_pool_${name} (\\d+)`, "m").exec(await backend.metrics())[1]);

test.once("the pool opens no connection until a function runs a statement", async (backend) => {
  await backend.deploy("plain", "const handler = () => 1;");
  await backend.deploy("unused", "const handler = () => 1;", { database: true });
  const before = await count(backend);
  await Promise.all([backend.call("plain"), backend.call("unused")]);
  assert.equal(await count(backend), before);
  assert.equal(await gauge(backend, "connections"), 0);
  await backend.deploy("run", RUNNER, { database: true });
  await backend.call("run", { source: "({ sql }) => sql`select 1`" });
  assert.equal(await gauge(backend, "connections"), 1);
  assert.equal(await count(backend), before + 1);
});

test.once("a call with no credential has the anonymous role, and no caller", async (backend) => {
  const { member, guest } = backend.roles;
  const source = "async ({ sql, caller }) => [caller, ...await sql`select current_user as role`]";
  const call = (headers) => backend.post("/invoke/anyone", headers, { source });
  await backend.deploy("anyone", RUNNER, { database: true, roles: [member] });
  assertFails(await call({}), 401, "UNAUTHENTICATED", /bearer token/);
  await backend.deploy("anyone", RUNNER, { roles: [guest] });
  assert.deepEqual(bodyOf(await call({})), [null, { role: guest }]);
  assertFails(await call({ authorization: "Bearer its-own" }), 401, "UNAUTHENTICATED", /token/);
  await backend.deploy("anyone", RUNNER, { public: true });
  assert.deepEqual(bodyOf(await call({ authorization: "Bearer its-own" })), [null, {
    role: guest,
  }]);
});

async function interleave(backend, calls) {
  const { deploy, post, as, sql, roles: { member, guest } } = backend;
  const fields = { database: true, roles: [member, guest] };
  await deploy("steady", WORKER, { ...fields, timeoutMs: 300_000 });
  await deploy("brief", WORKER, { ...fields, timeoutMs: 400 });
  await deploy("wild", WORKER, { ...fields, timeoutMs: 400 });
  const callers = await Promise.all(Array.from({ length: 20 }, async (_, at) => {
    return { sub: `user ${at}`, headers: await as(`user ${at}`, at % 2 ? member : guest) };
  }));
  const weighted = (weight, id, end) => ({ weight, arbitrary: fc.constant([id, end]) });
  const kinds = [
    [600, "steady", "return"],
    [120, "steady", "throw"],
    [60, "steady", "caught"],
    [40, "steady", "hang up"],
    [60, "brief", "return"],
    [15, "brief", "timeout"],
    [40, "wild", "return"],
    [4, "wild", "crash"],
    [3, "wild", "loop"],
  ];
  const kind = fc.oneof(...kinds.map((entry) => weighted(...entry)));
  const plan = fc.sample(fc.tuple(kind, fc.nat(19)), { seed: 1, numRuns: calls, unbiased: true });
  // However few calls there are, each kind is among them.
  kinds.forEach(([, id, end], at) => plan[at * 10][0] = [id, end]);

  const committed = [];
  const codes = new Set();
  let next = 0;
  const work = async () => {
    for (let at; (at = next++) < calls;) {
      const [[id, end], who] = plan[at];
      const { sub, headers } = callers[who];
      const n = `${calls} ${at}`;
      const signal = end === "hang up" ? AbortSignal.timeout(30 + at % 150) : undefined;
      const { status, body } = await post(`/invoke/${id}`, headers, { sub, n, end }, signal)
        .catch((error) => signal?.aborted ? { body: {} } : Promise.reject(error));
      assert.notEqual(body.code, "CROSSED", body.error);
      codes.add(body.code);
      if (id === "steady" && end === "return") bodyOf({ status, body });
      if (status !== 200) continue;
      assert.deepEqual([end, body], ["return", n]);
      committed.push(`${sub}: ${n}`);
    }
  };
  const read = async () => {
    for (let at = 0; next < calls; at++) {
      const { sub, headers } = callers[at % 20];
      const query = "{ notes(limit: 50) { author } }";
      const { data } = bodyOf(await post("/graphql", { ...headers }, { query }));
      assert.deepEqual(data.notes.filter(({ author }) => author !== sub), []);
      await new Promise((resolve) => setTimeout(resolve, 200));
    }
  };
  await Promise.all([read(), ...Array.from({ length: 16 }, work)]);

  await backend.noneOpen();
  await waitFor(async () => await gauge(backend, "in_use") === 0, "the pool to be free");
  const rows =
    await sql`select author || ': ' || body as note from notes where body like ${`${calls} %`}`;
  assert.deepEqual(rows.map(({ note }) => note).sort(), committed.sort());
  for (const code of ["FUNCTION_ERROR", "TRANSACTION_ABORTED", "EXECUTION_TIMEOUT"]) {
    assert.ok(codes.has(code), code);
  }
  return await backend.metrics();
}

test(
  "interleaved calls that fail in every way keep their callers apart, and only successes commit",
  (backend) => interleave(backend, 120).then(() => {}),
);

test.using(slowTest)(
  "the same holds for 5,000 calls, with crashes and busy loops",
  async (backend) => {
    const metrics = await interleave(backend, 5000);
    assert.match(metrics, /crashes_total\{function="wild",cause="exit"\} [1-9]/);
    assert.match(metrics, /crashes_total\{function="wild",cause="unresponsive"\} [1-9]/);
  },
);

test("GraphQL and deploys answer while every function connection is held", async (backend) => {
  using gate = startGate();
  const fields = { database: true, runAs: backend.roles.clerk };
  await backend.deploy("run", RUNNER, fields);
  const source = `async ({ sql }) => { await sql\`select 1\`; await fetch("${gate.url}"); }`;
  const calls = Array.from({ length: 7 }, () => backend.call("run", { source }));
  await waitFor(
    async () => gate.requests.length === 4 && await gauge(backend, "waiting") === 3,
    "four to hold a connection, and three to wait",
  );
  const query = 'mutation { createNotes(input: {body: "meanwhile"}) { author } }';
  const { data } = bodyOf(await backend.post("/graphql", await backend.as("ann"), { query }));
  assert.deepEqual(data, { createNotes: { author: "ann" } });

  await backend.deploy("hasty", RUNNER, { ...fields, timeoutMs: 200 });
  assertFails(await backend.tryCall("hasty", { source }), 504, "EXECUTION_TIMEOUT", /0.2s/);
  assert.match(
    (await backend.lines("hasty")).join(),
    /waiting for a connection \(FUNCTION_POOL_SIZE/,
  );
  gate.open();
  await Promise.all(calls);
  await backend.noneOpen();
});

test.using(slowTest)(
  "calls that hold the whole pool and call others get an error, not a deadlock",
  async (backend) => {
    using gate = startGate();
    await backend.deploy("nest", RUNNER, {
      database: true,
      public: true,
      runAs: backend.roles.clerk,
    });
    const source = `async ({ sql }) => {
    await sql\`select 1\`;
    await fetch("${gate.url}");
    const inner = await fetch("${backend.url}/invoke/nest", { method: "POST",
      headers: { "content-type": "application/json" },
      body: JSON.stringify({ source: "({ sql }) => sql.query('select 1')" }) });
    return await inner.json(); }`;
    const calls = Array.from({ length: 4 }, () => backend.call("nest", { source }));
    await waitFor(() => gate.requests.length === 4, "the pool to be held");
    gate.open();
    const refused = (await Promise.all(calls)).find(({ code }) => code === "POOL_EXHAUSTED");
    assert.match(refused.error, /FUNCTION_POOL_SIZE.*ctx.commit/);
    assert.ok(await gauge(backend, "refusals_total") > 0);
  },
);
