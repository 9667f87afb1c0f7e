// Random schemas, losses and requests, with a model that says what a recovery must leave behind.
import assert from "node:assert/strict";
import fc from "fast-check";
import { quoteText } from "../../backup/server.ts";
import { backedUp, countsOf } from "./rows_support.ts";

const TYPES = `
  create extension citext; create extension hstore; create extension ltree;
  create type mood as enum ('glad', 'so "so"'); create domain short as varchar(3) check (value <> 'no');
  create domain doc as jsonb; create type spot as (label text, at point, moods mood[]);
  create type span as range (subtype = float8);`;

/** Values that are easily mistaken for each other, or changed on their way. */
const VALUES = {
  "bool": ["t", "f"],
  "int2": ["-32768", "0"],
  "int4": ["2147483647", "0"],
  "int8": ["9007199254740993", "9007199254740992"],
  "float4": ["0.1", "-0", "0", "NaN", "1e-45"],
  "float8": ["0.30000000000000004", "0.3", "-Infinity"],
  "numeric": ["1.0", "1.00", "NaN", "123456789012345678901234567890.000000000000000000001"],
  "money": ["-12.50", "92233720368547758.07"],
  "text": ["", " ", "NULL", "\\N", "\\.", 'a\tb\r\n"c" \\ \' $1 ü 🐘 \u0001', "\\u0000"],
  "varchar(3)": ["🐘🐘🐘", "a ", "a"],
  "bpchar": ["a  ", "a"],
  "char(4)": ["ab", ""],
  '"char"': ["a", "\\"],
  "name": ["A b", ""],
  "bytea": ["\\x", "\\x00ff5c"],
  "bit(4)": ["1010", "0000"],
  "varbit": ["", "101"],
  "uuid": ["6f1c0a52-0b1d-4c8e-9d7a-3e5f2b4a6c80", "00000000-0000-0000-0000-000000000000"],
  "date": ["0044-03-15 BC", "infinity", "2024-02-03"],
  "time": ["24:00", "23:59:59.999999"],
  "timetz": ["12:00+01", "11:00+00"],
  "timestamp": ["2024-03-31 02:30:00.000001", "-infinity"],
  "timestamptz": ["2024-10-27 00:30+00", "2024-10-27 01:30+00", "1800-01-01 00:00+00"],
  "interval": ["1 day", "24 hours", "-1 year +2 days -00:00:00.000001"],
  "interval day to second(2)": ["1 day 00:00:00.25", "0"],
  "json": ['{"a":  1, "a": 2}', '{"a":2}', "null", '"text"', '"\\u0000"'],
  "jsonb": ["1.0", "1.00", "null", '"a\\nb"', '{"n": 9007199254740993}'],
  "jsonpath": ["$.a[*] ? (@ > 1)", "strict $"],
  "xml": ["<a b='c'/>", "text <b/>", ""],
  "point": ["(0.1,2)", "(0.1000000001,2)"],
  "line": ["{1,2,3}", "{2,4,6}"],
  "lseg": ["[(0,0),(1,1)]", "[(1,1),(0,0)]"],
  "box": ["(1,1),(0,0)", "(2,2),(1,1)"],
  "path": ["[(0,0),(1,1)]", "((0,0),(1,1))"],
  "polygon": ["((0,0),(1,1),(1,0))", "((1,1),(1,0),(0,0))"],
  "circle": ["<(0,0),1>", "<(5,5),1>"],
  "inet": ["192.0.2.7", "2001:db8::1/64"],
  "cidr": ["192.0.2.0/24", "::/0"],
  "macaddr": ["08:00:2b:01:02:03", "08:00:2b:01:02:04"],
  "macaddr8": ["08:00:2b:01:02:03:04:05", "08:00:2b:01:02:03"],
  "tsvector": ["fox:2A 'it''s'", ""],
  "tsquery": ["fox <-> !dog:*", "a"],
  "int4range": ["[1,5]", "empty"],
  "int8range": ["(,)", "[1,)"],
  "numrange": ["[1.0,2]", "[1.00,2]"],
  "daterange": ["[2024-02-03,infinity]", "[2024-02-03,)"],
  "tsrange": ["[2024-02-03 04:05,)", "empty"],
  "tstzrange": ["[2024-02-03 04:05+05,)", "empty"],
  "oid": ["4294967295", "0"],
  "tid": ["(1,2)", "(0,0)"],
  "xid": ["7", "8"],
  "xid8": ["18446744073709551615", "8"],
  "cid": ["7", "8"],
  "pg_lsn": ["16/B374D848", "0/0"],
  "pg_snapshot": ["10:20:10,14", "1:1:"],
  "txid_snapshot": ["10:20:10,14", "1:1:"],
  "regclass": ["t0", "pg_class"],
  "regtype": ["mood", "int4"],
  "regconfig": ["english", "simple"],
  "int4[]": ["{}", "[0:1]={1,2}", "{1,2}", "{{1},{NULL}}"],
  "text[]": ['{"NULL"}', "{NULL}", '{"a,\\"b",""}'],
  "json[]": ['{"{\\"a\\":  1}"}', '{"null",NULL}'],
  "box[]": ["{(1,1),(0,0);(2,2),(1,1)}", "{}"],
  "citext": ["Ann", "ann"],
  "hstore": ['a=>NULL, "b c"=>d', ""],
  "ltree": ["a.b", ""],
  "mood": ["glad", 'so "so"'],
  "short": ["abc", ""],
  "doc": ['"a"', "[1.50]"],
  "spot": ["(,,)", '("",,{})', '(a,"(1,2)","{glad}")'],
  "spot[]": ['{"(,,)"}', "{NULL}"],
  "span": ["[0.1,0.30000000000000004)", "empty"],
};
const MULTIRANGES = {
  "int4multirange": ["{[1,3),[5,7)}", "{}"],
  "tstzmultirange": ["{(,)}", "{}"],
};

/** Checks one case. `g` draws from fast-check. With `everyType`, each table has a column of each. */
async function checkRandomLoss(g, { everyType = false, major = 15, ...options } = {}) {
  const below = (count) => g(fc.nat, { max: count - 1 });
  const oneOf = (items) => items[below(items.length)];
  const values = { ...VALUES, ...major >= 14 && MULTIRANGES };
  const literal = (type) => below(6) === 0 ? "null" : quoteText(oneOf(values[type]));
  const count = 2 + below(3);
  const tables = Array.from({ length: count }, (_, at) => ({
    name: `t${at}`,
    key: at > 0 && below(5) === 0 ? [] : oneOf([["n"], ["n", "tag"]]),
    identity: below(2) === 0,
    partitioned: below(3) === 0,
    size: 3 + below(6),
    types: everyType
      ? Object.keys(values)
      : Array.from({ length: 1 + below(6) }, () => oneOf(Object.keys(values))),
  }));
  const keyed = tables.filter(({ key }) => key.length > 0);
  for (const table of tables) table.parents = Array.from({ length: below(3) }, () => oneOf(keyed));

  const tag = (n) => n === null ? "null" : `'k "${n % 2}"'`;
  const rowOf = (table, n) => {
    const references = table.parents.flatMap(({ size }) => {
      const parent = n >= 100 || below(5) === 0 ? null : 1 + below(size);
      return [String(parent), tag(parent)];
    });
    return `(${[n, tag(n), below(9), ...references, ...table.types.map(literal)]})`;
  };
  const insert = (table, rows) =>
    `insert into ${table.name} (${storedColumns(table)}) overriding system value values ${rows};`;
  const filling = tables.map((table) => {
    const rows = Array.from({ length: table.size }, (_, at) => rowOf(table, at + 1));
    return insert(table, table.key.length > 0 ? rows : [...rows, rows[0], rows[0], rows[1]]);
  });
  const foreignKeys = tables.flatMap(({ name, parents }) =>
    parents.map((parent, at) =>
      `alter table ${name} add foreign key (${parent.key.map((column) => `p${at}_${column}`)})
      references ${parent.name} on delete ${oneOf(["cascade", "cascade", "set null"])}
      ${oneOf(["", "", "deferrable"])};`
    )
  );
  const setup = [TYPES, ...tables.map(definitionOf), ...filling, ...foreignKeys].join("\n");
  const args = oneOf([["-Fc"], ["-Fp"], ["-Fd"], ["-Ft"], ["-Fc", "--load-via-partition-root"]]);
  await using db = await backedUp(setup, { args, ...options });
  const backup = await rowsOf(db, tables);

  const target = oneOf(tables);
  const losses = [target, ...tables].flatMap((table) => [
    `delete from ${table.name} where n = ${1 + below(table.size)};`,
    ...table.types.map((type, at) =>
      `update ${table.name} set v${at} = ${literal(type)}, amount = ${below(9)}
      where n = ${1 + below(table.size)};`
    ),
  ]);
  const newer = tables.map((table) => insert(table, [rowOf(table, 100)]));
  await db.run([...losses, ...newer].join("\n"));
  const live = await rowsOf(db, tables);
  assert.deepEqual(countsOf(await db.diff()), differences(tables, backup, live));

  const overwrite = target.key.length > 0 && below(3) > 0;
  const [modulus, withChildren] = [1 + below(2), below(2) === 0];
  const columns = overwrite && below(3) === 0 ? [`v${below(target.types.length)}`] : undefined;
  const request = { overwrite, columns, withChildren };
  const where = `n % ${modulus} = 0`;
  const done = await db.recover({ ...request, table: target.name, where, apply: true });
  assert.deepEqual(done.conflicts, []);
  const expected = recovered(tables, backup, live, { ...request, target, modulus });
  assert.deepEqual(await rowsOf(db, tables), expected);
  return done;
}

function storedColumns({ parents, types }) {
  const references = parents.flatMap((_, at) => [`p${at}_n`, `p${at}_tag`]);
  return ["n", "tag", "amount", ...references, ...types.map((_, at) => `v${at}`)];
}

function definitionOf({ name, key, identity, partitioned, parents, types }) {
  const columns = [
    `n int ${identity ? "generated always as identity" : ""}`,
    "tag text, amount int, twice int generated always as (amount * 2) stored",
    ...parents.map((_, at) => `p${at}_n int8, p${at}_tag text`),
    ...types.map((type, at) => `v${at} ${type}`),
    ...key.length > 0 ? [`primary key (${key})`] : [],
  ];
  if (!partitioned) return `create table ${name} (${columns});`;
  return `create table ${name} (${columns}) partition by range (n);
    create table ${name}_low partition of ${name} for values from (0) to (3);
    create table ${name}_high partition of ${name} default partition by hash (n);
    create table ${name}_a partition of ${name}_high for values with (modulus 2, remainder 0);
    create table ${name}_b partition of ${name}_high for values with (modulus 2, remainder 1);`;
}

/** For each table, its rows by `n`, or without a key by their text and the number of the copy. */
async function rowsOf({ sql }, tables) {
  const all = {};
  for (const table of tables) {
    const texts = ["twice", ...storedColumns(table)].map((name) => `row(${name})::text as ${name}`);
    const rows = all[table.name] = {};
    for (const row of await sql.unsafe(`select ${texts} from ${table.name}`)) {
      const text = JSON.stringify(row);
      let copy = 0;
      while (`${text} ${copy}` in rows) copy++;
      rows[table.key.length > 0 ? row.n : `${text} ${copy}`] = { ...row };
    }
  }
  return all;
}

function differences(tables, backup, live) {
  const entries = tables.map(({ name }) => {
    const [old, now] = [backup[name], live[name]];
    const lacking = (rows, others) => Object.keys(rows).filter((id) => !(id in others)).length;
    const changed = Object.keys(old)
      .filter((id) => id in now && JSON.stringify(old[id]) !== JSON.stringify(now[id]));
    return [`public.${name}`, [lacking(old, now), changed.length, lacking(now, old)]];
  });
  return Object.fromEntries(entries.filter(([, counts]) => counts.some(Boolean)));
}

function recovered(tables, backup, live, { target, modulus, overwrite, columns, withChildren }) {
  const rows = structuredClone(live);
  const written = [];
  const insert = (table, id) => {
    if (id in rows[table.name]) return;
    rows[table.name][id] = backup[table.name][id];
    written.push({ table, id, inserted: true });
  };
  for (const [id, old] of Object.entries(backup[target.name])) {
    if (Number(old.n.slice(1, -1)) % modulus !== 0) continue;
    if (!(id in live[target.name])) insert(target, id);
    else if (overwrite) {
      for (const name of columns ?? Object.keys(old)) rows[target.name][id][name] = old[name];
      written.push({ table: target, id });
    }
  }
  for (const { table, id, inserted } of withChildren ? written : []) {
    for (const child of inserted ? tables : []) {
      for (const [childId, row] of Object.entries(backup[child.name])) {
        const refers = child.parents.some((parent, at) =>
          parent === table && row[`p${at}_n`] === id
        );
        if (refers) insert(child, childId);
      }
    }
  }
  for (const { table, id } of written) {
    for (const [at, parent] of table.parents.entries()) {
      const reference = rows[table.name][id][`p${at}_n`];
      if (reference !== "()") insert(parent, reference);
    }
  }
  return rows;
}

/** Runs `numRuns` cases, and gives how many rows of each sort they have brought back. */
export async function checkRandomLosses(parameters, options) {
  const totals = { inserted: 0, updated: 0, asParents: 0, asChildren: 0 };
  let first = true;
  const property = fc.asyncProperty(fc.noBias(fc.gen()), async (g) => {
    const { tables } = await checkRandomLoss(g, { ...options, everyType: first });
    first = false;
    for (const table of tables) for (const sort in totals) totals[sort] += table[sort];
  });
  await fc.assert(property, { ...parameters, endOnFailure: true });
  return totals;
}
