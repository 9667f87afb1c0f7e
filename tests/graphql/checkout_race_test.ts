import assert from "node:assert/strict";
import { slowUnless, waitFor } from "../support/mod.ts";
import { CHECKOUT, startShop } from "./shop.ts";

const BUY = `mutation ($note: String!) {
  createNote(input: { body: $note }) { id }
  checkout(item: "tea") { buyer stock { left_over } }
}`;

/** Goes on after an error of `ctx.graphql`. */
const RESTOCK = {
  id: "restock",
  graphql: "extend type Mutation { restock(item: String!): stock }",
  database: true,
  code: `export async function handler(variables, ctx) {
    const write = (field) => ctx.graphql(
      \`mutation ($item: String!) { \${field}(input: { item: $item, left_over: 1 }) { item } }\`,
      variables);
    await write("createStock").catch(() => write("updateStock"));
    return variables.item;
  }`,
};

for (const pooled of [false, true]) {
  const where = pooled ? "behind PgBouncer" : "on PostgreSQL";
  const test = slowUnless(pooled);
  test(`of 200 buyers who race for 50 items ${where}, 50 succeed and the others leave nothing`, async () => {
    await using shop = await startShop({ pooled, env: { GRAPHQL_TIMEOUT_MS: "120000" } });
    const { roles, sql } = shop;
    await shop.deploy({
      ...CHECKOUT,
      timeoutMs: 120_000,
      roles: [roles.buyer],
      runAs: roles.clerk,
    });
    const names = Array.from({ length: 200 }, (_, index) => `buyer ${index}`);
    const buyers = await Promise.all(names.map(shop.buyer));
    const direct = 'mutation { createOrders(input: { item: "tea", count: 1 }) { id } }';
    assert.equal(await buyers[0].code(direct), "FORBIDDEN");
    // These open the pool's connections, which a busy machine may be slow to do.
    const tooMany = (buyer) => buyer.code('mutation { checkout(item: "tea", count: 51) { id } }');
    const refusals = await Promise.all(buyers.slice(0, 4).map(tooMany));
    assert.deepEqual(refusals, Array(4).fill("OUT_OF_STOCK"));

    const answers = await Promise.all(
      buyers.map(async (buyer, index) => (await buyer.send(BUY, { note: names[index] })).body),
    );
    const winners = names.filter((_, index) => answers[index].data !== null);
    assert.deepEqual(
      answers.flatMap(({ errors = [] }) => errors),
      Array(150).fill({
        message: "Too few are left.",
        path: ["checkout"],
        extensions: { code: "OUT_OF_STOCK" },
      }),
    );
    const bought = answers.flatMap(({ data }) => data?.checkout ?? []);
    assert.deepEqual(bought.map(({ buyer }) => buyer), winners);
    assert.deepEqual(
      bought.map(({ stock }) => stock.left_over).sort((a, b) => a - b),
      Array.from({ length: 50 }, (_, index) => index),
    );

    const column = async (query) => (await query.values()).flat().sort();
    assert.deepEqual(await column(sql`select buyer from orders`), winners.toSorted());
    assert.deepEqual(await column(sql`select body from note`), winners.toSorted());
    assert.deepEqual(await column(sql`select left_over from stock where item = 'tea'`), [0]);
    const restock = 'mutation { restock(item: "tea") { left_over } }';
    await shop.deploy({ ...RESTOCK, roles: [roles.buyer], runAs: roles.clerk });
    assert.deepEqual(await buyers[0].data(restock), { restock: { left_over: 1 } });
    const open = () =>
      sql`select from pg_stat_activity
        where datname = current_database() and state like 'idle in transaction%'`;
    await waitFor(async () => (await open()).length === 0, "every transaction to end");
  });
}
