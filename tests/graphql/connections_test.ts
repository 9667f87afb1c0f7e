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
