import assert from "node:assert/strict";
import {
  buildClientSchema,
  buildSchema,
  getIntrospectionQuery,
  lexicographicSortSchema,
  printSchema,
  validateSchema,
} from "graphql";
import { readSettings } from "../../foundation/setting.ts";
import { atOnce } from "../../foundation/steps.ts";
import { readCatalog } from "../../graphql/catalog/read.ts";
import { extensionOf } from "../../graphql/functions/extension.ts";
import { describeSchema, GRAPHQL_SETTINGS } from "../../graphql/mod.ts";
import { buildStableSchema } from "../../graphql/schema/stable_schema.ts";
import { runCommand, slowTest, waitFor } from "../support/mod.ts";
import { sharedShop } from "./shop.ts";
import { metric, startApi } from "./support.ts";

const SETTINGS = readSettings(GRAPHQL_SETTINGS, {});
const shop = sharedShop({ env: { GRAPHQL_SCHEMA_POLL_MS: "100" } });

const describe = (...texts) =>
  describeSchema(
    shop.parameters,
    undefined,
    SETTINGS,
    texts.map((sdl, index) => ({ id: `f${index}`, sdl })),
  );
const fieldsOf = async (type, { admin } = shop) =>
  (await admin.data(`{ __type(name: "${type}") { fields { name } } }`)).__type
    ?.fields.map(({ name }) => name);
const remove = (id) => shop.service.json("DELETE", `/delete/${id}`);

const RICH = `
  "What a search finds."
  interface Named { name: String! }
  type Brand implements Named { name: String!, since: Int @deprecated(reason: "Guessed.") }
  union Hit = Brand | stock
  enum Size { SMALL LARGE }
  scalar Colour @specifiedBy(url: "https://example.com/colour")
  input By @oneOf { name: String, size: Size }
  extend type Query {
    search(by: By!, state: state = on_hold, where: stock_Filter, limit: Int! = 10): [Hit!]!
    brand(colour: Colour, extra: JSON, id: ID): Named
  }
  extend type Mutation { restock(by: BigInt): stock }`;

Deno.test("SDL that cannot be served is refused, and the error names the cause", async () => {
  const query = (field) => `extend type Query { ${field} }`;
  const cases = [
    ["extend type Query {\n  a Int }", /Line 2, column 5: Syntax Error: Expected ":"/],
    ["type A { a: Int }", /It adds no field/],
    ["type Query { a: Int }", /write "extend type Query"/],
    ["extend type Subscription { a: Int }", /"extend type Subscription" does not/],
    [`extend type orders { a: Int } ${query("a: Int")}`, /"extend type orders" does not/],
    [`directive @a on FIELD ${query("a: Int")}`, /"directive @a on FIELD" does not/],
    ["{ stock { item } }", /may only declare types and add fields/],
    [query("stock: Int"), /Query.stock is in the schema already/],
    [query("stockByKey: Int"), /Query.stockByKey is in the schema already/],
    ["extend type Mutation { createOrder: Int }", /Mutation.createOrder is in the schema already/],
    [`type orders { a: Int } ${query("a: orders")}`, /type orders is in the schema already/],
    [`type PageInfo { a: Int } ${query("a: Int")}`, /type PageInfo is in the schema already/],
    [`scalar JSON ${query("a: JSON")}`, /use it without declaring it/],
    [query("a: Orders"), /no type Orders. Did you mean orders/],
    [query("a: Query"), /Query cannot be used as a type/],
    [query("a: Int a: Int"), /"Query.a" can only be defined once/],
    [`type A { a: Int } type A { a: Int } ${query("a: A")}`, /only one type named "A"/],
    [query("__a: Int"), /must not begin with "__"/],
    [query("a: Int @nope"), /Unknown directive "@nope"/],
    [query("a(b: stock): Int"), /must be Input Type/],
    [query("a: stock_Filter"), /cannot return the input type stock_Filter/],
    [query('a(b: Int = "x"): Int'), /invalid default value/],
    [query("a(b: state = shut): Int"), /default of Query.a\(b:\) is not valid/],
    [query("a: visit"), /row of visit as its key, and it has none/],
    [query("a: visit_Connection"), /row of visit as its key, and it has none/],
    [`type A { b(c: Int): Int } ${query("a: A")}`, /A.b has arguments/],
    [`type A implements Node { nodeId: ID! } ${query("a: A")}`, /only implement its own/],
    [`interface I { b: Int } type A implements I { c: Int } ${query("a: I")}`, /I.b expected/],
    [`union U = Node ${query("a: U")}`, /can only include Object types/],
    [`input A { a: A! } ${query("a(b: A): Int")}`, /Input Object A/],
    [query(`a: ${"[".repeat(5000)}Int${"]".repeat(5000)}`), /nested more than 128 levels/],
  ];
  const catalog = JSON.parse(await readCatalog(shop.sql, SETTINGS));
  for (const [sdl, cause] of cases) {
    const extend = extensionOf([{ id: "f0", sdl }], ["f0"]);
    assert.throws(() => atOnce(buildStableSchema(catalog, SETTINGS, {}, extend)), (error) => {
      assert.deepEqual([error.code, error.status], ["INVALID_SDL", 400], error.stack);
      assert.match(error.message, /^The GraphQL SDL of f0 cannot be served\. /);
      assert.match(error.message, cause);
      return true;
    }, sdl);
  }
  await assert.rejects(describe(query("a: Int"), query("a: Int")), /f1 .* to the function f0/);
});

Deno.test("SDL reads the same with a byte order mark and any line ends", async () => {
  const { sdl } = await describe(RICH);
  for (const end of ["\r\n", "\r"]) {
    assert.equal((await describe(`\ufeff${RICH.replaceAll("\n", end)}`)).sdl, sdl);
  }
});

Deno.test("introspection and `howdah schema` show one valid schema with a function's part", async () => {
  await shop.deploy({ id: "rich", graphql: RICH });
  const served = buildClientSchema(
    await shop.admin.data(
      getIntrospectionQuery({ specifiedByUrl: true, oneOf: true, inputValueDeprecation: true }),
    ),
  );
  assert.deepEqual(validateSchema(served), []);
  assert.deepEqual(served.getPossibleTypes(served.getType("Named")).map(String), ["Brand"]);
  assert.ok(served.getPossibleTypes(served.getType("Node")).map(String).includes("orders"));
  assert.equal(served.getSubscriptionType().getFields().search, undefined);
  const { stdout } = await runCommand(["schema"], { env: { DATABASE_URL: shop.url } });
  assert.match(stdout, /search\(by: By!, state: state = on_hold, .*limit: Int! = 10\): \[Hit!\]!/);
  const sorted = (schema) => printSchema(lexicographicSortSchema(schema));
  assert.equal(sorted(buildSchema(stdout)), sorted(served));

  await remove("rich");
  assert.equal(await fieldsOf("Brand"), undefined);
  assert.equal(await shop.admin.code("{ brand { name } }"), "GRAPHQL_VALIDATION_FAILED");
});

Deno.test("a refused deploy is a 400 and leaves the version that was served", async () => {
  const code = "export default () => 1";
  await shop.deploy({ id: "kept", code, graphql: "extend type Query { kept: Int }" });
  const { status, body } = await shop.tryDeploy({
    id: "kept",
    graphql: "extend type Query { kept: Int, stock: Int }",
  });
  assert.deepEqual([status, body.code], [400, "INVALID_SDL"]);
  assert.deepEqual(await shop.admin.data("{ kept }"), { kept: 1 });

  await shop.deploy({ id: "kept", code, graphql: "extend type Query { moved: Int }" });
  await shop.deploy({ id: "heir", graphql: "extend type Query { kept: Int }" });
  const back = await shop.service.json("POST", "/scripts/kept/rollback", { version: 1 });
  assert.equal(back.status, 400);
  assert.match(back.body.error, /Query.kept belongs to the function heir/);
  assert.deepEqual(await shop.admin.data("{ kept moved }"), { kept: null, moved: 1 });
});

Deno.test("a function may use another's type, which a deploy then cannot take away", async () => {
  const money = "type Money { cents: Int }";
  await shop.deploy({ id: "z-money", graphql: `${money} extend type Query { float: Money }` });
  await shop.deploy({
    id: "a-total",
    code: "export default () => ({ cents: 5 })",
    graphql: "extend type Query { total: Money }",
  });
  assert.deepEqual(await shop.admin.data("{ total { cents } }"), { total: { cents: 5 } });
  const { body } = await shop.tryDeploy({ id: "z-money", graphql: "extend type Query { f: Int }" });
  assert.match(body.error, /Query.total of the function a-total would be lost/);
  assert.match((await remove("z-money")).body.warnings[0], /Query.total .* no type Money/);
  await remove("a-total");
});

Deno.test("a migration drops only the field that it breaks, until it is undone", async () => {
  // No reload: a deploy looks at the catalog itself.
  await shop.migrate("create table coupon (code text primary key)");
  await shop.deploy({
    id: "offers",
    code: "export default () => 7",
    graphql: `type Offer { coupon: coupon } extend type Query { offer: Offer, discount: Int }`,
  });
  await shop.migrate("drop table coupon");
  await waitFor(async () => !(await fieldsOf("Query")).includes("offer"), "the field to go");
  assert.deepEqual(await shop.admin.data("{ discount }"), { discount: 7 });
  assert.match(
    shop.service.output(),
    /Query.offer of the function offers is left out. The schema has no type coupon/,
  );
  assert.equal(await metric(shop.service, "howdah_graphql_function_fields_left_out"), 1);
  const { findings } = (await shop.service.json("GET", "/doctor")).body;
  const finding = findings.find(({ check }) => check === "function fields");
  assert.deepEqual([finding.status, /Query.offer/.test(finding.message)], ["warning", true]);
  const { body } = await shop.tryDeploy({
    id: "rival",
    graphql: "extend type Query { offer: ID }",
  });
  assert.match(body.error, /belongs to the function offers/);

  await shop.migrate("create table coupon (code text primary key)");
  await waitFor(async () => (await fieldsOf("Query")).includes("offer"), "the field to be back");
});

Deno.test("a later table does not get a function's names, unless a tag asks once it is gone", async () => {
  await shop.deploy({
    id: "gifts",
    code: "export default () => ({ wrapped: true })",
    graphql: "type gift { wrapped: Boolean } extend type Query { gift: gift }",
  });
  const tableName = async () => (await fieldsOf("Query")).find((name) => /^gift_\w{4}$/.test(name));
  await shop.migrate("create table gift (id int primary key)");
  const suffixed = await waitFor(tableName, "the table");
  assert.deepEqual(await shop.admin.data("{ gift { wrapped } }"), { gift: { wrapped: true } });
  await remove("gifts");
  assert.equal(await tableName(), suffixed);
  assert.ok(!(await fieldsOf("Query")).includes("gift"));
  await shop.migrate("comment on table gift is '@name gift'");
  await waitFor(async () => (await fieldsOf("gift"))?.includes("id"), "the tag to count");
});

Deno.test("replicas follow a deploy, and of concurrent deploys of one name one succeeds", async () => {
  const second = await shop.startReplica();
  const replicas = [shop, second, shop, second];
  const answers = await Promise.all(replicas.map((replica, index) =>
    replica.tryDeploy({
      id: `racer${index}`,
      code: `export default () => ${index}`,
      graphql: "extend type Query { winner: Int }",
    })
  ));
  const winner = answers.findIndex(({ status }) => status < 300);
  const losers = answers.filter((_, index) => index !== winner);
  assert.deepEqual(losers.map(({ body }) => body.code), Array(3).fill("INVALID_SDL"));
  for (const replica of [shop, second]) {
    await waitFor(async () => (await fieldsOf("Query", replica)).includes("winner"), "the field");
    assert.deepEqual(await replica.admin.data("{ winner }"), { winner });
  }
  await remove(`racer${winner}`);
  await waitFor(async () => !(await fieldsOf("Query", second)).includes("winner"), "it to go");
});

slowTest("an empty database gets its Query and Mutation from a function", async () => {
  await using api = await startApi();
  await api.service.json("POST", "/deploy", {
    id: "only",
    code: "export default ({ n }) => `told ${n}`",
    graphql: "extend type Query { ask: String } extend type Mutation { tell(n: Float): String }",
  });
  assert.deepEqual(await api.data("mutation { tell(n: 1.5) }"), { tell: "told 1.5" });
  assert.deepEqual(await fieldsOf("Query", { admin: api }), ["ask"]);
  assert.deepEqual(validateSchema(buildClientSchema(await api.data(getIntrospectionQuery()))), []);
  assert.equal(await metric(api.service, "howdah_function_pool_connections"), 0);
});
