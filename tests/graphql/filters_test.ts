import assert from "node:assert/strict";
import { sharedApi } from "./support.ts";

const api = sharedApi(String.raw`
  create schema extensions;
  create extension ltree schema extensions;
  create extension citext schema extensions;
  create type stage as enum ('new', 'in-use', 'retired');
  create type place as (city text, floor int, codes int[]);
  create table team (id int primary key, name text);
  create table device (
    id int primary key, team_id int references team, name text, code char(3), active boolean,
    price numeric(8,2), stage stage, seen timestamptz, uptime interval, wakes timetz, ip inet,
    net cidr, mac macaddr, key bytea, manifest xml, flags bit(3), config jsonb, notes json,
    tags text[], ports int[], history jsonb[], place place, visits place[], during int4range,
    path extensions.ltree, owner extensions.citext, words tsvector);
  insert into team values (1, 'red'), (2, 'blue'), (3, 'idle');
  insert into device values
    (1, 1, '50% off_peak\', 'ab', true, 9.99, 'new', '2024-01-01 12:00Z', '1 hour', '09:00+00',
     '10.0.0.1', '10.0.0.0/8', '08:00:2b:00:00:01', '\x48690a', '<s>on</s>', '101',
     '{"ui": {"theme": "dark", "zoom": 2}, "beta": true, "gone": null}', '{"a": 1,  "b": 2}',
     '{db,web}', '{80,443}', array['{"v": 1, "ok": true}'::jsonb], ('Oslo', 2, '{1}'),
     array[('Rome', 1, '{7}')::place], '[1,5)', 'eu.no.oslo', 'Ops', 'quick:1 fox:2'),
    (2, 1, '500 offXpeak', 'abc', false, 120, 'in-use', '2024-06-01 12:00Z', '3 hours', '10:00+01',
     '192.168.1.7/24', '192.168.1.0/24', '0a:00:2b:00:00:02', '\x00', '<s>off</s>', '111',
     '{"ui": {"theme": "light", "zoom": "10"}, "beta": false}', '{"a": 2}',
     '{web}', '{22}', '{}', (null, null, null), '{}', '[5,9)', 'eu', 'dev', 'lazy:1 dog:2');
  insert into device (id, team_id, name) values (3, 2, 'Gateway');
  insert into device (id) values (4);`);

async function check(cases) {
  for (const [where, ids] of cases) {
    assert.deepEqual(await api.ids(`device(where: {${where}})`), ids, where);
  }
}

Deno.test("comparisons work on numbers, booleans and enums, and are ANDed", () =>
  check([
    ["id: {eq: 2}", [2]],
    ["id: {neq: 2}", [1, 3, 4]],
    ["id: {gt: 1, lte: 3}", [2, 3]],
    ["id: {gte: 2, lt: 4}, team_id: {eq: 1}", [2]],
    ["id: {in: [1, 4, 9]}", [1, 4]],
    ["id: {notIn: [1, 4]}", [2, 3]],
    ["price: {gte: 9.99, lt: 100}", [1]],
    ["price: {eq: 9.994}", []],
    ["active: {eq: false}", [2]],
    ["active: {isNull: true}", [3, 4]],
    ["active: {isNull: false}", [1, 2]],
    ["active: {isNotNull: true}", [1, 2]],
    ["stage: {eq: in_use}", [2]],
    ['stage: {in: ["new", "in-use"]}', [1, 2]],
    ["stage: {gt: new}", [2]],
  ]));

Deno.test("contains, startsWith and endsWith are literal, and like takes its pattern", () =>
  check([
    ['name: {contains: "% off_"}', [1]],
    ['name: {startsWith: "50%"}', [1]],
    [String.raw`name: {endsWith: "\\"}`, [1]],
    ['name: {like: "50% off_peak%"}', [1, 2]],
    ['name: {like: "gate%"}', []],
    ['name: {ilike: "gate%"}', [3]],
    [`name: {eq: "'; drop table device; --"}`, []],
    [String.raw`name: {in: ["a\",\"Gateway", "NULL", "50% off_peak\\"]}`, [1]],
  ]));

Deno.test("no cast cuts an operand down to the column's length", () =>
  check([
    ['code: {eq: "abc"}', [2]],
    ['code: {eq: "abcd"}', []],
    ['code: {in: ["abcd", "ab"]}', [1]],
    ['code: {like: "ab "}', [1]],
    ['flags: {eq: "101"}', [1]],
    ['flags: {in: ["1011", "1"]}', []],
  ]));

Deno.test("dates, times and intervals compare by value in every accepted spelling", () =>
  check([
    ['seen: {gte: "2024-06-01"}', [2]],
    ['seen: {eq: "2024-01-01 12:00:00"}', [1]],
    ['seen: {eq: "2024-01-01T17:00:00+05:00"}', [1]],
    ['seen: {gt: "2024-01-01 12:00:00.001", lt: "2025-01-01T00:00:00Z"}', [2]],
    ['uptime: {gt: "2 hours"}', [2]],
    ['wakes: {eq: "09:00:00+00"}', [1]],
  ]));

Deno.test("patterns on addresses, bytes and XML match the text that the API returns", () =>
  check([
    ['ip: {eq: "10.0.0.1"}', [1]],
    ['ip: {like: "10.%.1"}', [1]],
    ['ip: {endsWith: "/24"}', [2]],
    ['net: {startsWith: "10."}', [1]],
    ['net: {eq: "192.168.1.0/24"}', [2]],
    ['mac: {startsWith: "08:00"}', [1]],
    ['ip: {within: "192.168.0.0/16"}', [2]],
    ['net: {containsAddress: "10.9.8.7"}', [1]],
    ['key: {startsWith: "4869"}', [1]],
    ['key: {eq: "00"}', [2]],
    ['manifest: {contains: "<s>on"}', [1]],
  ]));

Deno.test("JSON operators work on json as on jsonb", () =>
  check([
    ['config: {hasKey: "gone"}', [1]],
    ['config: {hasKeys: ["ui", "beta"]}', [1, 2]],
    ['config: {hasAnyKeys: ["gone", "never"]}', [1]],
    ['config: {contains: {ui: {theme: "dark"}}}', [1]],
    [String.raw`config: {contains: "{\"beta\": false}", hasKey: "ui"}`, [2]],
    ['config: {path: ["gone"]}', [1]],
    ['config: {pathText: ["gone"]}', []],
    ['config: {pathText: ["ui", "theme"]}', [1, 2]],
    ["notes: {eq: {b: 2, a: 1}}", [1]],
    ["notes: {neq: {b: 2, a: 1}}", [2]],
    ["notes: {containedBy: {a: 2, z: 0}}", [2]],
    ['notes: {hasKey: "b"}', [1]],
    ['config: {at: {path: ["ui", "theme"], eq: "dark"}}', [1]],
    ['config: {at: {path: ["ui", "zoom"], gt: 1, lte: 2}}', [1]],
    ['config: {at: {path: ["ui", "zoom"], lt: 5}}', [1]],
    ['config: {jsonPath: "$.ui ? (@.zoom == 2)"}', [1]],
    ['config: {jsonPath: "$.beta ? (@ == false)"}', [2]],
    ['config: {jsonPath: "$.ui.zoom > 1"}', [1]],
  ]));

Deno.test("an array has its own operators, and its element's mean that some element matches", () =>
  check([
    ['tags: {contains: "db"}', [1]],
    ['tags: {contains: "d"}', []],
    ['tags: {hasAny: ["db", "web"]}', [1, 2]],
    ['tags: {hasAll: ["db", "web"]}', [1]],
    ["tags: {length: {gte: 2}}", [1]],
    ['tags: {startsWith: "d"}', [1]],
    ['tags: {neq: "db"}', [2]],
    ["ports: {eq: 22}", [2]],
    ["ports: {gt: 100}", [1]],
    ["ports: {in: [443, 8080]}", [1]],
    ["ports: {notIn: [443]}", [2]],
    ["ports: {isNull: true}", [3, 4]],
    ["history: {contains: {ok: true}}", [1]],
    ['history: {hasKey: "v"}', [1]],
    ['visits: {city: {eq: "Rome"}, codes: {gt: 5}}', [1]],
    ['visits: {contains: {city: "Rome", floor: 1, codes: [7]}}', [1]],
  ]));

Deno.test("a composite takes a nested filter, and is not null when only its attributes are", () =>
  check([
    ['place: {city: {eq: "Oslo"}, codes: {contains: 1}}', [1]],
    ["place: {isNull: true}", [3, 4]],
    ["place: {isNotNull: true, city: {isNull: true}}", [2]],
  ]));

Deno.test("ranges, ltree, citext and full text have their operators, off the search path too", () =>
  check([
    ["during: {contains: 4}", [1]],
    ['during: {contains: "5"}', [2]],
    ['during: {contains: "[6,8]"}', [2]],
    ['during: {overlaps: "[4,5]"}', [1, 2]],
    ['during: {containedBy: "[0,6)"}', [1]],
    ['path: {descendantOf: "eu.no"}', [1]],
    ['path: {ancestorOf: "eu.de"}', [2]],
    ['path: {in: ["eu"]}', [2]],
    ['owner: {eq: "OPS"}', [1]],
    ['words: {matches: "fox or cat -dog"}', [1]],
  ]));

Deno.test("a malformed path, range or pattern is the client's error", async () => {
  const filters = [
    'config: {jsonPath: "$$ ("}',
    'during: {overlaps: "1-5"}',
    'path: {eq: "a..b"}',
    String.raw`name: {like: "%\\"}`,
  ];
  for (const where of filters) {
    assert.match(
      await api.code(`{ device(where: {${where}}) { id } }`),
      /^(BAD_USER_INPUT|TYPE_MISMATCH)$/,
      where,
    );
  }
});

Deno.test("and, or and not nest, and where is ANDed with the or argument", async () => {
  await check([
    ["or: [{id: {eq: 1}}, {id: {gt: 2}, team_id: {eq: 2}}]", [1, 3]],
    ["and: [{id: {gt: 1}}, {not: {id: {eq: 3}}}]", [2, 4]],
    ["id: {or: [{lt: 2}, {gt: 3}], not: {eq: 4}}", [1]],
  ]);
  assert.deepEqual(
    await api.ids("device(where: {team_id: {eq: 1}}, or: [{id: {eq: 2}}, {id: {eq: 3}}])"),
    [2],
  );
});

Deno.test("filters reach through relations with some, every and none", async () => {
  await check([
    ['team: {name: {eq: "red"}}', [1, 2]],
    ["not: {team: {}}", [4]],
    ["team: {devices: {some: {active: {eq: false}}}}", [1, 2]],
  ]);
  const teams = (filter) => api.ids(`team(where: {devices: {${filter}}})`);
  assert.deepEqual(await teams("some: {price: {gt: 100}}"), [1]);
  assert.deepEqual(await teams("every: {price: {gt: 1}}"), [1, 3]);
  assert.deepEqual(await teams("none: {price: {gt: 100}}"), [2, 3]);
  assert.deepEqual(await teams("none: {}"), [3]);
});

Deno.test("empty lists match nothing, and null is an error that points to isNull", async () => {
  await check([["id: {in: []}", []], ["or: []", []], ["id: {notIn: []}", [1, 2, 3, 4]], ["", [
    1,
    2,
    3,
    4,
  ]]]);
  assert.deepEqual(await api.ids("device(or: [])"), []);
  const nulls = [
    "where: {name: {eq: null}}",
    "where: {name: null}",
    "name: null",
    "where: {id: {in: [1, null]}}",
    'where: {config: {at: {path: ["a"], eq: null}}}',
  ];
  for (const args of nulls) {
    assert.match((await api.error(`{ device(${args}) { id } }`)).message, /Use isNull/, args);
  }
  const query =
    "query ($ids: [Int], $name: String) { device(where: {id: {in: $ids}, name: {eq: $name}}) { id } }";
  assert.deepEqual(await api.ids(query, { ids: [1, 2] }), [1, 2]);
  assert.match((await api.error(query, { ids: [1, null] })).message, /Use isNull/);
  assert.match((await api.error(query, { name: null })).message, /Use isNull/);
});

Deno.test("an omitted variable drops its own condition and no other", async () => {
  const cases = [
    ["id: {gt: 2, eq: $x}", [3, 4]],
    ["or: [{id: {eq: $x}}, {id: {eq: 2}}]", [2]],
    ["not: {id: {eq: $x}}", [1, 2, 3, 4]],
    ["team: {id: {eq: $x}}", [1, 2, 3, 4]],
    ['config: {at: {path: ["a"], eq: $x}}', [1, 2, 3, 4]],
  ];
  for (const [where, ids] of cases) {
    assert.deepEqual(
      await api.ids(`query ($x: Int) { device(where: {${where}}) { id } }`),
      ids,
      where,
    );
  }
});

Deno.test("a whole filter may be a variable, whose shape changes from request to request", async () => {
  const query = "query ($where: device_Filter) { device(where: $where) { id } }";
  const cases = [
    [{ id: { eq: 1 } }, [1]],
    [{ id: { eq: 2 } }, [2]],
    [{ id: { neq: 2 } }, [1, 3, 4]],
    [{ or: [{ id: { eq: 1 } }, { id: { eq: 2 } }] }, [1, 2]],
    [{ or: [{ id: { eq: 1 }, team_id: { eq: 2 } }] }, []],
    [{ active: { isNull: true } }, [3, 4]],
    [{ active: { isNull: false } }, [1, 2]],
    [{ stage: { eq: "in_use" }, config: { contains: { beta: false } } }, [2]],
  ];
  for (const [where, ids] of cases) assert.deepEqual(await api.ids(query, { where }), ids);
});

Deno.test("a StringFilter variable also fits an array of text and an address", async () => {
  const query = (column) => `query ($f: StringFilter) { device(where: {${column}: $f}) { id } }`;
  assert.deepEqual(await api.ids(query("tags"), { f: { contains: "db" } }), [1]);
  assert.deepEqual(await api.ids(query("ip"), { f: { like: "192.%" } }), [2]);
  assert.equal(await api.code(query("id"), { f: {} }), "GRAPHQL_VALIDATION_FAILED");
});

Deno.test("the deprecated flat arguments still filter, beside where", async () => {
  assert.deepEqual(await api.ids("device(id: 2)"), [2]);
  assert.deepEqual(await api.ids("device(id_gte: 1, id_lt: 4, active: true)"), [1]);
  assert.deepEqual(await api.ids("device(id_gt: 1, id_lte: 3, where: {team_id: {eq: 2}})"), [3]);
  assert.deepEqual(
    await api.ids('device(name_startsWith: "50", name_endsWith: "peak", name_contains: "X")'),
    [2],
  );
  assert.deepEqual(await api.data("{ deviceConnection(team_id_eq: 1) { totalCount } }"), {
    deviceConnection: { totalCount: 2 },
  });
});
