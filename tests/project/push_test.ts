import assert from "node:assert/strict";
import { once } from "node:events";
import { connect, createServer } from "node:net";
import { formatConnectionUrl } from "../../postgres/mod.ts";
import { createDatabase, slowTest, startService } from "../support/mod.ts";
import { createFolder } from "./folder.ts";

let database, service, env;

Deno.test.beforeAll(async () => {
  database = await createDatabase();
  // With no polling, only the push can make the service see a migration.
  const shared = { DATABASE_URL: database.url, RUNTIME_SECRET: "s" };
  service = await startService({ ...shared, GRAPHQL_SCHEMA_POLL_MS: "0" });
  env = { ...shared, HOWDAH_URL: service.url };
});

Deno.test.afterAll(async () => {
  await service[Symbol.asyncDispose]();
  await database[Symbol.asyncDispose]();
});

const scripts = async () => (await service.json("GET", "/scripts")).body.scripts;
const versions = async () => (await scripts()).map(({ id, version }) => `${id} ${version}`).sort();
const invoke = async (id) => (await service.json("POST", `/invoke/${id}`, {})).body;
const query = async (query) => (await service.json("POST", "/graphql", { query })).body;
const logged = async () => (await database.sql`select n from log order by n`).map(({ n }) => n);

async function clear() {
  for (const { id } of await scripts()) await service.json("DELETE", `/delete/${id}`);
  await database.sql.unsafe(`
    drop schema if exists howdah_project cascade; drop table if exists log, item cascade`);
}

async function push(folder, args = [], more = {}) {
  const { code, stdout, stderr } = await folder.run(["push", ...args], { ...env, ...more });
  assert.equal(code, 0, stdout + stderr);
  return stdout + stderr;
}

const SHOP = {
  "howdah.json": {
    functions: {
      first: { graphql: "functions/first.graphql", secrets: ["KEY"] },
      second: { on: [{ table: "item" }] },
    },
  },
  "migrations/1_tables.sql": `create table log (n int); insert into log values (1);
    create table item (id int primary key, name text); insert into item values (1, 'pen')`,
  "migrations/2_index.sql": `-- no transaction
    insert into log values (2); create index concurrently on item (name); insert into log values (3)`,
  "functions/first.graphql": "extend type Query { firstItem: item }",
  "functions/first.ts": 'import { one } from "./_shared.ts"; export default () => one',
  "functions/_shared.ts": "export const one: number = 1",
  "functions/second/index.js": "export default () => 2",
};

async function assertShopIsWhole() {
  assert.deepEqual(await logged(), [1, 2, 3]);
  const indexes = await database
    .sql`select indisvalid from pg_index where indrelid = 'item'::regclass`;
  assert.deepEqual(indexes.map((index) => index.indisvalid), [true, true]);
  assert.deepEqual(await versions(), ["first 1", "second 1"]);
  assert.deepEqual(await query("{ firstItem { name } }"), { data: { firstItem: { name: "pen" } } });
}

Deno.test("two pushes at once migrate and deploy once, and a dry run changes nothing", async () => {
  await clear();
  await using folder = await createFolder(SHOP);
  assert.equal(
    await push(folder, ["--dry-run"], { KEY: "k" }),
    "Would apply migrations/1_tables.sql\nWould apply migrations/2_index.sql\n" +
      "Would deploy first: new\nWould deploy second: new\nThis was a dry run: nothing has changed.\n",
  );
  assert.deepEqual(await versions(), []);
  assert.equal(
    (await database.sql`select from pg_namespace where nspname = 'howdah_project'`).length,
    0,
  );

  const outputs = await Promise.all([1, 2].map(() => push(folder, [], { KEY: "k" })));
  assert.equal(outputs.filter((output) => output.endsWith("Nothing has changed.\n")).length, 1);
  await assertShopIsWhole();
  assert.match(
    await push(folder, ["--dry-run"]),
    /^Unchanged first\nUnchanged second\nNothing would/,
  );
});

Deno.test("what cannot be built, or lacks a secret, changes nothing", async () => {
  await clear();
  await using folder = await createFolder({ ...SHOP, ".env": "KEY=for development" });
  const refused = async (expected, more) => {
    const { code, stderr } = await folder.run(["push"], { ...env, ...more });
    assert.match(stderr, expected);
    assert.equal(code, 1);
    assert.deepEqual(await versions(), []);
    assert.equal((await database.sql`select from pg_tables where tablename = 'log'`).length, 0);
  };
  await refused(/^first lists the secret KEY, of which the service has no value yet/);
  await folder.write({ "functions/third.js": "\nexport default () => {" });
  await refused(/^Cannot build third: third.js:2:\d+: /, { KEY: "k" });
});

Deno.test("howdah.json is the whole truth, and a secret without a value keeps the stored one", async () => {
  await clear();
  await service.json("POST", "/deploy", { id: "by-hand", code: "const handler = () => 0" });
  await using folder = await createFolder({
    "howdah.json": {
      functions: { keys: { secrets: ["A", "B", "C"], public: true, timeoutMs: 5000 } },
    },
    "functions/keys.js": "export default (_, ctx) => ctx.secrets",
  });
  const noDatabase = { DATABASE_URL: undefined };
  let output = await push(folder, [], { ...noDatabase, A: "value-a", B: "value-b", C: "value-c" });
  assert.match(output, /not in the folder: by-hand/);

  await folder.write({ "howdah.json": { functions: { keys: { secrets: ["A", "B"] } } } });
  const next = { ...noDatabase, A: "value-new", B: "" };
  output += await push(folder, ["--dry-run", "--prune"], next);
  assert.match(
    output,
    /Would deploy keys: .*timeoutMs.*public.*secret C removed\nWould delete by-hand/,
  );
  output += await push(folder, ["--prune"], next);
  assert.deepEqual(await invoke("keys"), { A: "value-new", B: "value-b" });
  const { body } = await service.json("GET", "/scripts/keys");
  assert.deepEqual([body.public, body.timeoutMs], [false, null]);
  assert.doesNotMatch(output, /value-/);

  const before = await versions();
  assert.equal(before.length, 1);
  assert.match(await push(folder, [], next), /Nothing has changed/);
  assert.deepEqual(await versions(), before);
});

slowTest(
  "fields may swap functions, and one of a function that has gone takes --prune",
  async () => {
    await clear();
    const serving = (fields) => ({
      "howdah.json": {
        functions: Object.fromEntries(
          Object.entries(fields)
            .map(([id, field]) => [id, { graphql: `extend type Query { ${field}: String }` }]),
        ),
      },
      ...Object.fromEntries(
        Object.keys(fields).map((id) => [`functions/${id}.js`, `export default () => "${id}"`]),
      ),
    });
    await using folder = await createFolder(serving({ a: "x", b: "y", c: "z" }));
    await push(folder);
    await folder.write({ ...serving({ a: "y", b: "x", d: "z" }), "functions/c.js": null });
    assert.match(
      (await folder.run(["push"], env)).stderr,
      /^d declares Query.z, .* c has.*--prune/,
    );
    await folder.write({ "schema.graphql": "type Query { x: Int }" });
    assert.match(
      await push(folder, ["--prune"]),
      /differs from schema.graphql: .*Query.x changed type/,
    );
    assert.deepEqual(await query("{ x y z }"), { data: { x: "b", y: "a", z: "d" } });
  },
);

slowTest("a type that functions share may move from one to another", async () => {
  await clear();
  const sharing = (declarer) => ({
    "howdah.json": {
      functions: Object.fromEntries([..."abc"].map((id) => [id, {
        graphql: `extend type Query { ${id}: Sum } ${id === declarer ? "type Sum { n: Int }" : ""}`,
      }])),
    },
  });
  const code = [..."abc"].map((
    id,
    n,
  ) => [`functions/${id}.js`, `export default () => ({ n: ${n} })`]);
  await using folder = await createFolder(Object.fromEntries(code));
  for (const declarer of "ca") {
    await folder.write(sharing(declarer));
    await push(folder);
    const data = { a: { n: 0 }, b: { n: 1 }, c: { n: 2 } };
    assert.deepEqual(await query("{ a { n } b { n } c { n } }"), { data });
  }
});

/** Passes connections on to a port of loopback. `onMessage` passes on each message of the client. */
async function startRelay(port, onMessage) {
  const server = createServer((client) => {
    const upstream = connect(Number(port), "127.0.0.1");
    client.on("data", (chunk) => onMessage(String(chunk), () => upstream.write(chunk)));
    client.on("close", () => upstream.end()).on("error", () => {});
    upstream.on("data", (chunk) => client.destroyed || client.write(chunk));
    upstream.on("close", () => client.destroy()).on("error", () => {});
  }).listen(0, "127.0.0.1");
  await once(server, "listening");
  return { port: String(server.address().port), [Symbol.dispose]: () => server.close() };
}

/** Kills a push at its `count`th message that matches, and finishes it. False if there is none. */
async function killAndFinish(folder, pattern, count, isDelivered) {
  await clear();
  let seen = 0;
  const onMessage = (text, deliver) => {
    if (seen === count) return;
    if (pattern.test(text)) seen++;
    if (seen < count || isDelivered) deliver();
    if (seen === count) child.kill("SIGKILL");
  };
  using toDatabase = await startRelay(database.parameters.port, onMessage);
  using toService = await startRelay(new URL(service.url).port, onMessage);
  const child = folder.spawn(["push"], {
    ...env,
    KEY: "k",
    DATABASE_URL: formatConnectionUrl({ ...database.parameters, port: toDatabase.port }),
    HOWDAH_URL: `http://127.0.0.1:${toService.port}`,
  });
  assert.equal((await child.finished).code, seen === count ? 137 : 0, child.output());
  await push(folder, [], { KEY: "k" });
  await assertShopIsWhole();
  return seen === count;
}

slowTest("a push that is killed while it builds an index is finished by the next", async () => {
  await using folder = await createFolder(SHOP);
  assert.ok(await killAndFinish(folder, /\*\/ create index/, 1, true));
});

slowTest(
  "a push that is killed before or after any of its effects is finished by the next",
  async (t) => {
    await using folder = await createFolder(SHOP);
    const effect = /commit\0|\*\/ create index|^POST /;
    let count = 1;
    for (let isKilled = true; isKilled; count++) {
      await t.step(`effect ${count}`, async () => {
        isKilled = false;
        isKilled = await killAndFinish(folder, effect, count, false) &&
          await killAndFinish(folder, effect, count, true);
      });
    }
    assert.ok(count > 10);
  },
);
