import assert from "node:assert/strict";
import { createDatabase, slowTest, spawnProgram } from "../support/mod.ts";
import { succeed } from "../packaging/installation.ts";
import { createFolder } from "./folder.ts";

const TYPES = `
  create type status as enum ('new', 'on "hold"');
  create domain cents as bigint not null;
  create type place as (city text, floor int);
  create schema "Audit";
  create table "Audit".trails (id int primary key) partition by range (id);
  create table "Audit".trail partition of "Audit".trails default;`;
const ORDERS = `
  create table orders (
    id bigint primary key, item text not null, "odd name" int, status status not null, total cents,
    tags text[], ship place, at timestamptz not null, file bytea, extra jsonb);
  comment on column orders.item is 'Ends a comment: */';`;
const ITEMS = "create table items (id int primary key, name text);";

const FILES = {
  "howdah.json": {
    functions: {
      checkout: { database: true, secrets: ["PAYMENT_KEY"], graphql: "functions/checkout.graphql" },
      quote: {
        graphql: "extend type Query { quote: Quote! } type Quote { price: Int!, next: Quote }",
      },
      mail: { on: [{ table: "orders", operations: ["insert"] }] },
      audit: { on: [{ table: "orders" }, { table: '"Audit".trail' }] },
      nightly: { schedule: "0 3 * * *" },
    },
  },
  "functions/checkout.graphql": `
    enum Speed { FAST SLOW }
    input Line { item: String!, count: Int = 1, parts: [Line!] }
    extend type Mutation { checkout(lines: [Line!]!, speed: Speed): orders }`,
  "functions/checkout.ts": `
    import type { Handler, Row } from "./_generated.ts";
    export const handler: Handler<"checkout"> = async ({ lines, speed }, ctx) => {
      const fast: boolean = speed === "FAST" && lines.some((line) => line.parts?.length);
      if (!fast) throw ctx.error("SLOW", ctx.secrets.PAYMENT_KEY + ctx.caller?.claims.sub);
      const [any] = await ctx.sql\`select \${lines} as lines, \${new Date()}\`;
      const rows = await ctx.sql<Row<"orders">>\`select * from orders\`;
      for (const { at, total, file } of rows) console.log(at.getTime(), total.length, file?.byteLength);
      await ctx.enqueue("mail", (await ctx.graphql("{ items { id } }")).items, { key: any.lines });
      await ctx.commit();
      // @ts-expect-error
      ctx.secrets.PAYMENT;
      // @ts-expect-error
      await ctx.enqueue("male");
      return rows[0];
    };`,
  "functions/quote.ts": `
    import type { Handler } from "./_generated.ts";
    export const handler: Handler<"quote"> = () => ({ price: 1, next: { price: "2" } });
    // @ts-expect-error
    export const wrong: Handler<"quote"> = () => ({ prize: 1 });
    // @ts-expect-error
    export const without: Handler<"quote"> = (_, ctx) => ctx.sql\`select\`;`,
  "functions/mail.ts": `
    import type { Handler } from "./_generated.ts";
    export const handler: Handler<"mail"> = ({ new: order }) =>
      [order.item.length, order.at.length, order.status === 'on "hold"', order.ship?.city];`,
  "functions/audit.ts": `
    import type { Context, Data } from "./_generated.ts";
    export function handler(event: Data<"audit">, ctx: Context<"audit">) {
      if (event.table !== "orders") return event.new?.id.toFixed();
      // @ts-expect-error
      event.old.id;
      return event.operation === "update" ? event.old.tags ?? event.new["odd name"] : ctx.attempt;
    }`,
  "functions/nightly.ts": `
    import type { Handler } from "./_generated.ts";
    export const handler: Handler<"nightly"> = ({ scheduledAt }) => scheduledAt.length;`,
};
const HANDLERS = Object.keys(FILES).filter((name) => name.endsWith(".ts"));
let database, folder;

const types = (args = [], url = database.url) =>
  folder.run(["types", ...args], { DATABASE_URL: url });
const generated = () => ["schema.graphql", "functions/_generated.ts"].map(folder.read);

Deno.test.beforeAll(async () => {
  database = await createDatabase(TYPES + ORDERS + ITEMS);
  folder = await createFolder(FILES);
  const { code, stderr } = await types();
  assert.equal(code, 0, stderr);
});

Deno.test.afterAll(async () => {
  await folder[Symbol.asyncDispose]();
  await database[Symbol.asyncDispose]();
});

Deno.test("handlers pass `deno check`, and one with a misspelt column does not", async () => {
  await folder.write({
    "functions/_typo.ts": FILES["functions/mail.ts"].replace(".item", ".iten"),
  });
  const args = ["check", "--no-config", ...HANDLERS, "functions/_typo.ts"];
  const { code, stderr } = await spawnProgram(Deno.execPath(), args, { cwd: folder.path }).finished;
  assert.equal(code, 1);
  assert.deepEqual(stderr.match(/^TS\d+ .*?exist/gm), [
    "TS2339 [ERROR]: Property 'iten' does not exist",
  ], stderr);
  assert.equal(stderr.match(/^TS\d+/gm).length, 1, stderr);
});

slowTest("handlers pass tsc, with its strictest checks", async () => {
  const checks = ["--strict", "--noUncheckedIndexedAccess", "--exactOptionalPropertyTypes"];
  const options = ["--noEmit", "--target", "es2022", "--module", "nodenext", ...checks];
  await succeed("npx", ["-y", "-p", "typescript@5.9.3", "tsc", ...options, ...HANDLERS], {
    cwd: folder.path,
  });
});

slowTest("the files do not depend on the order in which tables were made", async () => {
  const before = generated();
  assert.match(before[0], /^ {2}checkout\(lines: \[Line!\]!, speed: Speed\): orders$/m);
  await using other = await createDatabase(ITEMS + TYPES + ORDERS);
  assert.equal((await types([], other.url)).stdout, "The types are up to date.\n");
  assert.deepEqual(generated(), before);
});

slowTest("--check passes an addition and fails a removal, against the schema in git", async () => {
  await database.sql`alter table items add price int`;
  assert.equal((await types(["--check"])).stdout, "Nothing breaks schema.graphql.\n");

  const identity = ["-c", "user.name=test", "-c", "user.email=test@localhost"];
  for (
    const command of ["init", "add schema.graphql", "commit --no-gpg-sign --no-verify -m Test"]
  ) {
    await succeed("git", [...identity, ...command.split(" ")], { cwd: folder.path });
  }
  await database.sql`alter table items drop name`;
  // As `dev` would, which must not hide the change.
  await types();
  const { code, stdout, stderr } = await types(["--check"]);
  assert.equal(code, 1);
  assert.match(stdout, /items\.name was removed/);
  assert.match(stderr, /changes break schema.graphql at HEAD/);
});
