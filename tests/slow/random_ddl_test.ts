import assert from "node:assert/strict";
import fc from "fast-check";
import { buildClientSchema, getIntrospectionQuery, getNamedType, validateSchema } from "graphql";
import { Hono } from "hono";
import { Registry } from "prom-client";
import { createLogger } from "../../foundation/log.ts";
import { readSettings } from "../../foundation/setting.ts";
import { GRAPHQL_SETTINGS, startGraphql } from "../../graphql/mod.ts";
import { findProgram, openState } from "../../postgres/mod.ts";
import {
  createDatabase,
  SEEDED,
  spawnProgram,
  startCluster,
  tempDirectory,
} from "../support/mod.ts";

// Names that become the same in GraphQL, or the same as what is derived from another.
const TABLES = ["a b", "a-b", "a_b", "a_bs", "A_b", "a_bAggregate"];
const COLUMNS = ["a b", "a-b", "a_b", "a_bs", "x y", "x.y"];
const KEYS = ["a_b_id", "a b_id", "x_y_id"];
const LABELS = ["B-", "B+", "B_", "B?"];
const FUNCTIONS = ["a b", "a_b", "x_y", "x-y"];
const TYPES = ["int", "bigint", "text"];

const pick = (items) => fc.constantFrom(...items);
const [table, column, label] = [TABLES, COLUMNS, LABELS].map(pick);
const ddl = (weight, parts, write) => ({
  weight,
  arbitrary: fc.tuple(...parts).map((p) => write(...p)),
});
const createTable = (t) =>
  `create table "${t}" (id int primary key, marker text default '${t}');
   insert into "${t}" values (0), (1), (2);`;

/** Each object answers with its own name, and each key leads to a row of its own. */
const STEP = fc.oneof(
  ddl(3, [table], createTable),
  ddl(1, [table], (t) => `drop table "${t}" cascade`),
  ddl(4, [table, column], (t, c) => `alter table "${t}" add "${c}" text default '${c}'`),
  ddl(3, [table, pick([...COLUMNS, ...KEYS])], (t, c) => `alter table "${t}" drop "${c}"`),
  ddl(
    5,
    [table, pick(KEYS), table],
    (t, k, target) =>
      `alter table "${t}" add "${k}" int default ${KEYS.indexOf(k)} references "${target}"`,
  ),
  ddl(2, [label], (l) => `alter type blood add value '${l}' before 'O'`),
  ddl(2, [label, label], (l, other) => `alter type blood rename value '${l}' to '${other}'`),
  ddl(
    3,
    [pick(FUNCTIONS), pick(TYPES)],
    (f, type) =>
      `create function "${f}"(n ${type} default null) returns text stable return '${f} ${type}'`,
  ),
  ddl(2, [pick(FUNCTIONS), pick(TYPES)], (f, type) => `drop function "${f}"(${type})`),
  ddl(
    2,
    [pick(FUNCTIONS), table],
    (f, t) => `create function "${f}"("${t}") returns text stable return '${f}()'`,
  ),
  { weight: 3, arbitrary: fc.constant("restart") },
  { weight: 1, arbitrary: fc.constant("restore") },
);

/** The GraphQL feature in this process, so that a restart is quick. */
async function start({ parameters }) {
  const log = createLogger({ write() {} });
  const state = openState(parameters, { log });
  const settings = readSettings(GRAPHQL_SETTINGS, {
    GRAPHQL_SCHEMA_POLL_MS: "0",
    GRAPHQL_RATE_LIMIT: "0",
  });
  const options = { settings, database: parameters, state, log, metrics: new Registry() };
  const graphql = await startGraphql({
    ...options,
    functions: { watch: () => new DisposableStack() },
  });
  const app = new Hono().use((c, next) => (c.set("admin", true), next())).route(
    "/",
    graphql.routes,
  );
  const post = async (path, body) => {
    const headers = { "content-type": "application/json" };
    const response = await app.request(path, {
      method: "POST",
      headers,
      body: JSON.stringify(body),
    });
    return await response.json();
  };
  return {
    reload: async () => assert.deepEqual(await post("/graphql/reload"), { status: "reloaded" }),
    async data(query) {
      const { data, errors } = await post("/graphql", { query });
      assert.equal(errors, undefined, query);
      return data;
    },
    stop: () => graphql.close().then(state.close),
  };
}

/** What each served name gives when it is used, by its place in the schema. */
async function meanings(service) {
  const schema = buildClientSchema(await service.data(getIntrospectionQuery()));
  assert.deepEqual(validateSchema(schema), []);
  const selection = ({ name, type, args }) => {
    const fields = getNamedType(type).getFields?.();
    const given = args.some((argument) => argument.name === "n") ? "(n: null)" : "";
    if (fields === undefined) return name + given;
    if (args.some((argument) => argument.name === "nodeId")) return undefined;
    if (String(args[0]?.type).endsWith("Int!")) return `${name}(id: 0) { marker }`;
    if (fields.key) return `${name}(by: [marker]) { key { marker } }`;
    if (fields.marker) return `${name} { id marker }`;
    return fields.nodes ? `${name} { nodes { marker } }` : `${name} { max { marker } }`;
  };
  const asked = new Map();
  for (const root of Object.values(schema.getQueryType().getFields())) {
    asked.set(`Query.${root.name}`, selection(root));
    const fields = getNamedType(root.type).getFields?.();
    if (!String(root.type).startsWith("[") || !fields.marker) continue;
    for (const field of Object.values(fields)) {
      asked.set(`${root.name}.${field.name}`, `${root.name} { ${selection(field)} }`);
    }
  }
  for (const { name } of schema.getType("blood").getValues()) {
    asked.set(`blood.${name}`, `label_of(value: ${name})`);
  }
  asked.delete("Query.label_of");
  const entries = [...asked].filter(([, text]) => text !== undefined);
  const found = new Map();
  for (let at = 0; at < entries.length; at += 100) {
    const part = entries.slice(at, at + 100);
    const data = await service.data(`{ ${part.map(([, text], n) => `n${n}: ${text}`).join(" ")} }`);
    part.forEach(([place], n) => found.set(place, JSON.stringify(data[`n${n}`])));
  }
  for (const { name, type, args } of Object.values(schema.getMutationType()?.getFields() ?? {})) {
    found.set(`Mutation.${name}`, `${type} of ${args[0].type}`);
  }
  return found;
}

async function restored(database, cluster) {
  await using folder = await tempDirectory();
  const copy = await createDatabase("", { cluster });
  const file = `${folder.path}/dump`;
  const runs = { pg_dump: ["-Fc", "-f", file, database.url], pg_restore: ["-d", copy.url, file] };
  for (const [name, args] of Object.entries(runs)) {
    const child = spawnProgram((await findProgram(name)).path, args);
    assert.equal((await child.finished).code, 0, child.output());
  }
  await database[Symbol.asyncDispose]();
  return copy;
}

Deno.test("no served name changes its meaning through random DDL, restarts and restores", async () => {
  // The embedded PostgreSQL has no pg_dump.
  await using cluster = await startCluster({ binaries: "installed" });
  const seen = { applied: 0, suffixed: 0, retired: 0, restart: 0, restore: 0 };
  const histories = fc.sample(fc.array(STEP, { minLength: 70, maxLength: 70 }), {
    ...SEEDED,
    numRuns: 3,
  });
  for (const steps of histories) {
    let database = await createDatabase(
      `create type blood as enum ('O'); ${createTable("a-b")} ${createTable("a_bs")}
       create function label_of(value blood) returns text stable return value::text;`,
      { cluster },
    );
    let service = await start(database);
    const first = new Map();
    const done = [];
    try {
      for (const step of steps) {
        if (step === "restart" || step === "restore") {
          seen[step]++;
          await service.stop();
          if (step === "restore") database = await restored(database, cluster);
          service = await start(database);
        } else if (await database.sql.unsafe(step).catch(() => false)) {
          seen.applied++;
          await service.reload();
        } else continue;
        done.push(step);
        const now = await meanings(service);
        for (const [place, meaning] of now) {
          if (!first.has(place)) first.set(place, meaning);
          assert.equal(meaning, first.get(place), `${place} after:\n${done.join(";\n")}`);
        }
        seen.suffixed += Number(now.keys().some((place) => /_[0-9a-f]{4}$/.test(place)));
        seen.retired += Number(now.size < first.size);
      }
    } finally {
      await service.stop();
      await database[Symbol.asyncDispose]();
    }
  }
  for (const [what, count] of Object.entries(seen)) assert.ok(count >= 3, `${what}: ${count}`);
});
