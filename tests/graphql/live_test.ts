import assert from "node:assert/strict";
import { Subscription } from "../../graphql/transport/subscription.ts";
import { startService, waitFor } from "../support/mod.ts";
import {
  bearer,
  clientOf,
  connectSocket,
  JWT_SECRET,
  metric,
  SECRET,
  sharedApi,
  startApi,
  uniqueRole,
} from "./support.ts";

const TABLE = "create table task (id bigint primary key, done boolean default false);";
const ADMIN = { "X-Runtime-Secret": SECRET };
const api = sharedApi("", {
  RUNTIME_SECRET: SECRET,
  JWT_SECRET,
  GRAPHQL_LIVE_POLL_MS: "100",
  GRAPHQL_MAX_SUBSCRIPTIONS: "5",
  GRAPHQL_MAX_SUBSCRIPTIONS_PER_CONNECTION: "3",
});
const subscriptions = (count) =>
  waitFor(
    async () => await metric(api.service, "howdah_graphql_subscriptions") === count,
    `${count} subscriptions`,
  );

Deno.test("a subscriber gets the result at once, then only when it differs, whoever writes", async () => {
  await api.use(TABLE);
  await using socket = connectSocket(api.service, ADMIN);
  const open = socket.subscribe(
    "subscription ($done: Boolean) { task(where: {done: {eq: $done}}) { id } }",
    { done: false },
  );
  const count = socket.subscribe("subscription { taskAggregate { count } }");
  const page = socket.subscribe("subscription { task(last: 1) { edges { node { id } } } }");
  await open.sees({ task: [] });
  await api.data("mutation { createTask(input: {id: 1}) { id } }");
  await open.sees({ task: [{ id: 1 }] });
  await api.sql`insert into task values (2, true)`;
  await count.sees({ taskAggregate: { count: 2 } });
  await page.sees({ task: { edges: [{ node: { id: 2 } }] } });
  await api.sql`update task set done = true`;
  await open.sees({ task: [] });
  assert.equal(open.results.length, 3);
});

Deno.test("a write through any replica wakes shared subscriptions, at one statement for each query", async () => {
  await using first = await startApi(TABLE, { GRAPHQL_LIVE_POLL_MS: "3600000" });
  await using second = await startService({ DATABASE_URL: first.database.url });
  await using socket = connectSocket(first.service);
  const watches = Array.from(
    { length: 40 },
    (_, n) => socket.subscribe(`subscription { task(limit: ${5 + n % 2}) { id } }`),
  );
  for (const watch of watches) await watch.sees({ task: [] });
  await waitFor(async () =>
    (await first.sql`
    select from pg_stat_activity where datname = current_database() and state = 'idle' and query like 'listen%graphql%'`)
      .length
  );
  const runs = () => metric(first.service, "howdah_graphql_live_runs_total");
  assert.equal(await runs(), 2);
  await first.data("mutation { createTask(input: {id: 1}) { id } }");
  for (const watch of watches) await watch.sees({ task: [{ id: 1 }] });
  await clientOf(second).data("mutation { createTask(input: {id: 2}) { id } }");
  for (const watch of watches) await watch.sees({ task: [{ id: 1 }, { id: 2 }] });
  assert.equal(await runs(), 6);
});

Deno.test("a socket is closed when its token expires, and refused without a credential", async () => {
  const role = uniqueRole("watcher");
  await api.use(
    `${TABLE} create role ${role}; grant usage on schema public to ${role}; grant select on task to ${role};`,
  );
  await using expiring = connectSocket(
    api.service,
    await bearer({ role, exp: Math.ceil(Date.now() / 1000) + 2 }),
  );
  const watch = expiring.subscribe("subscription { task { id } }");
  await watch.sees({ task: [] });
  const { code, reason } = await watch.fails();
  assert.deepEqual([code, reason], [4403, "UNAUTHENTICATED: The token has expired."]);
  await subscriptions(0);
  for (
    const payload of [undefined, { authorization: "Bearer x" }, { "x-runtime-secret": "a\nb" }]
  ) {
    await using socket = connectSocket(api.service, payload);
    assert.equal((await socket.subscribe("subscription { task { id } }").fails()).code, 4403);
  }
});

Deno.test("subscriptions are capped for each connection and in total, and ending one frees its place", async () => {
  await api.use(TABLE);
  await subscriptions(0);
  await using one = connectSocket(api.service, ADMIN);
  await using two = connectSocket(api.service, { headers: ADMIN });
  const start = (socket) => socket.subscribe("subscription { task { id } }");
  const held = [start(one), start(one), start(one), start(two), start(two)];
  for (const watch of held) await watch.sees({ task: [] });
  assert.match(
    (await start(one).fails())[0].message,
    /3 subscriptions \(GRAPHQL_MAX_SUBSCRIPTIONS_PER_CONNECTION\)/,
  );
  assert.equal((await start(two).fails())[0].extensions.code, "TOO_MANY_SUBSCRIPTIONS");
  held[0].stop();
  await subscriptions(4);
  await start(two).sees({ task: [] });
});

Deno.test("a socket also runs queries and mutations, with every digit", async () => {
  await api.use(TABLE);
  const socket = new WebSocket(
    `${api.service.url.replace("http", "ws")}/graphql`,
    "graphql-transport-ws",
  );
  const messages = [];
  socket.onmessage = ({ data }) => messages.push(data);
  await waitFor(() => socket.readyState === WebSocket.OPEN);
  socket.send(JSON.stringify({ type: "connection_init", payload: ADMIN }));
  await waitFor(() => messages.length === 1);
  const query = "mutation ($id: BigInt!) { createTask(input: {id: $id}) { id } }";
  socket.send(
    `{"type":"subscribe","id":"1","payload":{"query":"${query}","variables":{"id":9007199254740993}}}`,
  );
  await waitFor(() => messages.length === 3);
  assert.deepEqual(messages.slice(1), [
    '{"id":"1","type":"next","payload":{"data":{"createTask":{"id":9007199254740993}}}}',
    '{"id":"1","type":"complete"}',
  ]);
  const closed = new Promise((resolve) => socket.onclose = resolve);
  socket.send("[".repeat(1000));
  assert.equal((await closed).code, 4400);
});

Deno.test("a subscription follows a change of the schema, and says when it no longer fits", async () => {
  await api.use(`${TABLE} insert into task values (1);`);
  await using socket = connectSocket(api.service, ADMIN);
  assert.equal(
    (await socket.subscribe("subscription { task { nope } }").fails())[0].extensions.code,
    "GRAPHQL_VALIDATION_FAILED",
  );
  assert.equal(await api.code("subscription { task { id } }"), "BAD_USER_INPUT");
  const watch = socket.subscribe("subscription { task { done } }");
  await watch.sees({ task: [{ done: false }] });
  await api.sql`alter table task drop done`;
  await api.reload();
  await waitFor(() =>
    watch.results.at(-1).errors?.[0].extensions.code === "GRAPHQL_VALIDATION_FAILED"
  );
  await api.sql`alter table task add done text default 'again'`;
  await api.reload();
  await watch.sees({ task: [{ done: "again" }] });
});

Deno.test("a reader that falls behind gets the newest result and no queue", async () => {
  const [sent, drained] = [[], Promise.withResolvers()];
  const outlet = { sendResult: (_, payload) => sent.push(payload) && drained.promise };
  const [kept, ended] = ["kept", "ended"].map((id) => new Subscription({}, {}, id, outlet));
  const sending = [..."1234"].flatMap((n) => [kept.put(`kept ${n}`), ended.put(`ended ${n}`)]);
  ended.end();
  drained.resolve();
  await Promise.all(sending);
  assert.deepEqual(sent, ["kept 1", "ended 1", "kept 4"]);
});

Deno.test("a socket answers pings, frees an operation's id, and closes with the protocol's codes", async () => {
  await api.use(TABLE);
  const init = { type: "connection_init", payload: ADMIN };
  const start = (query) => ({ type: "subscribe", id: "a", payload: { query } });
  const live = start("subscription { task { id } }");
  const next = { id: "a", type: "next", payload: { data: { task: [] } } };
  const ack = { type: "connection_ack" };
  const [ping, pong] = ["ping", "pong"].map((type) => ({ type, payload: { n: 1 } }));
  const done = { id: "a", type: "complete" };
  // Each message is followed by its answers.
  const talks = [
    [4408],
    [4401, [ping, pong], [pong], [live]],
    [4429, [init, ack], [init]],
    [4400, [init, ack], [next]],
    [4400, [{ type: "subscribe" }]],
    [
      4409,
      [init, ack],
      [start("{ task { id } }"), next, done],
      [live, next],
      [done],
      [live, next],
      [live],
    ],
  ];
  await Promise.all(talks.map(async ([code, ...turns]) => {
    const url = `${api.service.url.replace("http", "ws")}/graphql`;
    const socket = new WebSocket(url, "graphql-transport-ws");
    const heard = [];
    socket.onmessage = ({ data }) => heard.push(JSON.parse(data));
    const closed = new Promise((resolve) => socket.onclose = resolve);
    await new Promise((resolve) => socket.onopen = resolve);
    for (const [message, ...answers] of turns) {
      socket.send(JSON.stringify(message));
      await waitFor(() => heard.length >= answers.length);
      assert.deepEqual(heard.splice(0), answers);
    }
    assert.equal((await closed).code, code);
  }));
  await subscriptions(0);
});

Deno.test("shutdown closes the sockets with a code that makes clients reconnect", async () => {
  await using own = await startApi(TABLE);
  await using socket = connectSocket(own.service);
  const watch = socket.subscribe("subscription { task { id } }");
  await watch.sees({ task: [] });
  assert.equal(await own.service.stop(), 0);
  assert.equal((await watch.fails()).code, 1001);
});
