import assert from "node:assert/strict";
import { backedUp, countsOf, writesOf } from "./rows_support.ts";

Deno.test("Children are followed around a cycle of tables, as far as the cascade went", async () => {
  await using db = await backedUp(`
    create table teams (id int primary key, founder int);
    create table staff (id int primary key, team int references teams on delete cascade);
    insert into teams values (1, null), (2, 10), (3, 20), (4, null);
    insert into staff values (10, 1), (20, 2), (30, 3), (40, 4);
    alter table teams add foreign key (founder) references staff on delete cascade`);
  await db.run("delete from teams where id = 4");
  const wanted = await db.contents();
  await db.run("delete from teams where id = 1");
  await db.recover({ table: "teams", where: "id = 1", withChildren: true, apply: true });
  assert.deepEqual(await db.contents(), wanted);
});

Deno.test("Reverting never doubles a row that has no key, nor picks one of two rows with a key", async () => {
  await using db = await backedUp(`
    create table items (id int primary key, price int); create table books () inherits (items);
    insert into items values (1, 10); insert into books values (2, 20);
    create table notes (body text); insert into notes values ('old');
    create table drafts (id int, body text); insert into drafts values (1, 'a'), (1, 'b'), (2, 'c')`);
  await db.run(`
    update items set price = 0; update notes set body = 'new'; alter table notes add id serial primary key;
    delete from drafts where body = 'a'; alter table drafts add primary key (id);
    update drafts set body = 'x' where id = 2`);
  const request = { overwrite: true, apply: true };
  const done = await db.recover({ ...request, table: "items", columns: ["price"] });
  assert.deepEqual(await db.list("select price from items order by id"), [10, 0]);
  assert.match(done.warnings.join(), /public.books is left out, because it has no primary key/);
  await assert.rejects(db.recover({ ...request, table: "notes" }), { code: "NO_PRIMARY_KEY" });
  const { conflicts } = await db.recover({ ...request, table: "drafts" });
  assert.deepEqual(conflicts.map(({ key, reason }) => [key.id, reason]), [
    ["1", "the backup has several rows with this key"],
  ]);
  await db.recover({ ...request, table: "drafts", where: "body <> 'b'" });
  assert.deepEqual(await db.list("select body from drafts order by id"), ["a", "c"]);
});

Deno.test("The preview tells that a foreign key will change the rows that refer to a reverted value", async () => {
  await using db = await backedUp(`
    create table plans (id int primary key, code text unique, name text);
    create table users (id int primary key, plan text references plans (code) on update set null);
    insert into plans values (1, 'old', 'Old')`);
  await db.run("update plans set code = 'new', name = 'New'; insert into users values (1, 'new')");
  const request = { table: "plans", overwrite: true };
  assert.deepEqual((await db.recover(request)).summary, [
    "Would revert code, name in 1 changed row of public.plans.",
    "Would also change any rows of public.users that refer to a reverted code: " +
    "users_plan_fkey is ON UPDATE SET NULL.",
  ]);
  assert.equal((await db.recover({ ...request, columns: ["name"] })).summary.length, 1);
});

Deno.test("Values follow a change of type as the live ones did, and are not rounded from any type", async () => {
  await using db = await backedUp(`
    create table codes (code char(5) primary key, active bool);
    insert into codes values ('ab', true), ('cd', false);
    create domain price as numeric;
    create table prices (id int primary key, worded text, named price, listed numeric[]);
    insert into prices values (1, '1.55', 1, '{1}'), (2, '1', 1.55, '{1}'), (3, '1', 1, '{1.55}'),
      (4, '1.5', 1.5, '{1.5,null}');
    create table log_1 as select 'x' as v; create table log_2 as select 1 as v`);
  await db.run(`
    alter table codes alter code type text, alter active type varchar(5);
    delete from codes where code = 'cd'; truncate prices, log_1, log_2;
    alter table prices alter worded type numeric(3, 1) using 0, alter named type numeric(3, 1),
      alter listed type numeric(3, 1)[];
    alter table log_1 alter v type int using 0`);
  const diff = await db.diff();
  assert.deepEqual(diff.notCompared.map(({ table }) => table), ["public.log_1"]);
  assert.deepEqual(countsOf(diff), {
    "public.codes": [1, 0, 0],
    "public.log_2": [1, 0, 0],
    "public.prices": [4, 0, 0],
  });
  await db.recover({ table: "codes", apply: true });
  assert.deepEqual(await db.list("select c::text from codes c order by 1"), [
    "(ab,true)",
    "(cd,false)",
  ]);
  const recover = (id) => db.recover({ table: "prices", where: `id = ${id}`, apply: true });
  for (const id of [1, 2, 3]) await assert.rejects(recover(id), /1.55.* would be rounded/);
  assert.deepEqual(writesOf(await recover(4)), { "public.prices": [1, 0] });
});

Deno.test("A subquery of a condition sees the rows of the tables that inherit", async () => {
  await using db = await backedUp(`
    create table bans (who int); create table old_bans (why text) inherits (bans);
    create table users (id int primary key); insert into users values (1), (2), (3);
    insert into bans values (1); insert into old_bans values (2)`);
  await db.run("delete from users");
  await db.recover({ table: "users", where: "id not in (select who from bans)", apply: true });
  assert.deepEqual(await db.list("select id from users"), [3]);
});

Deno.test("Shifted unique values are reverted in turn, and the preview finds those that cannot be", async () => {
  await using db = await backedUp(`
    create table seats (id int primary key, n int unique);
    insert into seats select n, n from generate_series(1, 200) n;
    create table swapped (id int primary key, n int unique, free int unique deferrable);
    insert into swapped values (1, 1, 1), (2, 2, 2)`);
  await db.run(`
    update seats set n = n - 1;
    update swapped set n = -n, free = 3 - free; update swapped set n = 3 + n`);
  const request = { table: "swapped", overwrite: true };
  const { conflicts } = await db.recover(request);
  assert.deepEqual(conflicts.map(({ key }) => key.id), ["1", "2"]);
  assert.match(conflicts[0].reason, /n = 1 it must swap .* swapped_n_key is not deferrable/);
  await db.recover({ ...request, columns: ["free"], apply: true });
  await db.recover({ ...request, table: "seats", apply: true });
  assert.deepEqual(
    await db.list(
      "select id from seats where n <> id union select id from swapped where free <> id",
    ),
    [],
  );
});

Deno.test("The preview finds a null that a newer row has taken", async () => {
  await using db = await backedUp(`
    create table t (id int primary key, a int); insert into t values (1, null);
    do $$ begin execute case when current_setting('server_version_num')::int >= 150000
      then 'create unique index on t (a) nulls not distinct'
      else 'create unique index on t ((a is null))' end; end $$`);
  await db.run("update t set id = 2");
  assert.match((await db.recover({ table: "t" })).error, /the row id = 2 has taken its a = null/);
});
