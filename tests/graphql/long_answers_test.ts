import assert from "node:assert/strict";
import { LargeKeyWarning } from "../../graphql/execution/large_keys.ts";
import { waitFor } from "../support/mod.ts";
import { connectSocket, sharedApi } from "./support.ts";

const LINE = 'é€😀"\\\n';
const api = sharedApi(
  `create table note (id bigint primary key, body text);
  create function repeated(times int) returns text stable language sql
    as $$ select repeat(E'é€😀"\\\\\\n', times) $$`,
  { GRAPHQL_MAX_RESULT_MB: "2" },
);

const post = (body, init) =>
  fetch(`${api.service.url}/graphql`, {
    method: "POST",
    headers: { "content-type": "application/json" },
    body: JSON.stringify(body),
    ...init,
  });

Deno.test("answers of every length come whole, also side by side on shared connections", async () => {
  // A line is 15 bytes of JSON. These lie around 64 KB and 256 KB, where the reading changes.
  const counts = [0, 1, 4360, 4369, 4370, 17_470, 17_474, 17_475, 17_477, 40_000, 100_000];
  await Promise.all([...counts, ...counts].map(async (times) => {
    const query = "query ($times: Int!) { repeated(times: $times) }";
    const { text, headers } = await api.send(query, { times });
    const expected = JSON.stringify({ data: { repeated: LINE.repeat(times) } });
    assert.ok(text === expected, `${times} lines`);
    assert.equal(Number(headers.get("content-length")), new Blob([expected]).size);
    assert.equal(headers.get("content-type"), "application/json; charset=utf-8");
    assert.ok(headers.get("x-request-id"));
  }));
});

Deno.test("long and short fields keep their places among those that need no database", async () => {
  const data = await api.data(
    `{ __typename a: repeated(times: 30000) t: __type(name: "note") { name }
    b: repeated(times: 1) u: __type(name: "note") { kind } c: repeated(times: 20000) }`,
  );
  assert.deepEqual(Object.entries(data), [
    ["__typename", "Query"],
    ["a", LINE.repeat(30_000)],
    ["t", { name: "note" }],
    ["b", LINE],
    ["u", { kind: "OBJECT" }],
    ["c", LINE.repeat(20_000)],
  ]);
});

Deno.test("the fields of a mutation may give long and short results in any mix", async () => {
  const [long, longer] = [LINE.repeat(20_000), LINE.repeat(30_000)];
  const data = await api.data(
    `mutation ($long: String, $longer: String) {
      a: createNote(input: {id: 1, body: $longer}) { body }
      b: createNote(input: {id: 2, body: "short"}) { body }
      c: createNote(input: {id: 3, body: $long}) { body } }`,
    { long, longer },
  );
  assert.deepEqual(data, { a: { body: longer }, b: { body: "short" }, c: { body: long } });
});

Deno.test("GRAPHQL_MAX_RESULT_MB counts the bytes of a long answer, and of a batch's together", async () => {
  assert.equal(await api.code("{ repeated(times: 150000) }"), "RESULT_TOO_LARGE");
  const batch = [60_000, 1, 60_000, 60_000].map((n) => ({ query: `{ repeated(times: ${n}) }` }));
  const results = await (await post(batch)).json();
  assert.deepEqual(
    results.map(({ data, errors }) => data?.repeated ?? errors[0].extensions.code),
    [LINE.repeat(60_000), LINE, LINE.repeat(60_000), "RESULT_TOO_LARGE"],
  );
});

Deno.test("a WebSocket gets a long answer, once or live", async () => {
  await api.sql`insert into note values (4, ${LINE.repeat(30_000)})`;
  await using socket = connectSocket(api.service);
  for (const kind of ["query", "subscription"]) {
    await socket.subscribe(`${kind} { noteByKey(id: 4) { body } }`)
      .sees({ noteByKey: { body: LINE.repeat(30_000) } });
  }
});

Deno.test("a client that leaves in the middle of a long answer disturbs nothing", async () => {
  const response = await post({ query: "{ repeated(times: 130000) }" });
  await response.body.cancel();
  assert.deepEqual(await api.data("{ repeated(times: 1) }"), { repeated: LINE });
  assert.doesNotMatch(api.service.output(), /error|exception/i);
});

Deno.test("a key past 2^53 at the end of a long answer is warned of", async () => {
  await api.sql`insert into note values (9007199254740993, repeat('x', 300000))`;
  await api.text("{ note(orderBy: {id: DESC}, limit: 1) { body id } }");
  await waitFor(() => api.service.output().includes("GRAPHQL_TYPES_AS_TEXT=bigint"));
});

Deno.test("a key past 2^53 is found wherever the pieces of an answer divide it", () => {
  const catalog = {
    types: [{ oid: 20, name: "int8" }],
    tables: [{ columns: [{ name: "id", type: 20 }], uniqueKeys: [{ columns: ["id"] }] }],
  };
  const warns = (pieces) => {
    let warned = false;
    const warning = new LargeKeyWarning({ GRAPHQL_TYPES_AS_TEXT: [] }, {
      warn: () => warned = true,
    });
    warning.adopt(catalog);
    warning.check(pieces);
    return warned;
  };
  for (const [id, unsafe] of [["9007199254740993", true], ["9007199254740993.5", false]]) {
    const json = `{"id":${id}}`;
    for (let at = 0; at <= json.length; at++) {
      assert.equal(warns([new TextEncoder().encode(json.slice(0, at)), json.slice(at)]), unsafe);
    }
  }
});
