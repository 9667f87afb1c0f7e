import assert from "node:assert/strict";
import { backedUp, countsOf, newRole, ORDERS, writesOf } from "./rows_support.ts";

Deno.test("A preview says what would come back, and --apply brings rows with the parents they need", async () => {
  await using shop = await backedUp(ORDERS);
  await shop.run(`
    delete from customers where id in (2, 3); update orders set note = 'rush' where id = 1;
    insert into customers (email) values ('new@example.com')`);
  const damaged = await shop.contents();
  assert.deepEqual(countsOf(await shop.diff()), {
    "public.customers": [2, 0, 1],
    "public.lines": [8, 0, 0],
    "public.orders": [4, 1, 0],
  });
  const request = { table: "orders", where: "orders.id in (1, 3) -- a comment" };
  assert.deepEqual((await shop.recover(request)).summary, [
    "Would insert 1 missing row into public.orders.",
    "Would insert 1 missing row into public.customers, which other recovered rows need.",
    "Would leave 1 changed row as it is: --overwrite reverts changes.",
  ]);
  assert.deepEqual(await shop.contents(), damaged);

  const done = await shop.recover({ ...request, withChildren: true, apply: true });
  assert.deepEqual(writesOf(done), {
    "public.orders": [1, 0],
    "public.lines": [2, 0],
    "public.customers": [1, 0],
  });
  assert.deepEqual(await shop.list("select id from orders order by 1"), [1, 2, 3, 7, 8, 9, 10]);
  assert.deepEqual(await shop.list("select id from customers order by 1"), [1, 2, 4, 5, 6]);
  assert.deepEqual(await shop.list("select note from orders where id = 1"), ["rush"]);
});

Deno.test("Only the tables that are needed are loaded", async () => {
  await using shop = await backedUp(ORDERS);
  await shop.run("delete from orders where id = 4");
  const loaded = new Set();
  const onProgress = (step) => loaded.add(/^loading (\S+),/.exec(step)?.[1]);
  await shop.recover({ table: "orders", apply: true }, { onProgress });
  assert.deepEqual([...loaded].filter(Boolean), ["public.orders"]);
});

Deno.test("A diff lists old and new values with every digit, a page at a time, in key order", async () => {
  await using db = await backedUp(`
    create table t (id int8 primary key, amount numeric, ratio float8, doc json, body text);
    insert into t select 9007199254740990 + n, 12345678901234567890.123456789, 0.1::float8 + 0.2,
      '{"a":  1}', repeat('x', 30) from generate_series(12, 1, -1) n`);
  await db.run(`
    delete from t where id > 9007199254740995; insert into t (id) values (10), (9);
    update t set doc = '{"a": 1}', body = null where id = 9007199254740993`);
  const { rows } = await db.diff({ table: "t", offset: 0, limit: 2, maxValueLength: 20 });
  assert.deepEqual(rows.map(({ kind, key }) => `${kind} ${key.id}`), [
    "missing 9007199254740996",
    "missing 9007199254740997",
    "changed 9007199254740993",
    "added 9",
    "added 10",
  ]);
  const same = {
    id: "9007199254740993",
    amount: "12345678901234567890.123456789",
    ratio: "0.30000000000000004",
  };
  assert.deepEqual(rows[2], {
    table: "public.t",
    kind: "changed",
    key: { id: same.id },
    old: { ...same, doc: '{"a":  1}', body: "x".repeat(20) },
    new: { ...same, doc: '{"a": 1}', body: null },
    columns: ["doc", "body"],
    cut: ["body"],
  });
  const next = await db.diff({ table: "t", kind: "missing", offset: 5, maxPageLength: 1 });
  assert.deepEqual(next.rows.map(({ key }) => key.id), ["9007199254741001"]);
});

Deno.test("A table without a key is a multiset, and a key from the diff brings back one copy", async () => {
  await using db = await backedUp(`
    create table log (at point, doc json);
    insert into log select '(1,2)', '{}' from generate_series(1, 4);
    insert into log values (null, null), ('(3,4)', '""')`);
  await db.run(`
    delete from log where ctid in ('(0,1)', '(0,2)', '(0,3)', '(0,5)');
    insert into log values ('(3,4)', '""')`);
  const diff = await db.diff({ table: "log" });
  assert.deepEqual(countsOf(diff), { "public.log": [4, 0, 1] });
  const { warnings } = await db.recover({ table: "log", keys: [diff.rows[0].key], apply: true });
  assert.match(warnings.join(), /no primary key, so a row that was changed counts as missing/);
  assert.deepEqual(await db.list("select count(*)::int from log where at ~= '(1,2)'"), [2]);
  const twice = [1, 2].map(() => db.recover({ table: "log", apply: true }));
  await Promise.all(twice);
  assert.deepEqual(countsOf(await db.diff()), { "public.log": [0, 0, 1] });
  await assert.rejects(db.recover({ table: "log", overwrite: true }), { code: "NO_PRIMARY_KEY" });
});

const CYCLES = `
  create table teams (id int primary key, lead int not null);
  create table staff (id int primary key, team int not null references teams, boss int references staff,
    bio text);
  with t as (insert into teams values (1, 1), (2, 2))
  insert into staff select n, 2 - n % 2, case when n < 3000 then n + 1 else 1 end, repeat('b', 200)
    from generate_series(1, 3000) n;
  alter table teams add foreign key (lead) references staff`;

Deno.test("Cycles of keys that cannot be deferred come back, also for a role that may only write", async () => {
  await using db = await backedUp(CYCLES);
  const whole = await db.contents();
  const { user, as } = await newRole(db);
  await db.run(`
    revoke temporary on database ${db.name} from public; revoke create on schema public from public;
    grant select, insert on teams, staff to ${user}`);
  for (const role of [{}, { as }]) {
    await db.run("truncate teams, staff");
    const done = await db.recover({ table: "staff", where: "id = 7", apply: true }, role);
    assert.deepEqual(writesOf(done), { "public.staff": [3000, 0], "public.teams": [2, 0] });
    assert.deepEqual(await db.contents(), whole);
    assert.deepEqual(await db.list("select oid from pg_largeobject_metadata"), []);
  }
});

Deno.test("Reverting a column brings the parent that it needs, and frees a unique value in time", async () => {
  await using db = await backedUp(`
    create table people (id int primary key, nick text unique, boss int references people on delete set null,
      badge int generated always as identity, shout text generated always as (upper(nick)) stored);
    insert into people (id, nick, boss) values (1, 'ann', null), (2, 'bob', 1), (3, 'cy', 1)`);
  const whole = await db.contents();
  await db.run(
    "delete from people where id = 1; update people set nick = 'ann', badge = default where id = 2",
  );
  const done = await db.recover({ table: "people", where: "id > 1", overwrite: true, apply: true });
  assert.deepEqual([done.conflicts, writesOf(done)], [[], { "public.people": [1, 2] }]);
  assert.deepEqual(await db.contents(), whole);
  assert.deepEqual(await db.list("select attidentity from pg_attribute where attname = 'badge'"), [
    "a",
  ]);
});

Deno.test("Partitions and inheriting tables keep their own rows", async () => {
  await using db = await backedUp(`
    create table events (id int not null, day int not null, body text) partition by range (day);
    create table early (body text, day int not null, id int primary key);
    alter table events attach partition early for values from (0) to (10);
    create table late partition of events (primary key (id)) default;
    insert into events values (1, 1, 'a'), (2, 2, 'b'), (1, 20, 'c'), (2, 21, 'd');
    create table animals (id int primary key, name text);
    create table dogs (tricks int, primary key (id)) inherits (animals);
    insert into animals values (1, 'cat'); insert into dogs values (1, 'rex', 3), (2, 'rex', 4)`);
  const whole = await db.contents();
  await db.run(
    "delete from events where id = 1; update events set body = 'x'; delete from animals where id = 1",
  );
  assert.deepEqual(countsOf(await db.diff()), {
    "public.animals": [1, 0, 0],
    "public.dogs": [1, 0, 0],
    "public.events": [2, 2, 0],
  });
  assert.deepEqual(countsOf(await db.diff({ table: "late" })), { "public.late": [1, 1, 0] });
  await db.recover({ table: "late", overwrite: true, apply: true });
  assert.deepEqual(await db.list("select body from events order by day"), ["x", "c", "d"]);
  await db.recover({ table: "events", overwrite: true, apply: true });
  await db.recover({ table: "animals", where: "animals.id = 1", apply: true });
  assert.deepEqual(await db.contents(), whole);
});

Deno.test("A sequence that is behind moves past the recovered values, and none moves back", async () => {
  await using db = await backedUp(`
    create table t (id int generated always as identity primary key, ahead serial,
      down int generated by default as identity (increment -2), drawn serial);
    insert into t select from generate_series(1, 5)`);
  const { user, as } = await newRole(db);
  await db.run(`
    grant select, insert on t to ${user}; grant usage on t_drawn_seq to ${user};
    grant select, update on t_id_seq, t_down_seq, t_ahead_seq to ${user}`);
  for (const role of [{}, { as }]) {
    await db.run("truncate t restart identity; alter sequence t_ahead_seq restart 100");
    const { summary } = await db.recover({ table: "t", apply: true }, role);
    assert.ok(summary.includes("Moved the sequence public.t_id_seq forward, past 5."), summary);
    assert.deepEqual(await db.list("insert into t default values returning t::text"), [
      "(6,100,-11,6)",
    ]);
  }
});

Deno.test("Triggers and rules run unless they are held back, and foreign keys hold either way", async () => {
  await using db = await backedUp(`${ORDERS}
    create table audit (what text);
    create function stamp() returns trigger language plpgsql as $$
      begin insert into audit values ('trigger'); new.note = 'stamped'; return new; end $$;
    create trigger stamp before insert on orders for each row execute function stamp();
    alter table orders enable always trigger stamp;
    create trigger dormant before insert on orders for each row execute function stamp();
    alter table orders disable trigger dormant;
    create rule noted as on insert to orders do also insert into audit values ('rule')`);
  const [owner, writer] = [await newRole(db), await newRole(db)];
  await db.run(`
    alter table orders owner to ${owner.user}; delete from orders where id in (1, 2, 3);
    grant all on all tables in schema public to ${owner.user}, ${writer.user}`);
  const request = { table: "orders", apply: true };
  const fired = await db.recover({ ...request, where: "id = 1" }, writer);
  assert.match(fired.warnings.join(), /Triggers changed note in 1 row of public.orders/);
  assert.deepEqual(await db.list("delete from audit returning what"), ["trigger", "rule"]);

  const quiet = { ...request, noTriggers: true };
  await assert.rejects(db.recover(quiet, writer), /Only the owner of public.orders can hold back/);
  const { summary } = await db.recover({ ...quiet, where: "id = 2" }, owner);
  assert.equal(summary[1], "Held back the rule noted, the trigger stamp of public.orders.");
  assert.deepEqual(await db.list("select note from orders where id = 2"), [null]);
  await db.run(`revoke select on customers from ${owner.user}; delete from customers where id = 2`);
  const orphan = await db.recover({ ...quiet, where: "id = 3" }, owner);
  assert.match(orphan.error, /orders \(id = 3\): .* violates foreign key constraint/);
  assert.deepEqual(await db.list("select what from audit"), []);
  assert.deepEqual(
    await db.list(`select tgenabled from pg_trigger where not tgisinternal
      union all select ev_enabled from pg_rewrite where rulename = 'noted' order by 1`),
    ["A", "D", "O"],
  );
});

Deno.test("A column added since gets its default, a dropped one is reported, and a wider one fits", async () => {
  await using shop = await backedUp(ORDERS);
  await shop.run(`
    delete from orders where id = 2;
    alter table orders drop note, add paid bool not null default true, alter total type numeric(12, 4);
    alter table orders add code text not null default ''; alter table orders alter code drop default`);
  const request = { table: "orders", where: "note is null", apply: true };
  await assert.rejects(shop.recover(request), { code: "NO_DEFAULT", message: /for code in/ });
  await shop.run("alter table orders drop code");
  const { warnings, summary } = await shop.recover(request);
  assert.deepEqual(summary, ["Inserted 1 missing row into public.orders."]);
  assert.deepEqual(warnings, [
    "public.orders has lost the column note since: those values do not come back.",
    "public.orders has gained the column paid since: an inserted row gets the default.",
  ]);
  assert.deepEqual(await shop.list("select o::text from orders o where id = 2"), [
    "(2,1,3.0000,t)",
  ]);
});

Deno.test("The database's settings change neither what differs nor what comes back", async () => {
  await using db = await backedUp(`
    create extension citext; create extension earthdistance cascade;
    create collation caseless (provider = icu, locale = 'und-u-ks-level2', deterministic = false);
    create schema "B é"; create type "B é"."Mood" as enum ('ok', 'so so');
    create domain mood as "B é"."Mood" check (value is not null);
    create table other (a int, b text);
    create table "B é"."T ""1""" (
      "Key" citext, k2 text collate caseless, k3 mood, at timestamptz, day date, span interval,
      x float8, bytes bytea, place earth, whole other, class regclass, primary key ("Key", k2, k3));
    insert into "B é"."T ""1""" select k, k, 'so so', '1890-02-03 04:05:06.789+00', '2001-02-03',
      '-1 day +2 hours', 0.1::float8 + 0.2, '\\x00ff', ll_to_earth(1, 2), (1, null)::other, 'other'
    from unnest('{Ann,Bob,Cy}'::text[]) k`);
  const [whole, table] = [await db.contents(), `"B é"."T ""1"""`];
  await db.run(`
    delete from ${table} where k2 = 'Ann';
    update ${table} set "Key" = 'BOB', k2 = 'bob' where k2 = 'Bob'`);
  const { user, as } = await newRole(db);
  const settings = {
    timezone: "Europe/Amsterdam",
    datestyle: "SQL, DMY",
    intervalstyle: "sql_standard",
    extra_float_digits: -5,
    bytea_output: "escape",
    standard_conforming_strings: "off",
    default_transaction_read_only: "on",
    default_transaction_isolation: "serializable",
  };
  await db.run(`
    grant usage on schema "B é" to ${user}; grant all on ${table} to ${user};
    ${
    Object.entries(settings).map(([name, value]) => `alter role ${user} set ${name} = '${value}';`)
      .join("")
  }`);
  const diff = await db.diff({}, { as });
  assert.deepEqual(countsOf(diff), { [table]: [1, 1, 0] });
  assert.deepEqual(diff.notCompared, [{
    table: "public.other",
    reason: "the role may not read it",
  }]);
  const where = `"Key" in ('ANN', 'bob') and day = '03/02/2001'`;
  await db.recover({ table: 'T "1"', where, overwrite: true, apply: true }, { as });
  assert.deepEqual(await db.contents(), whole);
});

Deno.test("A condition may look at the backup's other tables and call its functions", async () => {
  await using shop = await backedUp(`${ORDERS}
    create function is_large(total numeric) returns bool language sql as 'select total > 5'`);
  await shop.run("delete from customers where id in (2, 3)");
  const where = "is_large(total) and customer_id in (select id from customers where email ~ '^c2')";
  await shop.recover({ table: "ORDERS", where, apply: true });
  assert.deepEqual(await shop.list("select id from orders where id between 3 and 6"), [4]);
});
