import assert from "node:assert/strict";
import fc from "fast-check";
import { withoutRounding } from "../../graphql/functions/digits.ts";
import { SEEDED } from "../support/mod.ts";
import { sharedShop } from "./shop.ts";

/** Each of these fields returns what its argument `is` holds. */
const RETURNS = {
  order: "orders",
  sureOrder: "orders!",
  orderList: "[orders]",
  sureOrders: "[orders!]!",
  place: "shelf",
  places: "[[shelf]]",
  blob: "blobs",
  receipt: "Receipt",
  receipts: "[Receipt!]",
  hits: "[Hit]",
  named: "Named",
  anyRow: "Node",
  int: "Int",
  float: "Float",
  big: "BigInt",
  id: "ID",
  text: "String!",
  flag: "Boolean",
  size: "Size",
  status: "state",
  colour: "Colour",
};
const SDL = `
  interface Named { name: String! }
  type Brand implements Named { name: String!, parent: Named }
  type Maker implements Named { name: String!, parent: Named, makes: stock }
  type Receipt { total: Float!, order: orders, lines: [Line!], constructor: Int
    status: Int, body: String }
  type Line { stock: stock!, count: Int }
  union Hit = Brand | stock | orders
  enum Size { SMALL LARGE }
  scalar Colour
  input Wish { size: Size! = SMALL, tags: [String!] = "new", inner: Wish }
  input By @oneOf { name: String, size: Size }
  extend type Query {
    ${Object.entries(RETURNS).map(([name, type]) => `${name}(is: Colour): ${type}`).join("\n")}
    echo(int: Int! = 3, float: Float, big: BigInt, id: ID, json: JSON, colour: Colour, flag: Boolean
      state: state, wish: Wish, by: By, where: stock_Filter, limit: Int, ints: [Int!]): JSON
    fromSql: [reading!]!
    day: Date
    huge(length: Int!): String
    many(count: Int!): [Receipt]
  }`;
const CODE = `export async function handler(data, { field, sql }) {
  if (field === "fromSql") return await sql\`select * from reading order by n desc\`;
  if (field === "day") return (await sql\`select day from reading\`)[0].day;
  if (field === "huge") return "x".repeat(data.length);
  if (field === "many") return Array(data.count).fill({ total: 1 });
  return field === "echo" ? data : data.is;
}`;

const shop = sharedShop({
  more: String.raw`
    create table blobs (hash bytea, state state, day date, name text, primary key (hash, state, day));
    insert into blobs values ('\x0102', 'on hold', '2024-02-29', 'leap');
    create table reading (
      at timestamptz, local timestamp, day date, hash bytea, id uuid, amount numeric, code char(3),
      state state, flag bool, tags text[], n int,
      primary key (at, local, day, hash, id, amount, code, state, flag, tags)
    ) partition by range (at);
    create table readings_all partition of reading default;
    comment on column reading.day is '@scalar Date';
    grant select on reading to public;
    insert into reading select '2024-02-29 10:00:00.12345Z'::timestamptz + n * interval '1 us',
      '2024-02-29 23:59:59.999999', '2024-02-29', '\x00ff', gen_random_uuid(),
      0.12345678901234567890, 'a', 'on hold', false, '{"a,b",NULL}', n from generate_series(1, 3) n;
    insert into orders (id, item, count, buyer) overriding system value
    values (1, 'tea', 1, 'ann'), (2, 'jam', 2, 'ann'), (3, 'jam', 3, 'bob'),
      (9007199254740993, 'tea', 4, 'ann');`,
  env: { GRAPHQL_MAX_ROWS: "50", GRAPHQL_MAX_RESULT_MB: "1", GRAPHQL_MAX_MUTATIONS: "5" },
}, async ({ deploy, roles, buyer }) => {
  // `runAs` may read every order. The result must not.
  const access = { roles: [roles.buyer], database: true, runAs: roles.clerk };
  await deploy({ id: "values", graphql: SDL, code: CODE, ...access });
  ann = await buyer("ann");
});
let ann;

const documentFor = (field, selection = "") =>
  `query ($is: Colour) { ${field}(is: $is) ${selection} }`;
const shown = async (field, is, selection, client = ann) =>
  (await client.data(documentFor(field, selection), { is }))[field];

Deno.test("a key, or a row that holds it, is read from its table with its relations", async () => {
  const selection = "{ n: count stock { item orders { id } } __typename }";
  const jam = { n: 2, stock: { item: "jam", orders: [{ id: 2 }] }, __typename: "orders" };
  for (const key of [2, "2", { id: "2", count: 99, other: [] }]) {
    assert.deepEqual(await shown("order", key, selection), jam);
  }
  assert.deepEqual(await shown("order", "9007199254740993", "{ count }"), { count: 4 });
  assert.equal(await shown("order", null, "{ id }"), null);
  assert.equal(await shown("order", undefined, "{ id }"), null);
});

Deno.test("a composite key is an object under either spelling, or a list", async () => {
  const keys = [
    [{ aisle: 1, "bay no": "b" }, { aisle: "1", bay_no: "a" }],
    [[1, "b"], [2, "b"]],
    [],
  ];
  assert.deepEqual(await shown("places", keys, "{ label }"), [
    [{ label: "second" }, { label: "first" }],
    [{ label: "second" }, null],
    [],
  ]);
  const [{ hash }] = (await shop.admin.data("{ blobs { hash } }")).blobs;
  for (const state of ["on hold", "on_hold"]) {
    const key = { hash, state, day: "2024-02-29" };
    assert.deepEqual(await shown("blob", key, "{ name }", shop.admin), { name: "leap" });
  }
});

Deno.test("the rows of ctx.sql are keys, whatever the types of their columns", async () => {
  assert.deepEqual(await ann.data("{ fromSql { n } day }"), {
    fromSql: [{ n: 3 }, { n: 2 }, { n: 1 }],
    day: "2024-02-29",
  });
});

Deno.test("a list keeps its order, and a row that the caller may not see is not shown", async () => {
  const ids = async (field, keys, client) =>
    (await shown(field, keys, "{ id }", client)).map((row) => row?.id ?? null);
  assert.deepEqual(await ids("orderList", [2, 3, 1, null, 404, 2]), [2, null, 1, null, null, 2]);
  assert.deepEqual(await ids("sureOrders", [2, 3, 1, 404]), [2, 1]);
  assert.deepEqual(await ids("sureOrders", [2, 3, 1], shop.admin), [2, 3, 1]);
  assert.equal(await shown("order", 3, "{ __typename }"), null);
  const hidden = await ann.error(documentFor("sureOrder", "{ id }"), { is: 3 });
  assert.equal(hidden.code, "NOT_FOUND");
  assert.deepEqual(await ann.error(documentFor("sureOrder", "{ id }"), { is: 404 }), hidden);
  const key = { hash: "", state: "open", day: "2024-01-01" };
  assert.equal(await ann.code(documentFor("blob", "{ name }"), { is: key }), "FORBIDDEN");
});

Deno.test("own types take aliases, fragments and directives, and hold rows", async () => {
  const receipt = {
    total: "19.90",
    order: 1,
    secret: "not selected",
    lines: [{ stock: "jam", count: "2" }, { stock: { item: "tea" } }],
  };
  const text = await ann.text(
    `query ($is: Colour, $no: Boolean = false) { r: receipt(is: $is) { ...Sum constructor
        first: order { id } again: order { stock @include(if: $no) { item } count }
        lines { count ... on Line { stock { price } } } __typename } }
      fragment Sum on Receipt { sum: total }`,
    { is: receipt },
  );
  assert.equal(
    text,
    '{"data":{"r":{"sum":19.90,"constructor":null,"first":{"id":1},"again":{"count":1},"lines":' +
      '[{"count":2,"stock":{"price":3.00}},{"count":null,"stock":{"price":19.90}}],' +
      '"__typename":"Receipt"}}}',
  );
});

Deno.test("an object with a status and a body is a value, and no HTTP response", async () => {
  const value = { status: 404, body: "gone" };
  assert.deepEqual(await shown("receipt", value, "{ status body }"), value);
});

Deno.test("interfaces and unions follow __typename, also to tables", async () => {
  const hits = [
    { __typename: "stock", item: "tea" },
    { __typename: "Brand", name: "Acme" },
    { __typename: "orders", id: 3 },
    { __typename: "orders", id: 1 },
  ];
  const selection = `{ ... on Hit { kind: __typename } ... on Named { name }
    ... on stock { left_over } ... on orders { count } }`;
  assert.deepEqual(await shown("hits", hits, selection), [
    { kind: "stock", left_over: 50 },
    { kind: "Brand", name: "Acme" },
    null,
    { kind: "orders", count: 1 },
  ]);
  const maker = { __typename: "Maker", name: "Mo", makes: "jam" };
  assert.deepEqual(
    await shown(
      "named",
      maker,
      "{ name ... on Maker { makes { item } } ... on Brand { x: name } }",
    ),
    { name: "Mo", makes: { item: "jam" } },
  );
  const { nodeId } = await shown("anyRow", hits[0], "{ nodeId }");
  const { node } = await ann.data(`{ node(nodeId: "${nodeId}") { ... on stock { item } } }`);
  assert.deepEqual(node, { item: "tea" });
});

Deno.test("scalars and enums are written as their type says, with every digit", async () => {
  const cases = [
    ["int", "12", "12"],
    ["float", "0.1234567890123456789012", "0.1234567890123456789012"],
    ["big", "9007199254740993", "9007199254740993"],
    ["id", 7, '"7"'],
    ["text", 'é"\n', '"é\\"\\n"'],
    ["flag", false, "false"],
    ["size", "LARGE", '"LARGE"'],
    ["status", "on hold", '"on_hold"'],
    ["colour", { rgb: [1, 2.5] }, '{"rgb":[1,2.5]}'],
  ];
  for (const [field, is, json] of cases) {
    assert.equal(await ann.text(documentFor(field), { is }), `{"data":{"${field}":${json}}}`);
  }
});

Deno.test("a result that does not fit its type is an error that says where, and not what", async () => {
  const cases = [
    ["int", 1.5, "", "int is a number, and not a valid Int"],
    ["int", 2 ** 31, "", "int is a number, and not a valid Int"],
    ["float", "private", "", "float is a string, and not a valid Float"],
    ["big", "007", "", "big is a string, and not a valid BigInt"],
    ["text", null, "", "text is null or missing, and not a value"],
    ["text", 5, "", "text is a number, and not a valid String"],
    ["flag", "true", "", "flag is a string, and not a valid Boolean"],
    ["size", "private", "", "size is a string, and not a valid Size"],
    ["order", [{ id: 1 }], "{ id }", "order is a list, and not a key of orders (id)"],
    ["order", { key: 1 }, "{ id }", "order is an object, and not a key of orders (id)"],
    ["order", "private", "{ id }", "order is a string, and not a key of orders (id)"],
    ["place", 1, "{ label }", "place is a number, and not a key of shelf (aisle, bay no)"],
    ["sureOrders", 1, "{ id }", "sureOrders is a number, and not a list"],
    [
      "receipt",
      "private",
      "{ total }",
      "receipt is a string, and not an object of the type Receipt",
    ],
    [
      "receipts",
      [{ total: 1 }, { total: 1, lines: [{}] }],
      "{ lines { stock { item } } }",
      "receipts[1].lines[0].stock is null or missing, and not a value",
    ],
    [
      "named",
      { __typename: "Receipt" },
      "{ name }",
      "named is an object, and not an object whose __typename names a type of Named",
    ],
  ];
  for (const [field, is, selection, why] of cases) {
    const { body } = await ann.send(documentFor(field, selection), { is });
    assert.deepEqual(body, {
      errors: [{
        message: `The result of ${field} does not fit its type: ${why}.`,
        path: [field],
        extensions: { code: "INVALID_RESULT" },
      }],
      data: null,
    });
  }
});

Deno.test("the handler gets the arguments, with their defaults", async () => {
  const echo = async (args, declared = "", variables) =>
    (await ann.data(`query ${declared} { echo${args} }`, variables)).echo;
  assert.deepEqual(await echo(""), { int: 3 });
  assert.deepEqual(
    await echo(`(float: 1.50, big: 9007199254740993, id: 5, json: {a: [1, null]}, colour: "red",
      flag: true, state: on_hold, ints: 4, where: {left_over: {gt: 2}}, by: {size: LARGE})`),
    {
      ...{ int: 3, float: 1.5, big: "9007199254740993", id: "5", json: { a: [1, null] } },
      ...{ colour: "red", flag: true, state: "on hold", by: { size: "LARGE" } },
      ...{ where: { left_over: { gt: 2 } }, ints: [4] },
    },
  );
  const wish = { size: "SMALL", tags: ["new"] };
  assert.deepEqual(
    await echo(
      "(int: $int, limit: $limit, float: $float, wish: {size: $size, inner: $wish})",
      "($int: Int, $limit: Int, $float: Float, $size: Size, $wish: Wish)",
      { limit: 8, float: null, wish: { inner: { tags: null } } },
    ),
    {
      int: 3,
      limit: 8,
      float: null,
      wish: { ...wish, inner: { ...wish, inner: { ...wish, tags: null } } },
    },
  );
});

Deno.test("arguments that do not fit are refused before the function runs", async () => {
  const cases = [
    ['{ echo(int: "x") }', {}, "TYPE_MISMATCH"],
    ["query ($n: Int) { echo(int: $n) }", { n: null }, "GRAPHQL_VALIDATION_FAILED"],
    ["query ($n: [Int]) { echo(ints: $n) }", { n: [null] }, "BAD_USER_INPUT"],
    ["query ($n: String) { echo(big: $n) }", { n: "many" }, "TYPE_MISMATCH"],
    ['{ echo(json: "1,\\"int\\":4") }', {}, "INVALID_JSON_FORMAT"],
    ["{ echo(float: 1e999) }", {}, "TYPE_MISMATCH"],
    ['{ echo(by: {name: "a", size: SMALL}) }', {}, "BAD_USER_INPUT"],
    ["{ echo(by: {name: null}) }", {}, "BAD_USER_INPUT"],
  ];
  for (const [query, variables, code] of cases) {
    const { body } = await ann.send(query, variables);
    assert.deepEqual([body.errors?.[0].extensions.code, "data" in body], [code, false], query);
  }
});

Deno.test("the limits on size, rows, aliases and depth hold for a function's field", async () => {
  const aliases = (count, field) => Array.from({ length: count }, (_, n) => `a${n}: ${field}`);
  const nested = (depth) =>
    depth === 0 ? "name" : `... on Brand { parent { ${nested(depth - 1)} } }
    ... on Maker { name }`;
  const cases = [
    ["{ huge(length: 7000000) }", "RESULT_TOO_LARGE", /larger than the limit of 6291456 bytes/],
    [`{ ${aliases(3, "huge(length: 400000)")} }`, "RESULT_TOO_LARGE", /GRAPHQL_MAX_RESULT_MB/],
    ["{ many(count: 51) { total } }", "RESULT_TOO_LARGE", /50 rows \(GRAPHQL_MAX_ROWS\)\.$/],
    [`{ ${aliases(6, "int")} }`, "QUERY_TOO_COMPLEX", /5 fields of functions/],
    [`{ named { ${nested(15)} } }`, "QUERY_TOO_DEEP", /GRAPHQL_MAX_DEPTH/],
    [`{ text(is: "${"x".repeat(7_000_000)}") }`, "BODY_TOO_LARGE", /arguments of text/],
  ];
  for (const [query, code, message] of cases) {
    const error = await ann.error(query);
    assert.equal(error.code, code, query.slice(0, 100));
    assert.match(error.message, message);
  }
  assert.equal((await ann.data("{ many(count: 50) { total } }")).many.length, 50);
});

Deno.test("a selection that doubles with each level of an interface is refused", async () => {
  const fragments = Array.from(
    { length: 13 },
    (_, n) => `fragment F${n} on Tree { ${n < 12 ? `child { ...F${n + 1} }` : "__typename"} }`,
  );
  await shop.deploy({
    id: "tree",
    graphql: `interface Tree { child: Tree } extend type Query { tree: Tree }
      ${["A", "B", "C"].map((name) => `type ${name} implements Tree { child: Tree }`).join(" ")}`,
  });
  assert.equal(await shop.admin.code(`{ tree { ...F0 } } ${fragments}`), "QUERY_TOO_COMPLEX");
});

Deno.test("a number reaches ctx.graphql's caller as a number only if no digit is lost", () => {
  const digits = fc.stringMatching(/^-?[1-9]\d{0,24}(\.\d{1,24})?$/);
  const inFull = { useGrouping: false, maximumFractionDigits: 24 };
  const scaled = (text) => {
    const [whole, fraction = ""] = text.split(".");
    return BigInt(whole + fraction.padEnd(24, "0"));
  };
  fc.assert(
    fc.property(digits, (text) => {
      const { n, s } = JSON.parse(withoutRounding(`{"n":${text},"s":"${text}"}`));
      assert.equal(s, text);
      if (typeof n === "string") assert.ok(n === text && text.replace(/\D/g, "").length > 15);
      else assert.equal(scaled(n.toLocaleString("en", inFull)), scaled(text));
    }),
    SEEDED,
  );
  assert.equal(withoutRounding("[1e+300,1e999,1.50000000000000000]"), '[1e+300,"1e999",1.5]');
});
