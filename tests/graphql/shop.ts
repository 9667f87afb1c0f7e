import assert from "node:assert/strict";
import { formatConnectionUrl } from "../../postgres/mod.ts";
import { createDatabase, startPgBouncer, startService } from "../support/mod.ts";
import { bearer, clientOf, JWT_SECRET, SECRET, uniqueRole } from "./support.ts";

/** Buyers read their own orders and write only notes. The clerk alone can sell. */
const tablesFor = ({ buyer, clerk, visitor }) => `
  create type state as enum ('open', 'on hold');
  create table stock (item text primary key, left_over int not null, price numeric(12, 2));
  create table orders (
    id bigint generated always as identity primary key,
    item text not null references stock,
    count int not null check (count > 0),
    state state not null default 'open',
    buyer text not null default current_setting('request.jwt.claims', true)::json ->> 'sub');
  create table note (id int generated always as identity primary key, body text not null unique);
  create table shelf (aisle int, "bay no" text, label text, primary key (aisle, "bay no"));
  create table visit (at timestamptz);
  insert into stock values ('tea', 50, 19.90), ('jam', 1000, 3);
  insert into shelf values (1, 'a', 'first'), (1, 'b', 'second');
  alter table orders enable row level security;
  create policy own on orders to ${buyer}
    using (buyer = current_setting('request.jwt.claims', true)::json ->> 'sub');
  create policy everything on orders to ${clerk} using (true);
  grant select on stock, orders, shelf, note to ${buyer};
  grant insert on note to ${buyer};
  grant select on stock to ${visitor};
  grant select, insert, update on stock, orders, note to ${clerk};`;

export const CHECKOUT = {
  id: "checkout",
  graphql: "extend type Mutation { checkout(item: String!, count: Int! = 1): orders }",
  database: true,
  code: `export async function handler({ item, count }, ctx) {
    const [stock] = await ctx.sql\`
      update stock set left_over = left_over - \${count} where item = \${item} returning left_over\`;
    const [order] = await ctx.sql\`
      insert into orders (item, count) values (\${item}, \${count}) returning *\`;
    if (stock.left_over < 0) throw ctx.error("OUT_OF_STOCK", "Too few are left.");
    return order;
  }`,
};

/** A shop's database and its service, which connects as an owner that is no superuser. */
export async function startShop({ more = "", env = {}, pooled = false } = {}) {
  await using held = new AsyncDisposableStack();
  const [owner, buyer, clerk, visitor] = ["owner", "buyer", "clerk", "visitor"].map(uniqueRole);
  const roles = { owner, buyer, clerk, visitor };
  const database = held.use(
    await createDatabase(`create role ${buyer}; create role ${clerk}; create role ${visitor};
      create role ${owner} login password 'x' in role ${buyer}, ${clerk}, ${visitor};
      do $$ begin execute format('alter database %I owner to ${owner}', current_database()); end $$;
      grant all on schema public to ${owner};
      set role ${owner}; ${tablesFor(roles)} ${more}`),
  );
  const direct = { ...database.parameters, user: owner, password: "x", connect_timeout: "60" };
  const url = pooled
    ? held.use(await startPgBouncer(direct, { poolSize: 5 })).url
    : formatConnectionUrl(direct);
  const running = held.move();

  const startReplica = async (own = {}) => {
    const service = running.use(
      await startService({
        DATABASE_URL: url,
        DATABASE_POOLER: String(pooled),
        RUNTIME_SECRET: SECRET,
        JWT_SECRET,
        GRAPHQL_ANON_ROLE: visitor,
        GRAPHQL_RATE_LIMIT: "0",
        ...env,
        ...own,
      }),
    );
    const tryDeploy = (definition) =>
      service.json("POST", "/deploy", { code: "export default () => null", ...definition });
    return {
      service,
      admin: clientOf(service, { "x-runtime-secret": SECRET }),
      visitor: clientOf(service),
      buyer: async (sub) => clientOf(service, await bearer({ role: buyer, sub })),
      tryDeploy,
      async deploy(definition) {
        const { status, body } = await tryDeploy(definition);
        assert.ok(status < 300, JSON.stringify(body));
      },
    };
  };
  const first = await startReplica().catch(async (error) => {
    await running.disposeAsync();
    throw error;
  });
  return {
    ...first,
    startReplica,
    roles,
    url,
    parameters: direct,
    sql: database.sql,
    migrate: (script) => database.sql.unsafe(`set local role ${owner}; ${script}`).simple(),
    [Symbol.asyncDispose]: () => running.disposeAsync(),
  };
}

/** One shop for all tests of a file. The object is filled in before the first of them. */
export function sharedShop(options, prepare) {
  const shop = {};
  Deno.test.beforeAll(async () => {
    Object.assign(shop, await startShop(options));
    await prepare?.(shop);
  });
  Deno.test.afterAll(() => shop[Symbol.asyncDispose]?.());
  return shop;
}
