import assert from "node:assert/strict";
import fc from "fast-check";
import { SEEDED, waitFor } from "../support/mod.ts";
import { cellsOf, roleNamed, running, shareService, values } from "./setup.ts";

const MEMBER = roleNamed("member");
const ODD = `a"b'; drop table kinds; --<b>$1\\`;
const quoted = `"${ODD.replaceAll('"', '""')}"`;

const t = shareService(`
  create type mood as enum ('sad', 'ok');
  create type pair as (a int, b text);
  create domain short as varchar(3) default 'abc';
  create table kinds (
    id int8 primary key, big int8, exact numeric, real float8, note text default 'none', code short,
    doc json, bytes bytea, list int[], at timestamptz, mood mood, pair pair, flag bool, bits bit(3),
    twice int8 generated always as (id * 2) stored);
  create table shuffled (id int primary key, a int, b text not null, c json, d float8);
  insert into shuffled select n, nullif(n % 4, 0), chr(97 + n % 3),
    nullif((n % 5)::text, '0')::json, nullif(n % 7, 0) / 3.0 from generate_series(1, 23) n;
  create table keyless as select a, b, c, d, id from shuffled;
  create view seen as select * from shuffled;
  create table twins (name text);
  insert into twins values ('same'), ('same'), ('other');
  create table parts (n int, note text) partition by list (n);
  create table part_1 partition of parts for values in (1);
  create table part_2 partition of parts for values in (2);
  insert into parts values (1, 'x'), (2, 'x');
  create table years (year int primary key, note text) partition by range (year);
  create table early partition of years for values from (0) to (2000);
  create table late partition of years default;
  create table parent (id int primary key, note text);
  create table child () inherits (parent);
  insert into parent values (1, 'x'); insert into child values (1, 'x');
  create schema ${quoted};
  create table ${quoted}.${quoted} (${quoted} text primary key, "__proto__" text);
  create table authors (id int, land text, name text, primary key (land, id));
  create table books (id int primary key, land text, author int, sequel_of int references books
    on delete cascade, foreign key (land, author) references authors on delete restrict);
  insert into authors values (1, 'is', 'Laxness');
  insert into books values (1, 'is', 1, null), (2, 'is', 1, 1), (3, 'is', 1, null);
  create table long (id int primary key, body text, note text);
  insert into long select n, repeat('😀', 3000) || n, '' from generate_series(1, 3) n;
  create table sheet (id int primary key, "=name" text, amount numeric);
  insert into sheet values (1, '=1+1', -5.50), (2, '007', 12345678901234567890.123), (3, '', null),
    (4, null, 'NaN'), (5, E'say "hi",\\r\\nbye', 0), (6, ' @SUM(A1)', 1), (7, '-2', 2), (8, 'é', 3);

  create role ${MEMBER};
  alter role ${MEMBER} set app.plan = 'gold';
  create table orders (id int primary key, owner text, note text, hidden text, paid bool default false);
  insert into orders values (1, 'ann', '', 'x'), (2, 'bob', '', 'x'), (3, 'ann', '', 'x');
  update orders set paid = true where id = 3;
  alter table orders enable row level security;
  create policy own on orders for select using (current_setting('app.plan') = 'gold'
    and owner = current_setting('request.jwt.claims')::json ->> 'sub');
  create policy unpaid on orders for update using (not paid);
  create policy gifts on orders for insert with check (true);
  grant select (id, owner, note, paid), update (note), insert on orders to ${MEMBER};
  grant select on authors to ${MEMBER};
`);

const firstRow = async (table, more, options) =>
  (await t.service.rows(table, more, options)).rows[0];
const where = (column, operator, value) => ({ filters: [{ column, operator, value }] });

Deno.test("the list has every schema's tables, views and partitions, but not Howdah's", async () => {
  const { tables } = await t.service.ok("/data/tables");
  const named = (name) => tables.find(({ table }) => table === name);
  assert.deepEqual([...new Set(tables.map(({ schema }) => schema))], [ODD, "public"]);
  assert.deepEqual(["seen", "parts", "kinds"].map((name) => named(name).kind), [
    "view",
    "partitioned",
    "table",
  ]);
  assert.deepEqual(named("part_1").partitionOf, { schema: "public", table: "parts" });
  const own = await t.service.call("/data/rows", { schema: "howdah", table: "functions" });
  assert.deepEqual([own.status, own.body.code], [404, "NO_SUCH_TABLE"]);
  assert.ok((await t.service.ok("/data/roles")).roles.includes(MEMBER));
});

Deno.test("a table is described with its key, its relations both ways, and its policies", async () => {
  const describe = (name) => t.service.ok(`/data/table?schema=public&table=${name}`);
  const authors = await describe("authors");
  assert.deepEqual(authors.key, ["land", "id"]);
  const relation = { name: "books_land_author_fkey", schema: "public", onDelete: "restrict" };
  assert.deepEqual(authors.referencedBy, [
    { ...relation, table: "books", columns: ["land", "id"], otherColumns: ["land", "author"] },
  ]);
  assert.deepEqual((await describe("books")).references[0], {
    ...relation,
    table: "authors",
    columns: ["land", "author"],
    otherColumns: ["land", "id"],
  });
  const { policies } = await describe("orders");
  assert.deepEqual(policies.at(-1), {
    name: "unpaid",
    command: "UPDATE",
    permissive: true,
    roles: ["public"],
    using: "(NOT paid)",
    check: null,
  });
  const { columns } = await describe("kinds");
  assert.deepEqual(columns.filter(({ ordered }) => !ordered).map(({ name }) => name), [
    "doc",
    "pair",
  ]);
  assert.deepEqual(columns.find(({ name }) => name === "mood").choices, ["sad", "ok"]);
});

Deno.test("every value comes back as it was written, through an insert and an edit", async () => {
  const written = {
    id: "4611686018427387903",
    big: "-9223372036854775808",
    exact: "12345678901234567890.123456789012345678900",
    real: "0.30000000000000004",
    note: "line\r\nline \\ ' \"",
    code: "x",
    doc: '{"n": 9007199254740993,  "n": 1.10}',
    bytes: "\\x00ff",
    list: "{1,NULL,3}",
    at: "2024-02-29 12:00:00.123456+00",
    mood: "ok",
    pair: '(1,"a b")',
    flag: "false",
    bits: "101",
  };
  const { status, body: { row } } = await t.service.on("kinds", "insert", {
    values: values(written),
  });
  assert.equal(status, 201);
  assert.deepEqual(row.cells, [...Object.values(written), "9223372036854775806"]);
  const edit = { big: "9223372036854775807", exact: "0.000000000000000000000000000001" };
  const { body } = await t.service.on("kinds", "update", { row: row.id, values: values(edit) });
  assert.deepEqual(body.row.cells.slice(0, -1), Object.values({ ...written, ...edit }));
  for (const [column, value] of Object.entries({ ...written, ...edit })) {
    assert.deepEqual(await firstRow("kinds", where(column, "eq", value)), body.row, column);
  }
});

Deno.test("NULL, empty text and the default are three things", async () => {
  let { row } = (await t.service.on("kinds", "insert", { values: values({ id: "1" }) })).body;
  assert.deepEqual(row.cells.slice(4, 6), ["none", "abc"]);
  for (const [note, stored] of [[null, null], ["", ""], [undefined, "none"], ["NULL", "NULL"]]) {
    ({ row } =
      (await t.service.on("kinds", "update", { row: row.id, values: values({ note }) })).body);
    assert.equal(row.cells[4], stored);
  }
});

Deno.test("a value that does not fit is refused in PostgreSQL's words, and never cut", async () => {
  const refusal = async (record) => {
    const { status, body } = await t.service.on("kinds", "insert", {
      values: values({ id: "2", ...record }),
    });
    return `${status} ${body.error}`;
  };
  assert.equal(
    await refusal({ code: "abcd" }),
    "422 Value too long for type character varying(3).",
  );
  assert.match(await refusal({ bits: "1011" }), /^422 Bit string length 4/);
  assert.match(await refusal({ big: "1.5" }), /^422 Invalid input syntax for type bigint/);
  assert.match(await refusal({ note: "a\0b" }), /^400 .*NUL/);
  assert.match(await refusal({ note: "\ud800" }), /^400 .*surrogate/);
  assert.equal(await refusal({ nope: "" }), '400 kinds has no column "nope".');
});

Deno.test("a long value is cut in a page, whole in its row, and untouched by an edit beside it", async () => {
  const row = await firstRow("long");
  assert.deepEqual(row.cells[1], { start: "😀".repeat(100) });
  await t.service.on("long", "update", { row: row.id, values: values({ note: "seen" }) });
  const { body } = await t.service.on("long", "row", { key: row.id.key });
  assert.deepEqual(body.row.cells, ["1", `${"😀".repeat(3000)}1`, "seen"]);
});

async function walk(table, request, idOf) {
  const pages = [await t.service.rows(table, request)];
  const turn = (cursor) => t.service.rows(table, { ...request, cursor });
  while (pages.at(-1).next) pages.push(await turn(pages.at(-1).next));
  for (let at = pages.length - 1, page = pages[at]; at > 0; at--) {
    page = await turn(page.previous);
    assert.deepEqual([page.offset, page.rows], [pages[at - 1].offset, pages[at - 1].rows]);
    assert.equal(page.previous === null, at === 1);
  }
  return pages.flatMap(cellsOf).map(idOf);
}

Deno.test("pages in any order give each row once, forwards and backwards", async () => {
  const term = fc.record({ column: fc.constantFrom("a", "b", "c", "d"), descending: fc.boolean() });
  const sorts = fc.uniqueArray(term, { maxLength: 3, selector: ({ column }) => column });
  const tables = fc.constantFrom("shuffled", "keyless");
  await fc.assert(
    fc.asyncProperty(tables, sorts, fc.integer({ min: 5, max: 9 }), async (table, sort, limit) => {
      const order = [...sort, { column: "id", descending: sort.at(-1)?.descending }]
        .map(({ column, descending }) =>
          `${column.replace("c", "c::text")} ${descending ? "desc" : ""}`
        );
      const expected = await t.sql.unsafe(`select id from shuffled order by ${order}`);
      const ids = await walk(
        table,
        { sort, limit },
        (cells) => Number(cells.at(table === "keyless" ? -1 : 0)),
      );
      assert.deepEqual(ids, expected.map(({ id }) => id));
    }),
    { ...SEEDED, numRuns: 20 },
  );
});

Deno.test("a view, a partitioned table without a key, and long sort values are paged too", async () => {
  const first = ([cell]) => cell;
  assert.equal(
    new Set(await walk("seen", { sort: [{ column: "id" }], limit: 10 }, first)).size,
    23,
  );
  assert.deepEqual(await walk("parts", { limit: 1 }, first), ["1", "2"]);
  const byBody = { sort: [{ column: "body", descending: true }], limit: 1 };
  assert.deepEqual(await walk("long", byBody, first), ["3", "2", "1"]);
  const { body } = await t.service.on("long", "rows", { cursor: "nonsense" });
  assert.equal(body.code, "INVALID_CURSOR");
});

Deno.test("filters compare by type, and take % and _ as they are", async () => {
  const count = async (...filter) =>
    (await t.service.rows("shuffled", { ...where(...filter), limit: 1 })).count;
  const cases = [
    [["id", "lt", "10"], 9],
    [["id", "lte", "10"], 10],
    [["id", "gt", "9"], 14],
    [["id", "gte", "9"], 15],
    [["a", "neq", "1"], 17],
    [["a", "null"], 5],
    [["a", "notnull"], 18],
    [["b", "contains", "A"], 7],
    [["id", "starts", "2"], 5],
    [["b", "contains", "%"], 0],
    [["b", "starts", "_"], 0],
  ];
  for (const [filter, rows] of cases) {
    assert.deepEqual(await count(...filter), { rows, exact: true }, `${filter}`);
  }
});

Deno.test("a key of any type finds its own row for a page, a filter, an edit and a delete", async () => {
  await t.sql.unsafe(`create domain temper as mood;
    create collation caseless (provider = icu, locale = 'und-u-ks-level2', deterministic = false)`);
  const keys = {
    "temper": ["sad", "ok"],
    "regclass": ["authors", "books"],
    "text collate caseless": ["a", "B"],
    "float4": ["1", "1.0000001"],
    "pair": ['(1,"")', "(1,)"],
    "bytea": ["\\x", "\\x00"],
    "cidr": ["10.0.0.0/8", "10.0.0.0/16"],
  };
  for (const [type, [first, second]] of Object.entries(keys)) {
    await t.sql.unsafe(`create table keyed (k ${type} primary key, note text);
      insert into keyed values ('${second}'), ('${first}')`);
    const cells = async (more) => cellsOf(await t.service.rows("keyed", more));
    const { rows: [{ id }], next } = await t.service.rows("keyed", { limit: 1 });
    assert.deepEqual(await cells({ cursor: next }), [[second, null]], type);
    for (const operator of ["eq", "contains"]) {
      assert.deepEqual(await cells(where("k", operator, second)), [[second, null]], type);
    }
    const { body } = await t.service.on("keyed", "update", {
      row: id,
      values: values({ note: "x" }),
    });
    assert.deepEqual(await cells(), [[first, "x"], [second, null]], type);
    await t.service.on("keyed", "delete", { rows: [body.row.id] });
    assert.deepEqual(await cells(), [[second, null]], type);
    await t.sql`drop table keyed`;
  }
});

Deno.test("the second of two editors is told, also when the first has yet to commit", async () => {
  const { id: row } = await firstRow("authors");
  await using first = await t.sql.reserve();
  await first`begin`;
  await first`update authors set name = 'first'`;
  const second = t.service.on("authors", "update", { row, values: values({ name: "second" }) });
  await waitFor(async () => (await running(t.sql, 'update "public"."authors"')).length > 0);
  await first`commit`;
  assert.deepEqual(await second, {
    status: 409,
    body: {
      code: "ROW_CHANGED",
      error: "Someone else has changed this row since you read it. Nothing was changed.",
    },
  });
  assert.equal((await t.service.on("authors", "delete", { rows: [row] })).body.code, "ROW_CHANGED");
  assert.equal((await firstRow("authors")).cells[2], "first");
});

Deno.test("rows are deleted all or none, and a cascade among them is no conflict", async () => {
  const rows = (await t.service.rows("books")).rows.map(({ id }) => id);
  const held = await t.service.on("authors", "delete", { rows: [(await firstRow("authors")).id] });
  assert.match(held.body.error, /still referenced|is referenced/);
  await t.sql`delete from books where id = 3`;
  assert.equal((await t.service.on("books", "delete", { rows })).body.code, "ROW_GONE");
  assert.equal((await t.service.rows("books")).rows.length, 2);
  assert.deepEqual((await t.service.on("books", "delete", { rows: rows.slice(0, 2) })).body, {
    deleted: 2,
  });
});

Deno.test("without a key, an edit reaches one of two equal rows, and never a row that took its place", async () => {
  for (const [table, column] of [["twins", "name"], ["parts", "note"], ["parent", "note"]]) {
    const { id: row } = await firstRow(table);
    const edit = () =>
      t.service.on(table, "update", { row, values: values({ [column]: "edited" }) });
    assert.equal((await edit()).status, 200);
    assert.equal(
      (await t.service.rows(table, where(column, "eq", "edited"))).rows.length,
      1,
      table,
    );
    assert.equal((await edit()).body.code, "ROW_GONE");
  }
  const { id: row } = await firstRow("twins", where("name", "eq", "same"));
  await t.sql`vacuum full twins`;
  assert.deepEqual((await firstRow("twins", where("name", "eq", "other"))).id.key, row.key);
  assert.equal((await t.service.on("twins", "delete", { rows: [row] })).status, 409);
});

Deno.test("a row is inserted into a partitioned table, and an edit moves it to another partition", async () => {
  for (
    const [table, column, from, to] of [["years", "year", "1999", "2001"], ["parts", "n", "1", "2"]]
  ) {
    const inserted = await t.service.on(table, "insert", { values: values({ [column]: from }) });
    const moved = await t.service.on(table, "update", {
      row: inserted.body.row.id,
      values: values({ [column]: to }),
    });
    assert.deepEqual(moved.body.row.cells, [to, null]);
    assert.equal((await t.service.on(table, "delete", { rows: [moved.body.row.id] })).status, 200);
  }
});

Deno.test("a view is read-only, and says so", async () => {
  const { table, rows } = await t.service.rows("seen");
  assert.deepEqual([table.readOnly, rows[0].id], ["A view is read-only here.", null]);
  assert.equal((await t.service.on("seen", "insert", { values: [] })).body.code, "READ_ONLY");
});

Deno.test("names and values with quotes and SQL in them stay names and values", async () => {
  const name = { schema: ODD, table: ODD };
  const given = [{ column: ODD, value: ODD }, { column: "__proto__", value: "x" }];
  const { row } = await t.service.ok("/data/insert", { ...name, values: given });
  const page = await t.service.ok("/data/rows", {
    ...name,
    ...where(ODD, "contains", ODD),
    sort: [{ column: ODD }],
  });
  assert.deepEqual(cellsOf(page), [[ODD, "x"]]);
  assert.equal((await (await t.service.send("/data/export", name)).text()).split("\r\n").length, 3);
  assert.deepEqual(await t.service.ok("/data/delete", { ...name, rows: [row.id] }), { deleted: 1 });
});

Deno.test("a caller sees in Data, SQL and an export the rows that GraphQL gives them", async () => {
  const ann = { as: MEMBER, claims: { sub: "ann" } };
  const { data } = await t.service.ok("/graphql", {
    query: "{ orders(orderBy: { id: ASC }) { id } }",
  }, ann);
  assert.deepEqual(data.orders, [{ id: 1 }, { id: 3 }]);
  const page = await t.service.rows("orders", { limit: 1 }, ann);
  assert.deepEqual([cellsOf(page), page.count.rows], [[["1", "ann", "", "false"]], 2]);
  const { results } = await t.service.run("select 1; commit; select id from orders order by 1", {
    write: true,
  }, ann);
  assert.deepEqual(results[2].rows, [["1"], ["3"]]);
  const csv = await t.service.send("/data/export", { schema: "public", table: "orders" }, ann);
  assert.doesNotMatch(await csv.text(), /bob|hidden/);
  assert.equal((await t.service.rows("orders")).rows.length, 3);
});

Deno.test("a caller changes only what their grants and policies allow", async () => {
  const ann = { as: MEMBER, claims: { sub: "ann" } };
  const [unpaid, paid] = (await t.service.rows("orders", {}, ann)).rows;
  const edit = async ({ id: row }, record) =>
    (await t.service.on("orders", "update", { row, values: values(record) }, ann)).body;
  assert.equal((await edit(unpaid, { owner: "bob" })).code, "PERMISSION_DENIED");
  assert.match((await edit(paid, { note: "late" })).error, /^A policy or trigger keeps this row/);
  assert.equal((await edit(unpaid, { note: "soon" })).row.cells[2], "soon");
  assert.equal((await edit(unpaid, { note: "again" })).code, "ROW_CHANGED");
  const gift = await t.service.on(
    "orders",
    "insert",
    { values: values({ id: "4", owner: "bob" }) },
    ann,
  );
  assert.deepEqual(gift, { status: 201, body: { row: null } });
  assert.equal((await t.sql`select from orders where id = 4`).length, 1);
  assert.match((await t.service.rows("authors", {}, ann)).table.readOnly, /may not change/);
  assert.equal((await t.service.on("kinds", "rows", {}, ann)).body.code, "PERMISSION_DENIED");
});

Deno.test("in an export text stays text for a spreadsheet, and numbers stay numbers", async () => {
  const exported = async (more) => {
    const response = await t.service.send("/data/export", {
      schema: "public",
      table: "sheet",
      ...more,
    });
    return new TextDecoder("utf-8", { ignoreBOM: true }).decode(await response.bytes());
  };
  assert.equal(
    await exported(),
    [
      `\ufeff"id","'=name","amount"`,
      `1,"'=1+1",-5.50`,
      `2,"'007",12345678901234567890.123`,
      `3,"",`,
      `4,,"NaN"`,
      `5,"say ""hi"",\r\nbye",0`,
      `6,"' @SUM(A1)",1`,
      `7,"'-2",2`,
      `8,"é",3`,
      "",
    ].join("\r\n"),
  );
  await t.sql`create table sheet_copy (like sheet)`;
  const copy = await t.sql`copy sheet_copy from stdin (format csv, header)`.writable();
  const exact = await exported({ exact: true });
  await new Promise((resolve, reject) => copy.on("error", reject).end(exact, resolve));
  assert.deepEqual([...await t.sql`table sheet_copy`], [...await t.sql`table sheet`]);
  assert.equal(
    await exported({ ...where("id", "gt", "9"), exact: true }),
    `"id","=name","amount"\r\n`,
  );
});

Deno.test("an export is read as it is taken, ends with its client, and breaks off if it fails", async () => {
  await t.sql.unsafe(`create view endless as select generate_series(1, 1e12::int8) as n;
    create view failing as select 1 / (50000 - n) as n from (select generate_series(1, 60000) n) s`);
  const start = (table) => t.service.send("/data/export", { schema: "public", table });
  const reader = (await start("endless")).body.getReader();
  assert.ok((await reader.read()).value.length > 0);
  await reader.cancel();
  await waitFor(async () =>
    (await t.sql`select from pg_locks where relation = 'endless'::regclass
    and database = (select oid from pg_database where datname = current_database())`).length === 0
  );
  await assert.rejects(async () => await (await start("failing")).text());
  assert.equal((await t.service.on("nowhere", "export")).status, 404);
});
