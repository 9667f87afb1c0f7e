import assert from "node:assert/strict";
import { sharedApi } from "./support.ts";

const api = sharedApi();

const BANK = `
  create table account (id int primary key, owner text, balance int);
  create table entry (id serial primary key, account_id int references account, amount int);
  insert into account values (1, 'a', 10), (2, 'b', 30), (3, 'c', 20);`;

const balances = async () =>
  (await api.data("{ account { balance } }")).account.map((row) => row.balance);

Deno.test("a stable function is a query, with defaults, variadic and unnamed arguments", async () => {
  await api.use(`
    create type mood as enum ('so-so'); create type pair as (m mood, n int);
    create function mix(a int, b int default 10, c int default 100) returns int immutable language sql as 'select a + b + c';
    create function total(variadic n bigint[]) returns numeric stable language sql as 'select sum(x) from unnest(n) x';
    create function twice(text) returns text stable language sql as 'select $1 || $1';
    create function evens(upto int) returns setof int stable language sql as 'select generate_series(2, upto, 2)';
    create function bump(p pair) returns pair stable language sql as 'select p.m, p.n + 1';
    create function split(n int, out whole int, out rest int) stable language sql as 'select n / 2, n % 2';`);
  assert.deepEqual(
    await api.data(
      `{ a: mix(a: 1) b: mix(a: 1, c: 0) c: mix(a: null) total(n: [1, 2]) twice(arg1: "x")
      evens(upto: 5) bump(p: {m: so_so, n: 1}) split(n: 7) { whole rest } }`,
    ),
    {
      a: 111,
      b: 11,
      c: null,
      total: 3,
      twice: "xx",
      evens: [2, 4],
      bump: { m: "so_so", n: 2 },
      split: { whole: 3, rest: 1 },
    },
  );
  assert.equal((await api.error("{ mix(b: 1) }")).message, "mix needs the argument a.");
});

Deno.test("a set of rows keeps its order, and takes the list's arguments and relations", async () => {
  await api.use(`${BANK}
    create function richest("limit" int) returns setof account stable language sql
      as 'select * from account order by balance desc limit $1';
    create function owners() returns table (name text) stable language sql as 'select owner from account';
    create function find(who text) returns account stable language sql as 'select * from account where owner = who';
    insert into entry (account_id, amount) values (2, 5);`);
  assert.deepEqual(await api.ids("richest(limit_: 3)"), [2, 3, 1]);
  assert.deepEqual(await api.ids("richest(limit_: 2, orderBy: {balance: ASC}, limit: 1)"), [3]);
  assert.deepEqual(
    await api.data(`{ richest(limit_: 3, where: {id: {neq: 3}}) { entries { amount } }
      owners(orderBy: {name: DESC}, offset: 2) { name } a: find(who: "a") { id } z: find(who: "z") { id } }`),
    {
      richest: [{ entries: [{ amount: 5 }] }, { entries: [] }],
      owners: [{ name: "a" }],
      a: { id: 1 },
      z: null,
    },
  );
});

Deno.test("a stable function of a row is a field of its table, wherever the row comes from", async () => {
  await api.use(`${BANK} alter table account add t1 int, add t0 int;
    create function label(a account, sep text default ':') returns text stable language sql as 'select a.owner || sep || a.balance';
    create function richer(a account) returns setof account stable language sql as 'select * from account where balance > a.balance';
    insert into entry (account_id) values (1), (null);`);
  assert.deepEqual(
    await api.data(
      `{ account(id: 3) { label l: label(sep: "=") richer { label } } entry { account { label } }
      accountConnection(first: 1) { nodes { label } } }`,
    ),
    {
      account: [{ label: "c:20", l: "c=20", richer: [{ label: "b:30" }] }],
      entry: [{ account: { label: "a:10" } }, { account: null }],
      accountConnection: { nodes: [{ label: "a:10" }] },
    },
  );
  assert.deepEqual(await api.data("mutation { deleteAccount(input: {id: 2}) { label } }"), {
    deleteAccount: { label: "b:30" },
  });
});

Deno.test("a volatile function is a mutation that runs exactly once, and its result shows what it wrote", async () => {
  await api.use(`${BANK}
    create function pay(target int, n int) returns account language sql as $$
      insert into entry (account_id, amount) values (target, n);
      update account set balance = balance + n where id = target returning * $$;
    create function charge() returns setof account language sql as 'update account set balance = balance - 1 returning *';
    create function touch() returns void language sql as 'update account set balance = balance + 100 where id = 3';
    create function stamp() returns timestamptz language sql as $$
      update account set balance = balance + 1000 where id = 2; select '2024-01-01Z'::timestamptz $$;`);
  assert.deepEqual(
    await api.data(
      "mutation { pay(target: 1, n: 5) { balance entries { amount } } charge(limit: 0, or: []) { id } touch stamp }",
    ),
    {
      pay: { balance: 15, entries: [{ amount: 5 }] },
      charge: [],
      touch: true,
      stamp: "2024-01-01T00:00:00Z",
    },
  );
  assert.deepEqual(await balances(), [14, 1029, 119]);
  assert.deepEqual(
    await api.ids("mutation { charge(orderBy: {balance: DESC}, limit: 2) { id } }"),
    [2, 3],
  );
  assert.equal(await api.code("{ touch }"), "GRAPHQL_VALIDATION_FAILED");
});

Deno.test("a procedure is a mutation inside the operation's transaction, which it cannot commit", async () => {
  await api.use(`${BANK}
    create procedure clear(target int) language sql as 'update account set balance = 0 where id = target';
    create procedure report(inout n int, inout at timestamptz default null, inout doc jsonb default null) language plpgsql
      as $$ begin n := n * 2; at := '2024-01-01Z'; doc := '{"a": 1}'; end $$;
    create procedure escape() language plpgsql as $$ begin update account set balance = -1; commit; end $$;`);
  assert.deepEqual(await api.data("mutation { clear(target: 1) report(n: 4) { n at doc } }"), {
    clear: true,
    report: { n: 8, at: "2024-01-01T00:00:00Z", doc: { a: 1 } },
  });
  const { body } = await api.send(
    "mutation { clear(target: 2) x: deleteAccount(input: {id: 9}) { id } }",
  );
  assert.deepEqual([body.errors[0].extensions.code, body.errors[0].path], ["NOT_FOUND", ["x"]]);
  assert.equal((await api.error("mutation { escape }")).message, "invalid transaction termination");
  assert.deepEqual(await balances(), [0, 30, 20]);
});

Deno.test("trigger, extension, polymorphic and unexposed definer functions stay hidden", async () => {
  await api.use(`
    create extension fuzzystrmatch;
    create table vault (id int); comment on table vault is '@omit';
    create function peek() returns setof vault stable language sql as 'select * from vault';
    create function on_change() returns trigger language plpgsql as 'begin return new; end';
    create function anything(anyelement) returns int stable language sql as 'select 1';
    create function loose() returns record stable language sql as 'select 1, 2';
    create function mighty() returns int stable security definer language sql as 'select 1';
    create function quiet() returns int stable language sql as 'select 1'; comment on function quiet is '@omit';
    create function allowed() returns int stable security definer language sql as 'select 1';
    comment on function allowed is '@expose @name one';
    create function over(n int) returns int stable language sql as 'select 1';
    create function over(n text) returns int stable language sql as 'select 2';`);
  const { __schema } = await api.data(
    "{ __schema { queryType { fields { name } } mutationType { name } } }",
  );
  const names = __schema.queryType.fields.map(({ name }) => name);
  assert.match(names.join(), /^one,over,over_[0-9a-f]{4}$/);
  assert.equal(__schema.mutationType, null);
  assert.deepEqual(await api.data(`{ over(n: 0) other: ${names[2]}(n: "") }`), {
    over: 1,
    other: 2,
  });
});

Deno.test("a function's failed assertion, or a row count that it did not expect, is named", async () => {
  const cases = {
    P0002: "select 1 into strict n where false",
    P0003: "select generate_series(1, 2) into strict n",
    P0004: "assert false",
    21000: "n := (select generate_series(1, 2))",
  };
  await api.use(
    Object.entries(cases).map(([state, body]) =>
      `create function f${state.toLowerCase()}() returns int stable language plpgsql
         as 'declare n int; begin ${body}; return n; end';`
    ).join(""),
  );
  for (const state of Object.keys(cases)) {
    const { code, sqlState } = await api.error(`{ f${state.toLowerCase()} }`);
    assert.deepEqual([code, sqlState], ["DATABASE_ERROR", state]);
  }
});

Deno.test("a fault inside a function reaches the log, and no SQL reaches the client", async () => {
  await api.use(
    "create function broken() returns int stable language plpgsql as 'begin return (select x from secret_table); end'",
  );
  const { status, text, body } = await api.send("{ broken }");
  assert.deepEqual([status, body.errors[0].extensions.code], [500, "INTERNAL_SERVER_ERROR"]);
  assert.doesNotMatch(text, /secret_table|select/);
  assert.match(
    api.service.output(),
    new RegExp(`secret_table.*${body.errors[0].extensions.requestId}`),
  );
});

Deno.test("each overload is the one called, and keeps its name whichever was created first", async () => {
  const overloads = [
    `create function label(x email) returns text stable language sql as $$select 'email'$$;
     comment on function label(email) is 'By address. @name email_label';`,
    "create function label(x text) returns text stable language sql as $$select 'text'$$;",
    "create function label(x text, y int) returns text stable language sql as $$select 'two'$$;",
  ];
  for (const order of [overloads, overloads.toReversed()]) {
    await api.use(`create domain email as text; ${order.join("")}`);
    assert.deepEqual(await api.data('{ label(x: "a") email_label(x: "a") }'), {
      label: "text",
      email_label: "email",
    });
  }
});

Deno.test("a variadic argument cannot follow one that was left to its default", async () => {
  await api.use(`create function pad(width int default 1, variadic parts int[] default '{}')
    returns int stable language sql as 'select width + cardinality(parts)'`);
  assert.deepEqual(await api.data("{ pad(width: 2, parts: [0]) }"), { pad: 3 });
  assert.equal(
    (await api.error("{ pad(parts: [0]) }")).message,
    "parts of pad needs all the arguments before it.",
  );
});

Deno.test("a call that PostgreSQL finds ambiguous says so", async () => {
  await api.use(`create function g(a int) returns int stable language sql as 'select 1';
    create function g(a int, b int default 1) returns int stable language sql as 'select 2';`);
  const { code, message } = await api.error("{ g(a: 1) }");
  assert.equal(code, "DATABASE_ERROR");
  assert.match(message, /is not unique/);
});
