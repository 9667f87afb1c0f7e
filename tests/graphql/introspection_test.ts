import assert from "node:assert/strict";
import fc from "fast-check";
import {
  executeSync,
  getIntrospectionQuery,
  getNamedType,
  GraphQLSchema,
  isObjectType,
  parse,
  SchemaMetaFieldDef,
  TypeMetaFieldDef,
  TypeNameMetaFieldDef,
} from "graphql";
import { readSettings } from "../../foundation/setting.ts";
import { atOnce } from "../../foundation/steps.ts";
import { readCatalog } from "../../graphql/catalog/read.ts";
import { Compiler } from "../../graphql/compiler.ts";
import { extensionOf } from "../../graphql/functions/extension.ts";
import { GRAPHQL_SETTINGS } from "../../graphql/mod.ts";
import { buildStableSchema } from "../../graphql/schema/stable_schema.ts";
import { wholeText } from "../../graphql/values/answer.ts";
import { SEEDED } from "../support/seed.ts";
import { sharedShop } from "./shop.ts";
import { connectSocket, SECRET } from "./support.ts";

const SETTINGS = readSettings(GRAPHQL_SETTINGS, {});
const STANDARD = getIntrospectionQuery();
const SDL = `
  "Tab\\t, quote \\", backslash \\\\, \\u007f, é, € and 🐘."
  interface Named { name: String! }
  type Brand implements Named { name: String!, since: Int @deprecated(reason: "Guessed.") }
  union Hit = Brand | stock
  enum Size { SMALL, LARGE @deprecated }
  scalar Colour @specifiedBy(url: "https://example.com/colour")
  input By @oneOf { name: String, size: Size @deprecated }
  extend type Query {
    search(by: By! = {name: "a\\"b"}, state: state = on_hold, sizes: [[Size!]] = [[SMALL]]): [Hit!]!
    brand(colour: Colour, id: ID @deprecated): Named
  }`;

const shop = sharedShop({
  more: `comment on table note is '${"Long, and naïve. ".repeat(300)}'`,
  env: { GRAPHQL_INTROSPECTION: "admin", GRAPHQL_SCHEMA_POLL_MS: "0" },
}, async (shop) => {
  await shop.deploy({ id: "rich", graphql: SDL });
  const catalog = JSON.parse(await readCatalog(shop.sql, SETTINGS));
  const extend = extensionOf([{ id: "rich", sdl: SDL }]);
  shop.schema = atOnce(buildStableSchema(catalog, SETTINGS, {}, extend)).schema;
  shop.compiler = new Compiler(shop.schema, catalog, "", SETTINGS);
});

const reference = (query, variableValues) =>
  executeSync({ schema: shop.schema, document: parse(query), variableValues });

/** A valid document of introspection, with its variables. `pick` chooses one of its arguments. */
function randomRequest(pick) {
  const [fragments, declared, variables] = [[], new Map(), {}];
  const variable = (name, definition, ...values) => {
    const value = pick(...values);
    if (!declared.has(name) && value !== undefined) variables[name] = value;
    declared.set(name, `$${name}: ${definition}`);
    return `$${name}`;
  };
  const boolean = (choice = pick("true", "false", "a", "b", "c")) =>
    choice === "a"
      ? variable("a", "Boolean!", true, false)
      : choice === "b"
      ? variable("b", "Boolean = true", true, false, undefined, undefined, undefined, null)
      : choice === "c"
      ? variable("c", "Boolean = false", true, undefined)
      : choice;
  const directives = () =>
    ["skip", "include"].map((name) => pick(0, 0, 0, 0, 0, 1) ? `@${name}(if: ${boolean()})` : "")
      .join(" ");
  const typeNames = ["Query", "By", "Hit", "Named", "Size", "Colour", "note", "__Type", "toString"];

  const field = (definition, depth, lists) => {
    const { name, args } = definition;
    const type = getNamedType(definition.type);
    const deeper = lists + /^(fields|inputFields|interfaces|possibleTypes)$/.test(name);
    if (isObjectType(type) && (depth === 0 || deeper > 2)) {
      return pick("", "__proto__:") + "__typename";
    }
    const given = name === "__type"
      ? pick(0, 1) ? `"${pick(...typeNames)}"` : variable("n", "String!", ...typeNames)
      : args.length > 0 && pick(0, 1)
      ? boolean()
      : "";
    // Fields under one key are merged, and must have the same arguments.
    const key = pick("", "", "x_") + name + given.replace(/\W/g, "_");
    return `${key === name ? "" : `${key}:`} ${name} ${given && `(${args[0].name}: ${given})`}
      ${directives()} ${isObjectType(type) ? set(type, depth - 1, deeper) : ""}`;
  };
  const set = (type, depth, lists, fields = Object.values(type.getFields())) => {
    const selections = Array.from({ length: pick(1, 2, 3, 4) }, () => {
      const kind = depth > 0
        ? pick("field", "field", "field", "field", "inline", "named")
        : "field";
      if (kind === "field") return field(pick(...fields, TypeNameMetaFieldDef), depth, lists);
      const inner = set(type, depth - 1, lists, fields);
      if (kind === "inline") return `... ${pick("", `on ${type}`)} ${directives()} ${inner}`;
      const name = `F${fragments.length}`;
      fragments.push(`fragment ${name} on ${type} ${inner}`);
      return `...${name} ${directives()} ${pick("", `...${name}`)}`;
    });
    return `{ ${selections.join(" ")} }`;
  };
  const body = set(shop.schema.getQueryType(), 5, 0, [SchemaMetaFieldDef, TypeMetaFieldDef]);
  const head = declared.size > 0 ? `(${[...declared.values()]})` : "";
  return { query: `query ${head} ${body} ${fragments.join(" ")}`, variables };
}

Deno.test("any introspection is answered with the text that graphql-js gives", async () => {
  const seen = { answered: 0, long: 0, failed: 0 };
  const compare = async (generate) => {
    const pick = (...all) => all[generate(fc.nat, all.length - 1)];
    const { query, variables } = randomRequest(pick);
    const answer = async () => {
      const job = shop.compiler.compile({ query, variables }, undefined, {});
      const data = job.assemble([]);
      return wholeText(await job.introspect?.(data) ?? data);
    };
    const text = await answer().catch((error) => error);
    fc.pre(text.code !== "QUERY_TOO_COMPLEX");
    const { data, errors } = reference(query, variables);
    if (errors) assert.equal(text.code, "BAD_USER_INPUT", query);
    else assert.ok(text === JSON.stringify(data), `${query}\n${String(text).slice(0, 500)}`);
    seen[errors ? "failed" : text.length > 20_000 ? "long" : "answered"]++;
  };
  await fc.assert(fc.asyncProperty(fc.noShrink(fc.gen()), compare), { ...SEEDED, unbiased: true });
  assert.ok(Object.values(seen).every((count) => count >= 5), JSON.stringify(seen));
});

Deno.test("the types are listed in the order that graphql-js would give them", () => {
  const { query, mutation, subscription } = shop.schema.toConfig();
  const names = (schema) =>
    Object.keys(schema.getTypeMap()).filter((name) => /_CreateInput|^__/.test(name));
  assert.deepEqual(names(shop.schema), names(new GraphQLSchema({ query, mutation, subscription })));
});

Deno.test("a long introspection arrives whole: beside data, in a batch, on a socket and in a function", async () => {
  const options = { specifiedByUrl: true, oneOf: true, inputValueDeprecation: true };
  for (const query of [STANDARD, getIntrospectionQuery(options), STANDARD]) {
    assert.ok(await shop.admin.text(query) === JSON.stringify(reference(query)));
  }
  const { data } = JSON.parse(JSON.stringify(reference(STANDARD)));
  assert.ok(JSON.stringify(data).length > 200_000);
  const stock = { stockByKey: { left_over: 50 } };
  const beside = (fields) => STANDARD.replace("{", `{ ${fields}`);
  const mixed = beside('__type(name: "Size") { name } stockByKey(item: "tea") { left_over }');
  const expected = { __type: { name: "Size" }, ...stock, ...data };
  assert.ok(await shop.admin.text(mixed) === JSON.stringify({ data: expected }));
  assert.deepEqual(await shop.admin.data(beside("brand { name }")), { brand: null, ...data });

  const batch = await shop.service.json("POST", "/graphql", [{ query: mixed }, {
    query: STANDARD,
  }]);
  assert.deepEqual(batch.body, [{ data: expected }, { data }]);

  await using socket = connectSocket(shop.service, { "x-runtime-secret": SECRET });
  await socket.subscribe(mixed).sees(expected);

  const code = "export default ({ query }, ctx) => ctx.graphql(query)";
  await shop.deploy({ id: "asks", code, database: true });
  const { body } = await shop.service.json("POST", "/invoke/asks", { query: mixed });
  assert.deepEqual(body, expected);
});

Deno.test("a kept answer is not shown to a caller who may not introspect", async () => {
  await shop.admin.data(STANDARD);
  for (const client of [shop.visitor, await shop.buyer("ann")]) {
    assert.equal(await client.code(STANDARD), "FORBIDDEN");
  }
});

Deno.test("long aliases cannot make an answer of any size", async () => {
  const names = Array.from({ length: 90 }, (_, n) => `${"n".repeat(9000)}${n}: name`);
  const { message } = await shop.admin.error(`{ __schema { types { inputFields { ${names} } } } }`);
  assert.match(message, /repeats too much of the schema/);
});

Deno.test("a kept answer gives way to a change of the tables, a deploy and a delete", async () => {
  const has = async (name) => (await shop.admin.text(STANDARD)).includes(`"name":"${name}"`);
  assert.deepEqual([await has("added"), await has("deployed")], [false, false]);
  await shop.migrate("alter table note add added int");
  await shop.service.json("POST", "/graphql/reload");
  assert.ok(await has("added"));
  await shop.deploy({ id: "more", graphql: "extend type Query { deployed: Int }" });
  assert.ok(await has("deployed"));
  await shop.service.json("DELETE", "/delete/more");
  assert.ok(!await has("deployed"));
});
