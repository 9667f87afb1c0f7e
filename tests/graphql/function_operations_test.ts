import assert from "node:assert/strict";
import { tempDirectory, waitFor } from "../support/mod.ts";
import { CHECKOUT, sharedShop } from "./shop.ts";
import { bearer, clientOf, connectSocket, metric, SECRET } from "./support.ts";

/** Runs the code that it is sent, so that one deploy serves every case. */
const SCRIPTED = {
  id: "scripted",
  database: true,
  graphql: `extend type Query { ask(code: String!): JSON, askOrders(code: String!): [orders!] }
    extend type Mutation { act(code: String!): JSON, actInt(code: String!): Int! }`,
  code: `const AsyncFunction = (async () => {}).constructor;
    export const handler = ({ code }, ctx) => AsyncFunction("ctx", code)(ctx);`,
};
const ACT = "mutation ($code: String!) { act(code: $code) }";
const ASK = "query ($code: String!) { ask(code: $code) }";
const BETWEEN = `mutation ($code: String!) { before: createNote(input: {body: "before"}) { id }
  mine: actInt(code: $code) after: createNote(input: {body: "after"}) { id } }`;
const WRITE = "await ctx.sql`insert into note (body) values ('mine')`;";

let ann;
const shop = sharedShop({
  more: `create procedure jot(body text, inout length int default null) language sql
    as 'insert into note (body) values (body) returning length(body)';
    create table pair (id int primary key, other int references pair deferrable initially deferred);
    grant all on pair to public;
    create policy staff on orders using (current_setting('app.staff', true) = 'on');`,
  env: { GRAPHQL_LIVE_POLL_MS: "3600000", FUNCTION_POOL_SIZE: "1", GRAPHQL_MAX_TOTAL_ROWS: "5" },
}, async ({ deploy, roles, buyer }) => {
  const access = { roles: [roles.buyer], runAs: roles.clerk };
  await Promise.all([deploy({ ...CHECKOUT, ...access }), deploy({ ...SCRIPTED, ...access })]);
  ann = await buyer("ann");
});
Deno.test.beforeEach(async () => {
  await shop.sql.unsafe("delete from orders; delete from note; update stock set left_over = 50");
});

const notes = async () => (await shop.sql`select body from note order by id`).map((n) => n.body);
const act = async (code, client = ann) => (await client.data(ACT, { code })).act;
const invoke = async (code, headers) => {
  const response = await fetch(`${shop.service.url}/invoke/scripted`, {
    method: "POST",
    headers: { "content-type": "application/json", ...headers ?? { "x-runtime-secret": SECRET } },
    body: JSON.stringify({ code }),
  });
  return await response.json();
};
const isIdle = async () => await metric(shop.service, "howdah_function_pool_in_use") === 0;

Deno.test("root fields run in order, each as its own role, and see what came before", async () => {
  const code = `const [row] = await ctx.sql\`select current_user as role,
    (select array_agg(body) from note) as notes, (select count(*)::int from orders) as orders\`;
    return { ...row, field: ctx.field, sub: ctx.caller.claims.sub };`;
  const data = await ann.data(
    `mutation ($code: String!) { __typename a: createNote(input: {body: "a"}) { body }
      one: checkout(item: "tea") { buyer stock { left_over } } act(code: $code)
      jot(body: "four") { length } two: checkout(item: "tea", count: 2) { stock { left_over } } }`,
    { code },
  );
  assert.deepEqual(Object.entries(data), [
    ["__typename", "Mutation"],
    ["a", { body: "a" }],
    ["one", { buyer: "ann", stock: { left_over: 49 } }],
    ["act", { role: shop.roles.clerk, notes: ["a"], orders: 1, field: "act", sub: "ann" }],
    ["jot", { length: 4 }],
    ["two", { stock: { left_over: 47 } }],
  ]);
  const after =
    'mutation { checkout(item: "tea") { id } createOrders(input: {item: "tea", count: 1}) { id } }';
  const { errors: [error] } = (await ann.send(after)).body;
  assert.deepEqual([error.extensions.code, error.path], ["FORBIDDEN", ["createOrders"]]);
  assert.equal((await shop.sql`select from orders`).length, 2);
});

Deno.test("what a function sets reaches neither its rows nor the fields after it", async () => {
  await shop.sql`insert into orders (item, count, buyer) values ('tea', 1, 'bob')`;
  const look = `select current_user as role, current_setting('app.staff', true) as staff`;
  const code = `const [before] = await ctx.sql\`${look}\`;
    await ctx.sql\`set local app.staff = on\`;
    const orders = await ctx.sql\`select id from orders\`;
    return ctx.field === "askOrders" ? orders : before;`;
  const data = await ann.data(
    `query ($code: String!) { askOrders(code: $code) { buyer } ask(code: $code) orders { buyer } }`,
    { code },
  );
  assert.deepEqual(data, { askOrders: [], ask: { role: shop.roles.clerk, staff: "" }, orders: [] });
  const counted = `{ a: stock { item } b: stock { item }
    ask(code: "await ctx.sql.query('select')") c: stock { item } }`;
  assert.equal(await ann.code(counted), "RESULT_TOO_LARGE");
});

Deno.test("however a function fails, the error says what it may, and nothing is written", async () => {
  const masked = ["INTERNAL_SERVER_ERROR", /^The operation failed. The service's log has/];
  const cases = [
    ['throw ctx.error("TOO_LATE", "We are closed.")', "TOO_LATE", /^We are closed.$/],
    [WRITE, "UNIQUE_VIOLATION", /note_body_key/],
    [`try { ${WRITE} } catch {} return 1`, "UNIQUE_VIOLATION", /note_body_key/],
    ["await ctx.sql`delete from stock`", "FORBIDDEN", /permission denied for table stock/],
    [
      'await ctx.graphql(`mutation { createOrders(input: {item: "tea", count: 0}) { id } }`)',
      "CHECK_VIOLATION",
      /orders_count_check/,
    ],
    ['return "many"', "INVALID_RESULT", /actInt is a string, and not a valid Int/],
    ["const loop = {}; return loop.self = loop", "INVALID_RESULT", /cannot be sent as JSON/],
    ['return "x".repeat(7e6)', "RESULT_TOO_LARGE", /larger than the limit/],
    ['throw new Error("the password is hunter2")', ...masked],
    ['throw Object.assign(new Error("hunter2"), { code: "FORBIDDEN" })', ...masked],
    ["await ctx.sql`select hunter2`", ...masked],
    ['await ctx.graphql("{ hunter2 }")', ...masked],
    ["await ctx.commit(); return 1", ...masked],
    ['return new Response("1", { status: 409 })', ...masked],
  ];
  for (const [code, expected, message] of cases) {
    const { status, body, text } = await ann.send(BETWEEN, { code: WRITE + code });
    const [error] = body.errors ?? assert.fail(`${code}: ${text}`);
    assert.deepEqual(
      [status, error.extensions.code, error.path, body.data],
      [expected === masked[0] ? 500 : 200, expected, ["mine"], null],
      `${code}: ${text}`,
    );
    assert.match(error.message, message);
    assert.doesNotMatch(text, /hunter2/);
    assert.deepEqual(await notes(), []);
  }
  assert.match(shop.service.output(), /"field":"actInt","cause":"[^"]*the password is hunter2/);
  const metrics = await (await shop.service.fetch("/metrics")).text();
  assert.match(metrics, /fields_total\{field="actInt",outcome="error"\} 14\n/);
  assert.match(metrics, /howdah_graphql_errors_total\{code="FUNCTION_ERROR"\} 1\n/);
  await ann.data(BETWEEN, { code: `${WRITE} return 1` });
  assert.deepEqual(await notes(), ["before", "mine", "after"]);
});

Deno.test("a constraint that fails at the commit undoes the function's writes too", async () => {
  const code = `${WRITE} await ctx.sql\`insert into pair values (1, 2)\`; return 1`;
  assert.equal(await ann.code(BETWEEN, { code }), "FOREIGN_KEY_VIOLATION");
  assert.deepEqual(await notes(), []);
});

Deno.test("a query's transaction is read-only, and mixes with reads and introspection", async () => {
  assert.equal(await ann.code(ASK, { code: WRITE }), "READ_ONLY");
  const mutate = 'await ctx.graphql(`mutation { createNote(input: {body: "x"}) { id } }`)';
  assert.equal(await ann.code(ASK, { code: mutate }), "READ_ONLY");
  assert.equal(
    await ann.text(`{ stockByKey(item: "jam") { price } ...F __type(name: "state") { name } }
      fragment F on Query { ask(code: "return 1") }`),
    '{"data":{"stockByKey":{"price":3.00},"ask":1,"__type":{"name":"state"}}}',
  );
});

Deno.test("roles and public decide who may select a field, before anything runs", async () => {
  const { admin, visitor, roles, service } = shop;
  const as = (role) => clientOf(service, { "x-runtime-secret": SECRET, "x-database-role": role });
  const clerk = clientOf(service, await bearer({ role: roles.clerk }));
  await shop.deploy({
    id: "open",
    public: true,
    graphql: "extend type Query { who: String }",
    code: "export default (_, { caller }) => caller?.role",
  });
  for (const client of [visitor, clerk, as(roles.clerk)]) {
    const { errors: [error] } = (await client.send(BETWEEN, { code: "return 1" })).body;
    assert.deepEqual([error.extensions.code, error.path], ["FORBIDDEN", ["mine"]]);
  }
  const skipped = '{ ask(code: "") @skip(if: true) stockAggregate { count } }';
  assert.deepEqual(await visitor.data(skipped), { stockAggregate: { count: 2 } });
  for (const client of [admin, ann, as(roles.buyer)]) {
    assert.equal(await act("return 1", client), 1);
  }
  assert.deepEqual(await visitor.data("{ who }"), { who: null });
  assert.deepEqual(await clerk.data("{ who }"), { who: roles.clerk });

  await shop.deploy({ id: "open", public: false });
  assert.equal(await clerk.code("{ who }"), "FORBIDDEN");
});

Deno.test("GET, batches and WebSockets reach a function's field, and a plan does not", async () => {
  const { service } = shop;
  const get = (query) => service.json("GET", `/graphql?query=${encodeURIComponent(query)}`);
  assert.deepEqual((await get('{ ask(code: "return 1") }')).body, { data: { ask: 1 } });
  assert.equal((await get('mutation { act(code: "") }')).status, 405);
  const { body: batch } = await service.json("POST", "/graphql", [
    { query: ACT, variables: { code: `${WRITE} return 1` } },
    { query: BETWEEN, variables: { code: "return null" } },
  ]);
  assert.deepEqual(batch.map(({ data }) => data), [{ act: 1 }, null]);
  assert.deepEqual(await notes(), ["mine"]);
  await ann.data('mutation { checkout(item: "tea") { id } }');
  const explained = await service.fetch("/graphql/explain", {
    method: "POST",
    headers: {
      "content-type": "application/json",
      "x-database-role": shop.roles.buyer,
      "x-database-claims": '{"sub": "ann"}',
    },
    body: JSON.stringify({ query: "{ orders { id } }" }),
  });
  assert.match((await explained.json()).statements[0].plan, /orders .*actual .* rows=1(\.00)? /);
  const plan = await service.json("POST", "/graphql/explain", { query: '{ ask(code: "") }' });
  assert.deepEqual([plan.status, plan.body.errors[0].extensions.code], [400, "BAD_REQUEST"]);

  await using socket = connectSocket(service, await bearer({ role: shop.roles.buyer, sub: "ann" }));
  await socket.subscribe('mutation { checkout(item: "jam") { buyer } }')
    .sees({ checkout: { buyer: "ann" } });
  const [refusal] = await socket.subscribe('subscription { ask(code: "") }').fails();
  assert.match(refusal.message, /Cannot query field 'ask'/);
});

Deno.test("live queries wake after a function's field, and after ctx.graphql has committed", async () => {
  await using socket = connectSocket(shop.service, { "x-runtime-secret": SECRET });
  const watch = socket.subscribe("subscription { note { body } }");
  await watch.sees({ note: [] });
  await act(WRITE);
  await watch.sees({ note: [{ body: "mine" }] });
  await invoke(`await ctx.graphql('mutation { createNote(input: {body: "b"}) { id } }');
    await new Promise((resolve) => setTimeout(resolve, 100));`);
  await watch.sees({ note: [{ body: "mine" }, { body: "b" }] });
});

Deno.test("an operation that its client stops is rolled back, and other operations go on meanwhile", async () => {
  await using socket = connectSocket(shop.service, { "x-runtime-secret": SECRET });
  const code = `${WRITE} await ctx.sql\`select pg_sleep(60)\`; return 1`;
  const operation = socket.subscribe(BETWEEN, { code });
  const sleeps = async () =>
    (await shop.sql`select from pg_stat_activity
      where datname = current_database() and wait_event = 'PgSleep'`).length > 0;
  await waitFor(sleeps, "the function's statement");
  await ann.data('mutation { createNote(input: {body: "other"}) { id } }');
  operation.stop();
  await waitFor(isIdle, "the connection to be free", 20_000);
  assert.deepEqual([await notes(), await sleeps()], [["other"], false]);
});

Deno.test("ctx.graphql shares the call's transaction and role, and keeps every digit", async () => {
  const headers = await bearer({ role: shop.roles.buyer, sub: "ann" });
  const code = `await ctx.sql\`insert into orders (id, item, count) overriding system value
      values (9007199254740993, 'tea', 1)\`;
    const { ordersByKey: order } = await ctx.graphql(
      "query ($id: BigInt!) { ordersByKey(id: $id) { id buyer stock { price } } }",
      { id: 9007199254740993n });
    await ctx.graphql('mutation { updateStock(input: {item: "tea", left_over: 7}) { item } }');
    const [{ left_over }] = await ctx.sql\`select left_over from stock where item = 'tea'\`;
    throw ctx.error("SEEN", JSON.stringify({ ...order, left_over }));`;
  assert.deepEqual(JSON.parse((await invoke(code, headers)).error), {
    id: "9007199254740993",
    buyer: "ann",
    stock: { price: 19.9 },
    left_over: 7,
  });
  assert.deepEqual(
    await shop.admin.data('{ orders { id } stockByKey(item: "tea") { left_over } }'),
    {
      orders: [],
      stockByKey: { left_over: 50 },
    },
  );
});

Deno.test("ctx.graphql throws the error's code, and undoes only the operation that failed", async () => {
  const note = (alias, body) => `${alias}: createNote(input: {body: "${body}"}) { id }`;
  const operations = [
    [`mutation { ${note("a", "kept")} }`, "ok"],
    [`mutation { ${note("a", "undone")} ${note("b", "kept")} }`, "UNIQUE_VIOLATION"],
    [`mutation { jot(body: "undone") { length } ${note("b", "kept")} }`, "UNIQUE_VIOLATION"],
    ['mutation { jot(body: "jotted") { length } }', "ok"],
    ["{ shelf { label } }", "FORBIDDEN"],
    ['{ ask(code: "") }', "FORBIDDEN"],
    ["{ nothing }", "GRAPHQL_VALIDATION_FAILED"],
    ["{", "GRAPHQL_PARSE_FAILED"],
    ["query ($n: Int!) { note(limit: $n) { id } }", "BAD_USER_INPUT"],
    ["subscription { note { id } }", "BAD_USER_INPUT"],
    // Together these pass GRAPHQL_MAX_TOTAL_ROWS, which holds for each alone.
    ...Array(3).fill(["{ stock { item } }", "ok"]),
    ["{ a: stock { item } b: stock { item } c: stock { item } }", "RESULT_TOO_LARGE"],
  ];
  const code = `const codes = ${JSON.stringify(operations.map(([text]) => text))}
      .map((text) => ctx.graphql(text).then(() => "ok", (error) => error.code));
    ${WRITE} return Promise.all(codes);`;
  assert.deepEqual(await act(code), operations.map(([, outcome]) => outcome));
  assert.deepEqual(await notes(), ["kept", "jotted", "mine"]);
});

Deno.test("the time limit, the pre-request check, trusted documents and the rate limit", async () => {
  await using folder = await tempDirectory();
  await Deno.writeTextFile(`${folder.path}/trusted.json`, JSON.stringify({ ask: ASK, b: BETWEEN }));
  await shop.migrate(`create function admit() returns void language plpgsql as $$ begin
    if current_setting('request.jwt.claims')::json ->> 'sub' = 'banned' then raise 'Go away.';
    end if; end $$`);
  const strict = await shop.startReplica({
    GRAPHQL_TIMEOUT_MS: "5000",
    GRAPHQL_PRE_REQUEST: "admit",
    GRAPHQL_TRUSTED_DOCUMENTS: `${folder.path}/trusted.json`,
    GRAPHQL_INTROSPECTION: "admin",
    GRAPHQL_RATE_LIMIT: "5",
  });
  const [bob, banned] = await Promise.all(["bob", "banned"].map(strict.buyer));
  const late = bob.error(BETWEEN, { code: `${WRITE} await new Promise(() => {})` });
  assert.deepEqual(await late, {
    code: "TIMEOUT",
    message: "The operation was cancelled. It may run for 5000 ms.",
  });
  assert.deepEqual(await notes(), []);

  const loop = `let count = 0;
    while (count < 20) count += (await ctx.graphql("{ stock(limit: 1) { item } }")).stock.length;
    return count;`;
  assert.deepEqual(await bob.data(ASK, { code: loop }), { ask: 20 });
  assert.equal(await bob.code(ACT, { code: "" }), "FORBIDDEN");
  assert.equal((await banned.error(ASK, { code: "return 1" })).message, "Go away.");
  await strict.service.stop();
});

Deno.test("a function that runs past its own timeout is rolled back", async () => {
  await shop.deploy({ ...SCRIPTED, timeoutMs: 1000 });
  assert.deepEqual(await ann.error(BETWEEN, { code: `${WRITE} for (;;);` }), {
    code: "TIMEOUT",
    message: "The function of actInt ran past its timeout.",
  });
  await waitFor(isIdle, "the connection to be free");
  assert.deepEqual(await notes(), []);
});
