import assert from "node:assert/strict";
import { sharedApi } from "./support.ts";

const api = sharedApi();

const ITEMS = `
  create table box (id int primary key);
  create table item (id int primary key, box_id int references box, rank int);
  insert into box values (1), (2);
  insert into item select n, 1 + n % 2, nullif(n % 3, 0) from generate_series(1, 12) n;
  create view loose as select id, rank from item order by id;`;

async function page(args, field = "item") {
  const { c } = await api.data(`{ c: ${field}Connection${args && `(${args})`} {
    edges { cursor node { id } } nodes { id } totalCount
    pageInfo { hasPreviousPage hasNextPage startCursor endCursor } } }`);
  const ids = c.edges.map(({ node }) => node.id);
  assert.deepEqual(c.nodes.map(({ id }) => id), ids);
  assert.equal(c.pageInfo.startCursor, c.edges.at(0)?.cursor ?? null);
  assert.equal(c.pageInfo.endCursor, c.edges.at(-1)?.cursor ?? null);
  const { hasPreviousPage, hasNextPage } = c.pageInfo;
  return { ...c, ids, view: [hasPreviousPage, ids, hasNextPage] };
}

for (const field of ["item", "loose"]) {
  Deno.test(`first, after, last, before and offset cut ${field} as Relay describes`, async () => {
    await api.use(ITEMS);
    const { edges } = await page("first: 12", field);
    const at = (id) => JSON.stringify(edges[id - 1].cursor);
    const cases = [
      ["", [false, [1, 2, 3, 4, 5, 6, 7, 8, 9, 10], true]],
      ["first: 0", [false, [], true]],
      [`first: 2, after: ${at(1)}`, [true, [2, 3], true]],
      [`first: 2, after: ${at(10)}`, [true, [11, 12], false]],
      [`after: ${at(12)}`, [true, [], false]],
      ["last: 2", [true, [11, 12], false]],
      [`last: 2, before: ${at(6)}`, [true, [4, 5], true]],
      [`last: 5, before: ${at(3)}`, [false, [1, 2], true]],
      [`before: ${at(12)}`, [true, [2, 3, 4, 5, 6, 7, 8, 9, 10, 11], true]],
      [`after: ${at(3)}, before: ${at(6)}`, [true, [4, 5], false]],
      ["first: 2, offset: 3", [true, [4, 5], true]],
      [`first: 2, offset: 1, after: ${at(3)}`, [true, [5, 6], true]],
    ];
    for (const [args, expected] of cases) {
      const result = await page(args, field);
      assert.deepEqual(result.view, expected, args);
      assert.equal(result.totalCount, 12);
    }
  });
}

Deno.test("a cursor keeps its place when rows around it are deleted", async () => {
  await api.use(ITEMS);
  const { pageInfo } = await page("first: 3");
  await api.sql`delete from item where id <= 3`;
  assert.deepEqual((await page(`first: 2, after: "${pageInfo.endCursor}"`)).view, [
    false,
    [4, 5],
    true,
  ]);
});

Deno.test("a relation has a Connection for each parent", async () => {
  await api.use(ITEMS);
  const { box } = await api.data(`{ box { c: itemsConnection(last: 2, where: {id: {lt: 10}}) {
    totalCount nodes { id box { id } } pageInfo { hasPreviousPage } } } }`);
  assert.deepEqual(
    box,
    [[4, [6, 8], 1], [5, [7, 9], 2]].map(([totalCount, ids, id]) => ({
      c: {
        totalCount,
        nodes: ids.map((item) => ({ id: item, box: { id } })),
        pageInfo: { hasPreviousPage: true },
      },
    })),
  );
});

Deno.test("timestamps within one millisecond page without loss", async () => {
  await api.use(`create table item (id int primary key, at timestamptz);
    insert into item select n, '2024-01-01Z'::timestamptz + (7 - n) * interval '1 microsecond'
    from generate_series(1, 6) n;`);
  const first = await page("first: 3, orderBy: {at: ASC}");
  const second = await page(`first: 3, orderBy: {at: ASC}, after: "${first.pageInfo.endCursor}"`);
  assert.deepEqual([...first.ids, ...second.ids], [6, 5, 4, 3, 2, 1]);
});

Deno.test("totalCount reads the rows only when it is selected", async () => {
  await api.use(`
    create function checked(n int) returns int language plpgsql stable
      as $$ begin if n > 5 then raise 'read row %', n; end if; return n; end $$;
    create view item as select id from generate_series(1, 9) id where checked(id) > 0;`);
  assert.deepEqual(await api.data("{ itemConnection(first: 2) { nodes { id } } }"), {
    itemConnection: { nodes: [{ id: 1 }, { id: 2 }] },
  });
  assert.equal(
    (await api.error("{ itemConnection(first: 2) { totalCount } }")).message,
    "read row 6",
  );
});

Deno.test("a foreign or damaged cursor is refused", async () => {
  await api.use(ITEMS);
  const cursor = (await page("first: 1")).pageInfo.endCursor;
  const changed = btoa(atob(cursor).replace('"1"', '"2"'));
  const attempts = [
    `itemConnection(after: "cursor123")`,
    `itemConnection(after: "")`,
    `itemConnection(before: "${changed}")`,
    `itemConnection(after: "${cursor}!")`,
    `itemConnection(after: "${cursor}", orderBy: {id: DESC})`,
    `boxConnection(after: "${cursor}")`,
    `looseConnection(after: "${cursor}")`,
  ];
  for (const field of attempts) {
    assert.equal(await api.code(`{ ${field} { totalCount } }`), "INVALID_CURSOR", field);
  }
  assert.equal(
    await api.code("{ itemConnection(first: 1, last: 1) { totalCount } }"),
    "BAD_USER_INPUT",
  );
});

/** The values of `n` on all pages of a Connection. */
async function everyPage(field, args) {
  const seen = [];
  for (let after = null, more = true; more;) {
    const { c } = await api.data(
      `query ($after: String) { c: ${field}Connection(${args}, after: $after) {
        nodes { n } pageInfo { endCursor hasNextPage } } }`,
      { after },
    );
    seen.push(...c.nodes.map(({ n }) => n));
    ({ endCursor: after, hasNextPage: more } = c.pageInfo);
  }
  return seen;
}

const upTo = (last) => Array.from({ length: last }, (_, index) => index + 1);

Deno.test("a table without a key pages from its start, however large it is", async () => {
  // Scans resume each other once a table is larger than a quarter of the shared buffers.
  await api.use(`
    create unlogged table event (n int, pad char(900)) with (fillfactor = 10);
    insert into event select n, '' from generate_series(1,
      (select setting::int / 3 from pg_settings where name = 'shared_buffers')) n;
    create view recent as select n from event;`);
  const [{ count }] = await api.sql`select count(*)::int from event`;
  for (const field of ["event", "recent"]) {
    assert.deepEqual(await everyPage(field, "first: 1000"), upTo(count), field);
    for (const offset of [500, 501]) {
      const rows = await api.data(`{ rows: ${field}(limit: 1, offset: ${offset}) { n } }`);
      assert.deepEqual(rows, { rows: [{ n: offset + 1 }] });
    }
  }
});

Deno.test("filtered pages without a key keep one order, whichever plan finds them", async () => {
  await api.use(`
    create table event as select n, (n * 7919) % 20000 score from generate_series(1, 20000) n;
    create index on event (score); analyze event;`);
  const expected = await api.sql`select n from event where score < 20 order by n`;
  assert.deepEqual(
    await everyPage("event", "where: {score: {lt: 20}}, first: 2"),
    expected.map(({ n }) => n),
  );
});

Deno.test("limit and offset reach each row once among ties, where there is no key", async () => {
  await api.use("create table vote as select n, n % 2 side from generate_series(1, 100) n");
  const pages = upTo(20).map((page) =>
    `p${page}: vote(orderBy: {side: ASC}, limit: 5, offset: ${page * 5 - 5}) { n }`
  );
  const seen = Object.values(await api.data(`{ ${pages} }`)).flat().map(({ n }) => n);
  assert.deepEqual(seen.toSorted((a, b) => a - b), upTo(100));
});

Deno.test("a key that inheriting tables repeat loses no row between pages", async () => {
  await api.use(`
    create table reading (id int primary key, n int);
    create table old_reading () inherits (reading);
    insert into reading values (1, 1), (2, 4); insert into old_reading values (1, 2), (1, 3), (2, 5);`);
  assert.deepEqual(await everyPage("reading", "first: 1"), upTo(5));
});

Deno.test("a NOT NULL that was never validated loses no row between pages", async () => {
  // Before version 18 only a CHECK can say so.
  const [{ version }] = await api.sql`select current_setting('server_version_num')::int as version`;
  await api.use(`
    create table task (n int primary key, rank int);
    insert into task values (1, 1), (2, null), (3, null);
    alter table task add ${
    version >= 180000 ? "not null rank" : "check (rank is not null)"
  } not valid;`);
  assert.deepEqual(await everyPage("task", "orderBy: {rank: ASC}, first: 1"), upTo(3));
});

Deno.test("a database's own concat and to_json do not stand in for the built-ins", async () => {
  await api.use(`${ITEMS}
    create function concat(text, text, text) returns text strict language sql as 'select $1 || $2 || $3';
    create function concat(text, text) returns text strict language sql as 'select $1 || $2';
    create function to_json(int) returns json language sql as $$select '"wrong"'::json$$;
    create table shelf (id int primary key);
    create table jar (id int primary key, shelf_id int references shelf);
    insert into shelf values (1);`);
  assert.deepEqual(await api.data("{ shelf { id jars { id } } }"), {
    shelf: [{ id: 1, jars: [] }],
  });
  assert.deepEqual((await page("where: {id: {eq: 0}}")).view, [false, [], false]);
});
