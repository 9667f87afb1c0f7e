import assert from "node:assert/strict";
import { waitFor } from "../support/mod.ts";
import { sharedApi } from "./support.ts";

const api = sharedApi();

const LIBRARY = `
  create table shelf (id int primary key, name text, floor int);
  create table volume (id int primary key, shelf_id int references shelf, title text, pages int);
  insert into shelf values (2, 'north', 1), (1, 'south', 1), (3, null, null);
  insert into volume values (4, 1, 'D', 10), (1, 1, 'A', 30), (2, 2, 'B', 30), (3, null, 'C', null);`;

Deno.test("a list comes in key order, with relations both ways at any depth", async () => {
  await api.use(LIBRARY);
  assert.deepEqual(
    await api.data("{ shelf { name volumes { title shelf { volumes { id } } } } }"),
    {
      shelf: [
        {
          name: "south",
          volumes: ["A", "D"].map((title) => ({
            title,
            shelf: { volumes: [{ id: 1 }, { id: 4 }] },
          })),
        },
        { name: "north", volumes: [{ title: "B", shelf: { volumes: [{ id: 2 }] } }] },
        { name: null, volumes: [] },
      ],
    },
  );
  assert.deepEqual(await api.data("{ volume(where: {id: {eq: 3}}) { shelf { id } } }"), {
    volume: [{ shelf: null }],
  });
});

Deno.test("orderBy gives priority in the order written, as an object, a list or a variable", async () => {
  await api.use(LIBRARY);
  assert.deepEqual(await api.ids("volume(orderBy: {pages: DESC, title: DESC})"), [3, 2, 1, 4]);
  assert.deepEqual(await api.ids("volume(orderBy: {title: DESC, pages: DESC})"), [4, 3, 2, 1]);
  assert.deepEqual(await api.ids("volume(orderBy: [{pages: DESC_NULLS_LAST}, {id: DESC}])"), [
    2,
    1,
    4,
    3,
  ]);
  assert.deepEqual(await api.ids("volume(orderBy: {pages: ASC_NULLS_FIRST})"), [3, 4, 1, 2]);
  for (const type of ["[volume_OrderBy!]", "[volume_OrderBy]", "volume_OrderBy"]) {
    const query = `query ($by: ${type}) { volume(orderBy: $by) { id } }`;
    assert.deepEqual(await api.ids(query, { by: { pages: "ASC", title: "DESC" } }), [4, 2, 1, 3]);
    assert.deepEqual(await api.ids(query, { by: { title: "DESC", pages: "ASC" } }), [4, 3, 2, 1]);
    assert.deepEqual(await api.ids(query, { by: { title: "ASC", pages: "ASC" } }), [1, 2, 3, 4]);
  }
});

Deno.test("limit and offset cut a list, at the root and on a relation", async () => {
  await api.use(LIBRARY);
  const query =
    "query ($n: Int, $skip: Int) { volume(limit: $n, offset: $skip) { id shelf { id } } }";
  assert.deepEqual(await api.ids(query, { n: 2, skip: 1 }), [2, 3]);
  assert.deepEqual(await api.ids(query, { n: 1, skip: 3 }), [4]);
  assert.deepEqual(await api.ids(query, { n: 0 }), []);
  assert.deepEqual(await api.ids(query, { n: null, skip: null }), [1, 2, 3, 4]);
  assert.equal((await api.error(query, { n: -1 })).message, "limit cannot be negative.");
  assert.equal((await api.error(query, { skip: -1 })).message, "offset cannot be negative.");
  assert.deepEqual(
    await api.data("{ shelf(limit: 2) { volumes(orderBy: {pages: ASC}, limit: 1) { title } } }"),
    { shelf: [{ volumes: [{ title: "D" }] }, { volumes: [{ title: "B" }] }] },
  );
});

Deno.test("aliases, __typename, introspection and directives keep their places", async () => {
  await api.use(LIBRARY);
  const query = `query ($yes: Boolean!) {
    __typename
    a: shelf(limit: 1) { __typename id @skip(if: $yes) ... @include(if: $yes) { n: name } }
    __type(name: "shelf") { name }
    b: shelf(limit: 1) { id @skip(if: true) }
    t: __typename
  }`;
  const rest = '"__type":{"name":"shelf"},"b":[{}],"t":"Query"}}';
  assert.equal(
    await api.text(query, { yes: true }),
    `{"data":{"__typename":"Query","a":[{"__typename":"shelf","n":"south"}],${rest}`,
  );
  assert.equal(
    await api.text(query, { yes: false }),
    `{"data":{"__typename":"Query","a":[{"__typename":"shelf","id":1}],${rest}`,
  );
});

Deno.test("a cached introspection plan answers for each request's variables", async () => {
  await api.use(LIBRARY);
  for (const name of ["shelf", "volume"]) {
    const data = await api.data("query ($name: String!) { __type(name: $name) { name } }", {
      name,
    });
    assert.deepEqual(data, { __type: { name } });
  }
});

Deno.test("one relation selected twice through fragments merges", async () => {
  await api.use(LIBRARY);
  const fragments = `fragment A on shelf { volumes(limit: 1) { id } }
    fragment B on shelf { volumes(limit: 1) { title } }`;
  assert.deepEqual(await api.data(`{ shelf(limit: 1) { ...A ...B } } ${fragments}`), {
    shelf: [{ volumes: [{ id: 1, title: "A" }] }],
  });
  assert.equal(
    (await api.error(`{ shelf { ...A ...B volumes(limit: 2) { id } } } ${fragments}`)).message,
    "The selections of 'volumes' differ in field or arguments. Use aliases.",
  );
  assert.equal(await api.code("{ shelf { x: id x: name } }"), "GRAPHQL_VALIDATION_FAILED");
});

Deno.test("a row that exists is an object even if all that is selected is NULL", async () => {
  await api.use(`${LIBRARY} update volume set shelf_id = 3 where id = 3;`);
  assert.deepEqual(await api.data("{ volume(id: 3) { pages shelf { name floor } } }"), {
    volume: [{ pages: null, shelf: { name: null, floor: null } }],
  });
});

Deno.test("a selection may have hundreds of fields, at any level", async () => {
  const names = Array.from({ length: 240 }, (_, n) => `c${n}`);
  await api.use(`
    create table wide (id int primary key, wide_id int references wide,
      ${names.map((name, n) => `${name} int default ${n}`)});
    insert into wide (id, wide_id) values (1, 1);`);
  const row = Object.fromEntries(names.map((name, n) => [name, n]));
  const all = names.join(" ");
  assert.deepEqual(await api.data(`{ wide { ${all} wide { ${all} wides { ${all} } } } }`), {
    wide: [{ ...row, wide: { ...row, wides: [row] } }],
  });
});

Deno.test("a table name of 63 bytes and a longer alias work", async () => {
  const [name, alias] = ["n".repeat(63), "a".repeat(200)];
  await api.use(`create table ${name} (id int primary key); insert into ${name} values (1);`);
  assert.deepEqual(
    await api.data(
      `{ ${alias}1: ${name} { ${alias}1: id ${alias}2: id } ${name}Connection { totalCount } }`,
    ),
    {
      [`${alias}1`]: [{ [`${alias}1`]: 1, [`${alias}2`]: 1 }],
      [`${name}Connection`]: { totalCount: 1 },
    },
  );
});

Deno.test("a composite foreign key joins on every column", async () => {
  await api.use(`
    create table seat (hall int, number int, label text, primary key (hall, number));
    create table ticket (id int primary key, n int, h int, foreign key (n, h) references seat (number, hall));
    insert into seat values (1, 1, 'a'), (1, 2, 'b'), (2, 1, 'c');
    insert into ticket values (1, 2, 1), (2, 1, 2);`);
  assert.deepEqual(await api.data("{ ticket { seat { label } } seat { tickets { id } } }"), {
    ticket: [{ seat: { label: "b" } }, { seat: { label: "c" } }],
    seat: [{ tickets: [] }, { tickets: [{ id: 1 }] }, { tickets: [{ id: 2 }] }],
  });
  assert.deepEqual(await api.ids('ticket(where: {seat: {label: {startsWith: "c"}}})'), [2]);
});

Deno.test("views, materialized views and tables with no key are read in their own order", async () => {
  await api.use(`${LIBRARY}
    create view backwards as select id, shelf_id from volume order by id desc;
    comment on view backwards is '@foreignKey (shelf_id) references shelf';
    create materialized view frozen as select id from shelf order by id;
    create table loose (id int); insert into loose values (5), (5), (1);`);
  assert.deepEqual(await api.ids("{ backwards { id shelf { id } } }"), [4, 3, 2, 1]);
  assert.deepEqual(await api.ids("frozen"), [1, 2, 3]);
  assert.deepEqual(await api.ids("loose"), [5, 5, 1]);
});

Deno.test("a materialized view that was never filled gives a clear error", async () => {
  await api.use("create materialized view later as select 1 id with no data");
  assert.deepEqual(await api.error("{ later { id } }"), {
    message: 'materialized view "later" has not been populated',
    code: "DATABASE_ERROR",
    hint: "Use the REFRESH MATERIALIZED VIEW command.",
    sqlState: "55000",
  });
});

Deno.test("a row's parent is not looked for in the tables that inherit from its table", async () => {
  await api.use(`
    create table city (id int primary key, name text);
    create table capital () inherits (city);
    create table street (id int primary key, city_id int references city);
    insert into city values (1, 'plain'); insert into capital values (1, 'grand');
    insert into street values (1, 1);`);
  assert.deepEqual(await api.data("{ street { city { name } } }"), {
    street: [{ city: { name: "plain" } }],
  });
});

Deno.test("a list selected with edges or pageInfo is its Connection", async () => {
  await api.use(
    `${LIBRARY} create table graph (id int primary key, edges int); insert into graph values (1, 7);`,
  );
  assert.deepEqual(
    await api.data(`{
      shelf(where: {floor: {eq: 1}}, orderBy: [{name: ASC}], first: 1) {
        edges { node { name volumes { ...Page } } } pageInfo { hasNextPage }
      }
      graph { edges }
    } fragment Page on volume_Connection { edges { node { title } } }`),
    {
      shelf: {
        edges: [{ node: { name: "north", volumes: { edges: [{ node: { title: "B" } }] } } }],
        pageInfo: { hasNextPage: true },
      },
      graph: [{ edges: 7 }],
    },
  );
});

Deno.test("aggregates count, sum, average and bound the rows, at the root and on relations", async () => {
  await api.use(LIBRARY);
  assert.deepEqual(
    await api.data(`{
      volumeAggregate(where: {id: {neq: 2}}) { count sum { pages } avg { pages } min { title } max { pages title } }
      none: volumeAggregate(or: []) { count sum { pages } }
      bare: volumeAggregate { __typename }
      shelf { volumesAggregate { count sum { pages } } }
    }`),
    {
      volumeAggregate: {
        count: 3,
        sum: { pages: 40 },
        avg: { pages: 20 },
        min: { title: "A" },
        max: { pages: 30, title: "D" },
      },
      none: { count: 0, sum: { pages: null } },
      bare: { __typename: "volume_Aggregate" },
      shelf: [[2, 40], [1, 30], [0, null]].map(([count, pages]) => (
        { volumesAggregate: { count, sum: { pages } } }
      )),
    },
  );
});

Deno.test("aggregates keep each type's form and every digit", async () => {
  await api.use(`
    create type size as enum ('x-small', 'large'); create domain fit as size;
    create table t (big bigint, n numeric, r real, at timestamptz, span interval, f fit, cash money, v varchar(3));
    insert into t values (9223372036854775807, 0.1, 16777216, '2024-01-01Z', '1 hour', 'large', 1, 'a'),
      (2, 0.20, 1, '2023-01-01Z', '3 hours', 'x-small', 2, 'b');`);
  assert.equal(
    await api.text(
      "{ t: tAggregate { sum { big n r span cash } avg { span } min { at f cash v } } }",
    ),
    '{"data":{"t":{"sum":{"big":9223372036854775809,"n":0.30,"r":16777217,"span":"04:00:00",' +
      '"cash":"$3.00"},"avg":{"span":"02:00:00"},' +
      '"min":{"at":"2023-01-01T00:00:00Z","f":"x_small","cash":"$1.00","v":"a"}}}}',
  );
});

Deno.test("an unknown field, argument or operation is named in its error", async () => {
  await api.use(LIBRARY);
  assert.deepEqual((await api.send("{ shelf { weight } }")).body, {
    errors: [{
      message: "Cannot query field 'weight' on type 'shelf'",
      locations: [{ line: 1, column: 11 }],
      extensions: { code: "GRAPHQL_VALIDATION_FAILED" },
    }],
  });
  assert.match((await api.error("{ shelf { nam } }")).message, /Did you mean 'name'\?$/);
  assert.match(
    (await api.error("{ shelf(where: {nam: {}}) { id } }")).message,
    /'nam' is not defined/,
  );
  assert.equal(await api.code("{ shelf { id "), "GRAPHQL_PARSE_FAILED");
  assert.equal(await api.code("query A { __typename } query B { __typename }"), "BAD_USER_INPUT");
  assert.equal(
    await api.code("query ($n: String) { shelf(limit: $n) { id } }"),
    "GRAPHQL_VALIDATION_FAILED",
  );
  assert.equal(await api.code("query ($n: Int!) { shelf(limit: $n) { id } }"), "BAD_USER_INPUT");
  assert.equal(
    await api.code("{ ...A } fragment A on Query { ...A }"),
    "GRAPHQL_VALIDATION_FAILED",
  );
});

Deno.test("a declared key reaches the tables that inherit, and must not repeat rows", async () => {
  await api.use(`
    create table sale (id int primary key, till int);
    create table sale_2024 () inherits (sale);
    create table refund (id int primary key, sale_id int, till int);
    comment on table refund is '@foreignKey (sale_id) references sale
      @foreignKey (till) references sale (till)';
    insert into sale_2024 values (7, 1), (8, 1); insert into refund values (1, 7, 1);`);
  assert.deepEqual(await api.data("{ refund { sale { id } } }"), { refund: [{ sale: { id: 7 } }] });
  await waitFor(
    () => api.service.output().includes("@foreignKey on refund names no unique key"),
    "the warning",
  );
});

Deno.test("a foreign table is read, and pages by a declared key", async () => {
  await api.use(`
    create extension file_fdw; create server files foreign data wrapper file_fdw;
    create foreign table port (id int, name text) server files
      options (program 'echo 2,Riga; echo 1,Oslo', format 'csv');
    comment on foreign table port is '@primaryKey id';`);
  const { portConnection: { edges: [{ cursor }] } } = await api.data(
    "{ portConnection(first: 1) { edges { cursor } } }",
  );
  assert.deepEqual(await api.data(`{ portConnection(after: "${cursor}") { nodes { name } } }`), {
    portConnection: { nodes: [{ name: "Riga" }] },
  });
});

Deno.test("an array of a domain sorts by its values, not by their text", async () => {
  await api.use(`
    create domain part as int check (value >= 0);
    create table release (id int primary key, version part[]);
    insert into release values (1, '{10,0}'), (2, '{9,1}');`);
  assert.deepEqual(await api.ids("release(orderBy: {version: ASC})"), [2, 1]);
  const { releaseConnection: { pageInfo } } = await api.data(
    "{ releaseConnection(orderBy: {version: ASC}, first: 1) { pageInfo { endCursor } } }",
  );
  assert.deepEqual(
    await api.data(
      `{ releaseConnection(orderBy: {version: ASC}, after: "${pageInfo.endCursor}") { nodes { id } } }`,
    ),
    { releaseConnection: { nodes: [{ id: 1 }] } },
  );
});

Deno.test("a foreign key joins columns of different collations", async () => {
  await api.use(`
    create table tag (name text collate "POSIX" primary key);
    create table post (id int primary key, tag_name text collate "C" references tag);
    insert into tag values ('News'); insert into post values (1, 'News');`);
  assert.deepEqual(await api.data("{ post { tag { name posts { id } } } }"), {
    post: [{ tag: { name: "News", posts: [{ id: 1 }] } }],
  });
});
