import assert from "node:assert/strict";
import { getIntrospectionQuery } from "graphql";
import { serverAudits } from "graphql-http";
import { slowTest, waitFor } from "../support/mod.ts";
import { connectSocket, sharedApi, startApi } from "./support.ts";

const MUSIC = `
  create table album (id int primary key, notes jsonb, cover bytea, credits xml);
  create table track (id int primary key, album_id int references album);
  create index on track (album_id);
  insert into album (id) select generate_series(1, 300);
  insert into track select n, 1 + n % 300 from generate_series(1, 10001) n;
  analyze;
  create function nap(seconds float8) returns int language sql as 'insert into album (id) values (0); select pg_sleep(seconds); select 1';`;
const api = sharedApi(MUSIC);

const nested = (depth) =>
  `{ track(limit: 0) ${"{ album { tracks ".repeat((depth - 2) / 2)}{ id }${
    " } }".repeat((depth - 2) / 2)
  } }`;
const repeat = (count, item) => Array.from({ length: count }, (_, n) => item(n)).join(" ");
const post = (body, headers = {}) =>
  api.service.fetch("/graphql", {
    method: "POST",
    headers: { "content-type": "application/json", ...headers },
    body,
  });
const refusal = async (
  response,
) => [response.status, (await response.json()).errors[0].extensions.code];

Deno.test("the endpoint passes every MUST and SHOULD of the GraphQL-over-HTTP audit", async () => {
  const audits = serverAudits({ url: `${api.service.url}/graphql` });
  const results = await Promise.all(audits.map(({ fn }) => fn()));
  assert.ok(results.length > 50);
  const failed = results.filter(({ status, name }) => status !== "ok" && !name.startsWith("MAY"));
  assert.deepEqual(failed.map(({ name, reason }) => `${name}: ${reason}`), []);
});

Deno.test("a malformed request gets one sentence with its cause", async () => {
  assert.deepEqual(await refusal(await post('{"query": ')), [400, "MALFORMED_JSON"]);
  assert.deepEqual(await refusal(await post(new Uint8Array([0x22, 0xff, 0x22]))), [
    400,
    "INVALID_ENCODING",
  ]);
  assert.deepEqual(await refusal(await post("[]")), [
    400,
    "BAD_REQUEST",
  ]);
  assert.deepEqual(
    await refusal(await post('{"query": "{ __typename }"}', { "content-type": "text/plain" })),
    [415, "BAD_REQUEST"],
  );
  assert.deepEqual(await refusal(await post("{}", { accept: "text/html" })), [406, "BAD_REQUEST"]);
  assert.deepEqual(await refusal(await api.service.fetch("/graphql", { method: "PUT" })), [
    405,
    "BAD_REQUEST",
  ]);
  assert.deepEqual(await (await post('\uFEFF{"query": "{ __typename }"}')).json(), {
    data: { __typename: "Query" },
  });
});

Deno.test("a client that sends only a persisted query's hash is told to send the document", async () => {
  const extensions = { persistedQuery: { version: 1, sha256Hash: "0".repeat(64) } };
  const search = new URLSearchParams({ extensions: JSON.stringify(extensions) });
  for (
    const response of [
      await post(JSON.stringify({ extensions })),
      await api.service.fetch(`/graphql?${search}`),
    ]
  ) {
    assert.equal((await response.json()).errors[0].message, "PersistedQueryNotSupported");
  }
  const full = await post(JSON.stringify({ query: "{ __typename }", extensions }));
  assert.deepEqual(await full.json(), { data: { __typename: "Query" } });
});

Deno.test("depth is limited to 15, in selections and in filters, and introspection passes", async () => {
  await api.data(nested(14).replace("{ id }", "{ album { id } }"));
  assert.equal(await api.code(nested(16)), "QUERY_TOO_DEEP");
  const filter = `${"{album: {tracks: {some: ".repeat(8)}{id: {eq: 1}}${"}}}".repeat(8)}`;
  assert.equal(await api.code(`{ track(where: ${filter}) { id } }`), "QUERY_TOO_DEEP");
  const options = {
    specifiedByUrl: true,
    inputValueDeprecation: true,
    directiveIsRepeatable: true,
    oneOf: true,
  };
  assert.ok((await api.data(getIntrospectionQuery(options))).__schema.types.length > 20);
});

Deno.test("complexity is a point a field, with fragments expanded", async () => {
  const fields = (count) => `{ album(limit: 1) { ${repeat(count, (n) => `a${n}: id`)} } }`;
  await api.data(fields(999));
  assert.equal(await api.code(fields(1000)), "QUERY_TOO_COMPLEX");
  const bomb = `${
    repeat(60, (n) => `fragment f${n} on album { ...f${n + 1} ...f${n + 1} }`)
  } fragment f60 on album { id }`;
  assert.equal(await api.code(`{ album { ...f0 } } ${bomb}`), "QUERY_TOO_COMPLEX");
  assert.equal(await api.code(`{ __typename } ${bomb}`), "QUERY_TOO_COMPLEX");
  assert.equal(
    await api.code(`{ album { ...f0 } } ${bomb.replace("{ id }", "{ ...missing }")}`),
    "QUERY_TOO_COMPLEX",
  );
  const or = Array.from({ length: 5000 }, (_, n) => ({ id: { eq: n } }));
  assert.equal(
    await api.code("query ($or: [album_Filter!]) { album(or: $or) { id } }", { or }),
    "QUERY_TOO_COMPLEX",
  );
  const many = repeat(101, (n) => `m${n}: deleteAlbum(input: {id: 0}) { id }`);
  assert.match((await api.error(`mutation { ${many} }`)).message, /more than 100 mutations/);
});

Deno.test("nesting and token floods are refused before a tree is built", async () => {
  const deep = "[".repeat(100_000) + "]".repeat(100_000);
  const byNotes = "query ($v: JSON) { album(where: {notes: {eq: $v}}) { id } }";
  assert.equal(await api.code(`{ album(where: {notes: {eq: ${deep}}}) { id } }`), "QUERY_TOO_DEEP");
  assert.equal(await api.code(byNotes, `{"v": ${deep}}`), "QUERY_TOO_DEEP");
  assert.equal(await api.code(byNotes, { v: deep }), "QUERY_TOO_DEEP");
  assert.equal(
    await api.code(`{ ...f0 } ${repeat(5000, (n) => `fragment f${n} on Query { ...f${n + 1} }`)}`),
    "QUERY_TOO_DEEP",
  );
  assert.equal(await api.code(byNotes, { v: new Array(500_001).fill(0) }), "QUERY_TOO_COMPLEX");
  assert.equal(
    await api.code(`{ album(where: {id: {in: [${"1 ".repeat(500_001)}]}}) { id } }`),
    "QUERY_TOO_COMPLEX",
  );
  assert.equal(await api.code(`${"#\n".repeat(500_002)}{ __typename }`), "QUERY_TOO_COMPLEX");
  assert.equal(await api.code(`{ ${"a".repeat(10_001)} }`), "QUERY_TOO_COMPLEX");
  await api.data(`{ ${"a".repeat(10_000)}: __typename }`);
  const sharing = `${repeat(100, (n) => `query q${n}($a: Int!) { ...f }`)}
    fragment f on Query { album(where: {id: {in: [${"$a ".repeat(50_000)}]}}) { id } }`;
  assert.match((await api.error(sharing)).message, /variables in them, too many times/);
  const escapes = await api.error(`{ __type(name: "${"\\t".repeat(2_000_001)}") { name } }`);
  assert.match(escapes.message, /2000000 escapes.*variables/);
  assert.deepEqual(await api.ids(byNotes, { v: JSON.stringify("[".repeat(500) + '\\"') }), []);
});

Deno.test("a list of more than 10,000 rows is an error that names the ways out, never a silent cut", async () => {
  for (const args of ["", "(limit: 20000)"]) {
    const { code, message } = await api.error(`{ track${args} { id } }`);
    assert.equal(code, "RESULT_TOO_LARGE");
    assert.match(message, /limit.*Connection/);
  }
  assert.equal((await api.ids("track(limit: 20000, offset: 1)")).length, 10_000);
  assert.equal(
    await api.code("{ trackConnection(first: 10001) { totalCount } }"),
    "RESULT_TOO_LARGE",
  );
  assert.equal(
    await api.code("mutation { deleteManyTrack(where: {id: {gt: 0}}) { id } }"),
    "RESULT_TOO_LARGE",
  );
  assert.deepEqual(await api.data("{ trackAggregate { count } }"), {
    trackAggregate: { count: 10_001 },
  });
});

Deno.test("a relation cycle that multiplies rows is refused by the estimate, or else as it runs", async () => {
  const cycle = (args) =>
    `{ album${args} { tracks { album { tracks { album { tracks { album { tracks { id } } } } } } } } }`;
  assert.match((await api.error(cycle(""))).message, /would repeat more than 250000 rows/);
  assert.equal(await api.code(cycle("(id: 1)")), "QUERY_TOO_COMPLEX");
  const disguised = cycle("").replaceAll("tracks", "tracks(where: {id: {gt: 0}})");
  assert.match((await api.error(disguised)).message, /more than 250000 rows together/);
  const page = (inner) =>
    `tracksConnection(first: 99, where: {id: {gt: 0}}) { nodes { ${inner} } }`;
  const paged = `{ album { ${page(`album { ${page(`album { ${page("id")} }`)} }`)} } }`;
  assert.match((await api.error(paged)).message, /rows together/);
  assert.match(
    (await api.error(`{ ${repeat(30, (n) => `t${n}: track(limit: 9000) { id }`)} }`)).message,
    /rows together/,
  );
  const { album } = await api.data("{ album(limit: 2) { tracks { album { tracks { id } } } } }");
  assert.equal(album[0].tracks[0].album.tracks.length, 33);
});

Deno.test("introspection cannot be multiplied with aliases", async () => {
  const copies = (count) =>
    `{ __schema { types { fields { args(includeDeprecated: true) {
      ${repeat(count, (n) => `n${n}: name`)} } } } } }`;
  assert.match(await api.text(copies(2)), /"n1":"album_id"/);
  assert.match((await api.error(copies(990))).message, /repeats too much of the schema/);
});

Deno.test("values, bodies and results past their limits are refused, and those at them work", async () => {
  await using small = await startApi(MUSIC, {
    GRAPHQL_MAX_JSON_MB: "1",
    GRAPHQL_MAX_BINARY_MB: "1",
    GRAPHQL_MAX_BODY_MB: "3",
    GRAPHQL_MAX_RESULT_MB: "3",
  });
  const MB = 1024 * 1024;
  const update = "mutation ($row: album_UpdateInput!) { updateAlbum(input: $row) { id } }";
  const values = (
    size,
  ) => [{ notes: `"${"x".repeat(size - 2)}"` }, { credits: "x".repeat(size) }, {
    cover: "ab".repeat(size),
  }];
  for (const value of values(MB)) await small.data(update, { row: { id: 1, ...value } });
  for (const value of values(MB + 1)) {
    assert.equal(await small.code(update, { row: { id: 1, ...value } }), "VALUE_TOO_LARGE");
  }
  assert.equal((await small.data("{ album(id: 1) { cover } }")).album[0].cover.length, 2 * MB);
  assert.equal(await small.code("{ album(id: 1) { a: cover b: cover } }"), "RESULT_TOO_LARGE");
  const repeated = `query ($v: JSON) { ${repeat(8, (n) => `a${n}: album(notes: $v) { id }`)} }`;
  assert.equal(await small.code(repeated, { v: values(MB)[0].notes }), "QUERY_TOO_COMPLEX");
  const { status, body } = await small.send(" ".repeat(3 * MB));
  assert.deepEqual([status, body.errors[0].extensions.code], [413, "BODY_TOO_LARGE"]);
});

slowTest(
  "many very long statements make the service renew its connections, and no request fails",
  async () => {
    const column = "c".repeat(63);
    await using own = await startApi(
      `create table t (id int primary key, ${column} int); insert into t values (1, 1);
     create function pid() returns int stable language sql as 'select pg_backend_pid()';`,
      { DATABASE_POOL_SIZE: "1" },
    );
    const query = "query ($or: [t_Filter!]) { pid t(or: $or) { id } }";
    const or = Array(1600).fill({ [column]: { isNull: false, isNotNull: true } });
    const pids = new Set();
    for (let round = 0; round < 30; round++) {
      for (const { pid, t } of await Promise.all([1, 2, 3, 4].map(() => own.data(query, { or })))) {
        assert.deepEqual(t, [{ id: 1 }]);
        pids.add(pid);
      }
    }
    assert.equal(pids.size, 2);
  },
);

const napping = async ({ sql }) =>
  (await sql`select from pg_stat_activity where datname = current_database() and wait_event = 'PgSleep'`)
    .length;

Deno.test("a statement is cancelled at the time limit, and its write is undone", async () => {
  await using quick = await startApi(MUSIC, { GRAPHQL_TIMEOUT_MS: "500" });
  for (
    const fields of ["nap(seconds: 60)", "deleteTrack(input: {id: 1}) { id } nap(seconds: 60)"]
  ) {
    assert.equal(await quick.code(`mutation { ${fields} }`), "TIMEOUT");
    assert.equal(await napping(quick), 0);
  }
  const [row] = await quick
    .sql`select (select min(id) from album) album, (select min(id) from track) track`;
  assert.deepEqual({ ...row }, { album: 1, track: 1 });
});

Deno.test("a statement is cancelled when its client goes away", async () => {
  const client = new AbortController();
  const request = api.service.fetch("/graphql", {
    method: "POST",
    headers: { "content-type": "application/json" },
    body: JSON.stringify({ query: "mutation { nap(seconds: 60) }" }),
    signal: client.signal,
  }).catch((error) => error.name);
  await waitFor(() => napping(api), "the statement to start");
  client.abort();
  assert.equal(await request, "AbortError");
  await waitFor(async () => !await napping(api), "the statement to be cancelled", 15_000);
  assert.deepEqual(await api.ids("album(id: 0)"), []);
});

Deno.test("a statement is cancelled when its client stops it on a socket that stays open", async () => {
  await using socket = connectSocket(api.service);
  await socket.subscribe("subscription { album(id: 0) { id } }").sees({ album: [] });
  const nap = socket.subscribe("mutation { nap(seconds: 60) }");
  await waitFor(() => napping(api), "the statement to start");
  nap.stop();
  await waitFor(async () => !await napping(api), "the statement to be cancelled", 15_000);
});

Deno.test("the rate limit counts by address, and shows on every response", async () => {
  await using limited = await startApi("", {
    GRAPHQL_RATE_LIMIT: "3",
    TRUSTED_PROXIES: "127.0.0.1",
  });
  const seen = [];
  for (const query of ["{ __typename }", "{ nope }", "{ __typename }", "{ __typename }"]) {
    const { status, headers } = await limited.send(query);
    assert.equal(headers.get("x-ratelimit-limit"), "3");
    assert.ok(Math.abs(headers.get("x-ratelimit-reset") - Date.now() / 1000 - 30) <= 31);
    seen.push([status, headers.get("x-ratelimit-remaining"), headers.get("retry-after") > 0]);
  }
  assert.deepEqual(seen, [[200, "2", false], [200, "1", false], [200, "0", false], [
    429,
    "0",
    true,
  ]]);
  assert.equal(await limited.code("{ __typename }"), "RATE_LIMITED");
  const other = await limited.service.fetch("/graphql?query={__typename}", {
    headers: { "x-forwarded-for": "192.0.2.1" },
  });
  assert.deepEqual(await other.json(), { data: { __typename: "Query" } });
  assert.equal((await api.send("{ __typename }")).headers.get("x-ratelimit-limit"), null);
});
