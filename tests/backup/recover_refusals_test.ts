import assert from "node:assert/strict";
import { join } from "node:path";
import { createDatabase } from "../support/mod.ts";
import { backedUp, countsOf, newRole, ORDERS } from "./rows_support.ts";
import * as t from "./support.ts";

/** Holds that the live rows are the same after `work`. */
async function unchanged(db, work) {
  const before = await db.contents();
  await work();
  assert.deepEqual(await db.contents(), before);
}

Deno.test("An unknown table or column, and a condition that is not one expression, are refused", async () => {
  await using shop = await backedUp(`${ORDERS}
    create schema a; create schema b; create table a.twin (id int); create table b.twin (id int)`);
  await shop.run("delete from orders where id < 3; create table newer (id int)");
  const refused = [
    [{ table: "order" }, "UNKNOWN_TABLE", /no table "order" \(did you mean orders\?\)/],
    [{ table: "orders; drop table lines" }, "UNKNOWN_TABLE", /no table/],
    [{ table: "twin" }, "UNKNOWN_TABLE", /ambiguous: name one of a.twin, b.twin/],
    [{ table: "newer" }, "NOT_IN_BACKUP", /the backup does not have it/],
    [{ overwrite: true, columns: ["totl"] }, "UNKNOWN_COLUMN", /did you mean total/],
    [{ columns: ["total"] }, "INVALID_OPTION", /--columns limits what --overwrite reverts/],
    [{ keys: [{ order: "1" }] }, "INVALID_KEY", /has id, not order/],
    [{ keys: [{ id: "1" }, { id: "1 or true" }] }, "INVALID_KEY", /no row .* "1 or true"/],
    [{ to: "no such database" }, "DATABASE_NOT_FOUND", /There is no database/],
    [{ before: new Date("2019-01-01") }, "BACKUP_NOT_FOUND", /no backup from before/],
    [{ where: " " }, "INVALID_CONDITION", /empty/],
    [{ where: "id = = 1" }, "INVALID_CONDITION", /syntax error at or near "="/],
    [{ where: "id = 1; delete from orders" }, "INVALID_CONDITION", /no second statement/],
    [{ where: "true); delete from orders; select (1" }, "INVALID_CONDITION", /no second statement/],
    [{ where: "false) or (true" }, "INVALID_CONDITION", /one expression/],
    [{ where: "customer = 7" }, "INVALID_CONDITION", /column "customer" does not exist/],
    [{ where: "1 / (id - 2) > 0" }, "INVALID_CONDITION", /division by zero/],
  ];
  await unchanged(shop, async () => {
    for (const [request, code, message] of refused) {
      const recovery = shop.recover({ table: "orders", apply: true, ...request });
      await assert.rejects(recovery, { code, message });
    }
  });
});

Deno.test("A condition cannot write, even through a function of the backup", async () => {
  await using db = await backedUp(`
    create table t as select 1 as id;
    create function writes() returns bool language sql as 'create table made (); select true'`);
  await assert.rejects(db.recover({ table: "t", where: "writes()" }), /read-only transaction/);
});

Deno.test("A value that no longer fits its column is refused, and never cut or rounded", async () => {
  await using db = await backedUp(`
    create type size as enum ('s', 'xl'); create domain percent as int;
    create table shorter (id int primary key, v text); insert into shorter values (1, 'a'), (2, 'abc');
    create table rounder (id int primary key, v numeric); insert into rounder values (1, 1.5), (2, 1.55);
    create table dated (id int primary key, v timestamp); insert into dated values (2, '2001-01-01 12:00');
    create table named as select repeat('n', 64) as v;
    create table sized (v size); insert into sized values ('s'), ('xl');
    create table checked (id int primary key, v percent); insert into checked values (2, 200)`);
  await db.run(`
    truncate shorter, rounder, dated, named, sized, checked; alter table named alter v type name;
    alter table shorter alter v type varchar(2); alter table rounder alter v type numeric(5, 1);
    alter table dated alter v type date; alter type size rename value 'xl' to 'l';
    alter domain percent add check (value <= 100)`);
  const causes = {
    shorter:
      /v of public.shorter was text and is now character varying\(2\), .* id = 2 .* too long/,
    rounder: /id = 2 no longer fits: 1.55 would be rounded/,
    dated: /12:00:00" would be rounded/,
    named: /would be rounded or cut/,
    sized: /row v = xl no longer fits: invalid input value for enum/,
    checked: /id = 2 no longer fits: value for domain percent violates/,
  };
  await unchanged(db, async () => {
    for (const [table, message] of Object.entries(causes)) {
      await assert.rejects(db.recover({ table, apply: true }), { code: "TYPE_MISMATCH", message });
    }
  });
  const { notCompared, warnings } = await db.diff();
  assert.match(
    warnings.join(),
    /v of public.named was text: the backup's text is now read as name/,
  );
  assert.deepEqual(notCompared.map(({ table }) => table), ["public.shorter", "public.sized"]);
  await db.recover({ table: "shorter", where: "id = 1", apply: true });
  assert.deepEqual(await db.list("select v from shorter"), ["a"]);
});

Deno.test("A backup of another database is refused, and one of a renamed or restored database is not", async () => {
  await using shop = await backedUp(ORDERS);
  await using twin = await createDatabase(`${ORDERS} delete from lines`);
  await using other = await createDatabase("create table orders (ref text, a int, b int)");
  const request = { table: "lines", to: twin.name, apply: true };
  const advice = new RegExp(`another database, "${shop.name}"\\. If .* say so with --database`);
  await assert.rejects(shop.recover(request), { code: "WRONG_DATABASE", message: advice });
  const vouched = { database: shop.name };
  await assert.rejects(shop.diff({ ...vouched, to: other.name }), /none of its tables are there/);
  const copy = join(shop.path, "under another name");
  await Deno.copyFile(shop.file, copy);
  await assert.rejects(shop.recover({ ...request, path: copy }), { code: "WRONG_DATABASE" });
  assert.equal((await shop.recover({ ...request, ...vouched })).tables[0].inserted, 20);

  const renamed = t.uniqueName();
  await shop.sql.end();
  await twin.sql.unsafe(`alter database ${shop.name} rename to ${renamed}`);
  try {
    assert.equal((await shop.diff({ to: renamed })).tables.length, 3);
  } finally {
    await twin.sql.unsafe(`alter database ${renamed} rename to ${shop.name}`);
  }
});

Deno.test("A role that row security limits is refused, also on a parent, a child or as their owner", async () => {
  await using shop = await backedUp(ORDERS);
  const { user, as } = await newRole(shop);
  await shop.run(`
    grant all on all tables in schema public to ${user}; delete from orders where id = 9;
    create policy few on customers using (id = 1); create policy few on lines using (n = 1);
    alter table customers enable row level security;
    alter table lines owner to ${user}, enable row level security, force row level security`);
  const limited = (table) => ({ code: "ROW_SECURITY", message: new RegExp(`sees of ${table},`) });
  const recover = (request) => shop.recover({ apply: true, ...request }, { as });
  await unchanged(shop, async () => {
    await assert.rejects(shop.diff({}, { as }), limited("public.customers, public.lines"));
    await assert.rejects(shop.diff({ table: "lines" }, { as }), limited("public.lines"));
    await assert.rejects(recover({ table: "customers" }), limited("public.customers"));
    await assert.rejects(recover({ table: "orders" }), limited("public.customers"));
    await assert.rejects(recover({ table: "orders", withChildren: true }), limited("public.lines"));
  });
  await shop.run(`alter role ${user} bypassrls`);
  assert.equal((await recover({ table: "orders", withChildren: true })).tables.length, 2);
  await shop.run(`alter role ${user} nocreatedb`);
  await assert.rejects(shop.diff({}, { as }), /ALTER ROLE "\w+" CREATEDB/);
});

Deno.test("A dump that lacks rows is not taken for the truth", async () => {
  const args = ["-Fc", "--exclude-table-data=customers", "--exclude-table-data=days_2"];
  await using shop = await backedUp(
    `${ORDERS}
    create table gone (id int); alter table lines enable row level security;
    create table days (n int) partition by list (n);
    create table days_1 partition of days for values in (1);
    create table days_2 partition of days for values in (2); insert into days values (1), (2)`,
    { args },
  );
  await shop.run("drop table gone");
  const diff = await shop.diff();
  assert.deepEqual([countsOf(diff), diff.notCompared, diff.warnings], [{}, [
    { table: "public.customers", reason: "the backup was taken without its rows" },
    { table: "public.gone", reason: "the database no longer has it" },
  ], ["The backup was taken without the rows of public.days_2, in public.days."]]);
  await assert.rejects(shop.recover({ table: "customers" }), { code: "NOT_IN_BACKUP" });

  const partial = await shop.dump(["-Fc", "--exclude-table=days_2"], "2018-01-01_00-00-00");
  assert.deepEqual((await shop.diff({ path: partial, table: "days" })).warnings, [
    "The backup does not have public.days_2, whose rows count as added to public.days.",
  ]);

  const { user } = await newRole(shop);
  await shop.run(`grant select on lines to ${user}; create policy few on lines using (n = 1)`);
  for (const format of ["-Fp", "-Fc"]) {
    const hiding = [format, "--enable-row-security", `--role=${user}`, "-t", "lines"];
    const { warnings } = await shop.diff({ path: await shop.dump(hiding, "2019-01-01_00-00-00") });
    assert.match(warnings.join(), /row security/);
  }
  await shop.run("delete from customers where id = 1");
  const { conflicts } = await shop.recover({ table: "orders", where: "id = 1", apply: true });
  assert.deepEqual(conflicts.map(({ key }) => key), [{ id: "1" }]);
  assert.match(conflicts[0].reason, /customer_id = 1 refers to a row that public.customers lacks/);
});

Deno.test("A conflict names its rows and changes nothing", async () => {
  await using shop = await backedUp(`${ORDERS}
    create unique index on customers (lower(name)) where email is not null`);
  await shop.run(`
    delete from customers where id < 5;
    insert into customers (email, name) values ('c2@example.com', 'x'), ('y', 'CUSTOMER 3');
    alter table lines add check (order_id <> 8) not valid`);
  await unchanged(shop, async () => {
    const request = { table: "customers", withChildren: true };
    for (const apply of [false, true]) {
      const { conflicts, applied } = await shop.recover({ ...request, apply });
      assert.deepEqual([applied, conflicts.map(({ key, reason }) => [key.id, reason])], [false, [
        [
          "2",
          "the row id = 6 has taken its email = c2@example.com, which must be unique (customers_email_key)",
        ],
        [
          "3",
          'the row id = 7 has taken its email = c3@example.com, name = "Customer 3", which must be unique (customers_lower_idx)',
        ],
      ]]);
    }
    const { conflicts } = await shop.recover({ ...request, where: "id in (1, 4)", apply: true });
    assert.deepEqual(conflicts.map(({ table, key }) => [table, key]), [
      ["public.lines", { order_id: "8", n: "1" }],
      ["public.lines", { order_id: "8", n: "2" }],
    ]);
  });
});
