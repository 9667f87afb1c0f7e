import assert from "node:assert/strict";
import { readSettings } from "../../foundation/setting.ts";
import { readCatalog } from "../../graphql/catalog/read.ts";
import { Compiler } from "../../graphql/compiler.ts";
import { GRAPHQL_SETTINGS } from "../../graphql/mod.ts";
import { buildSchema } from "../../graphql/schema/build_schema.ts";
import { createDatabase } from "../support/mod.ts";

let database, compiler;

Deno.test.beforeAll(async () => {
  database = await createDatabase(`
    set maintenance_work_mem = '256MB';
    create unlogged table host as
      select n id, nullif(n % 1000, 0) rack, '10.0.0.0'::inet + n ip, array[n % 5000] ports,
        jsonb_build_object('k' || n % 5000, true) config
      from generate_series(1, 1000000) n;
    alter table host add primary key (id);
    create index by_rack on host (rack, id);
    create index by_ip on host (ip);
    create index by_ports on host using gin (ports);
    create index by_config on host using gin (config);
    analyze host;`);
  const settings = readSettings(GRAPHQL_SETTINGS, {});
  const catalog = JSON.parse(await readCatalog(database.sql, settings));
  compiler = new Compiler(buildSchema(catalog, settings).schema, catalog, "", settings);
});
Deno.test.afterAll(() => database?.[Symbol.asyncDispose]());

async function run(query, prefix = "") {
  const job = compiler.compile({ query, variables: {} }, undefined, {});
  const values = job.values[0].map((value) => database.sql.typed(value, 705));
  const [row] = await database.sql.unsafe(prefix + job.statements[0].text, values).values();
  return prefix ? row[0][0].Plan : JSON.parse(job.assemble(row));
}

/** The indexes that a query used, and how many of the table's rows it looked at. */
async function explain(query) {
  const nodes = (node) => [node, ...(node.Plans ?? []).flatMap(nodes)];
  const all = nodes(await run(query, "explain (analyze, format json) "));
  const read = (node) =>
    (node["Actual Rows"] + (node["Rows Removed by Filter"] ?? 0)) * node["Actual Loops"];
  return {
    indexes: [...new Set(all.map((node) => node["Index Name"]).filter(Boolean))],
    rows: all.filter((node) => node["Relation Name"]).reduce((sum, node) => sum + read(node), 0),
  };
}

Deno.test("filters on JSON, arrays and addresses use their indexes on a million rows", async () => {
  const cases = [
    ["config: {contains: {k7: true}}", "by_config"],
    ['config: {hasKey: "k7"}', "by_config"],
    ['config: {hasAnyKeys: ["k7", "k8"]}', "by_config"],
    ['config: {jsonPath: "$.k7 ? (@ == true)"}', "by_config"],
    ["ports: {contains: 7}", "by_ports"],
    ["ports: {hasAny: [7, 8]}", "by_ports"],
    ["ports: {hasAll: [7]}", "by_ports"],
    ['ip: {eq: "10.0.0.7"}', "by_ip"],
    ['ip: {within: "10.1.2.0/24"}', "by_ip"],
    ["rack: {isNull: true}", "by_rack"],
  ];
  for (const [where, index] of cases) {
    const { indexes, rows } = await explain(`{ host(where: {${where}}) { id } }`);
    assert.deepEqual(indexes, [index], where);
    assert.ok(rows > 0 && rows <= 1000, `${where} read ${rows} rows`);
  }
});

Deno.test("a page far into a million rows reads about as few as the first", async () => {
  const page = (args) =>
    `{ c: hostConnection(${args}) { nodes { id } pageInfo { hasPreviousPage hasNextPage startCursor } } }`;
  for (const order of ["{id: ASC}", "{rack: ASC}", "{rack: DESC, id: DESC}"]) {
    for (const offset of [0, 5000]) {
      const { c } = await run(page(`orderBy: ${order}, last: 11, offset: ${offset}`));
      const { rows } = await explain(
        page(`orderBy: ${order}, first: 10, after: "${c.pageInfo.startCursor}"`),
      );
      assert.ok(rows >= 10 && rows <= 30, `${order} at ${offset} from the end read ${rows} rows`);
    }
  }
});
