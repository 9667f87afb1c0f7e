// Runs the programs in clients/ in a project that has the files of docs/graphql-clients.md.
import assert from "node:assert/strict";
import { hash } from "node:crypto";
import { cpSync } from "node:fs";
import { join } from "node:path";
import { cached, setUpWith } from "../slow/setup/cache.ts";
import {
  ROOT,
  runCommand,
  slowTest,
  spawnProgram,
  startCluster,
  startService,
  tempDirectory,
} from "../support/mod.ts";
import { SECRET, startApi } from "./support.ts";

const read = (path) => Deno.readTextFileSync(join(ROOT, path));
const MANIFEST = read("tests/graphql/clients/packages.json");
const MANUAL_URL = "http://localhost:10000/graphql";

/** Tables whose rows a cache confuses unless it is set up. */
const TABLES = String.raw`
  create table note (tenant int, id int, body text, primary key (tenant, id));
  create table film (film_id int primary key, title text);
  create table pin (id int primary key, "nodeId" text);
  create table ticket (id bigint primary key, holder text);
  insert into note values (1, 1, 'ours'), (2, 1, 'theirs');
  insert into pin values (1, 'same'), (2, 'same');`;
const ROWS = String.raw`
  truncate film, ticket;
  insert into film values (1, 'Alien');
  insert into ticket values (7, 'a "9007199254740993" \'),
    (9007199254740992, 'first'), (9007199254740993, 'second');`;

/** Every client meets a schema with a function's fields and types in it. */
const LOOK_UP = {
  id: "look-up",
  graphql: `interface Suggestion { text: String! }
    type Spelling implements Suggestion { text: String!, distance: Int }
    union Found = film | Spelling
    enum Mode { EXACT FUZZY }
    extend type Query { lookUp(text: String!, mode: Mode! = EXACT): [Found!]! }
    extend type Mutation { retitle(title: String!): film! }`,
  database: true,
  code: `export async function handler({ title, text, mode }, { field, sql }) {
    if (field === "retitle") return (await sql\`update film set title = \${title} returning *\`)[0];
    return [{ __typename: "film", film_id: 1 }, { __typename: "Spelling", text: text + mode }];
  }`,
};

async function succeed(program, args, cwd) {
  const { code, stdout, stderr } = await spawnProgram(program, args, { cwd }).finished;
  assert.equal(code, 0, `${args.join(" ")}\n${stdout}${stderr}`);
  return stderr;
}

/** The folder node_modules with the clients, which is kept between runs. */
async function installClients() {
  const folder = await cached(`clients-${hash("sha256", MANIFEST).slice(0, 12)}`, async (cwd) => {
    await Deno.writeTextFile(join(cwd, "package.json"), MANIFEST);
    await setUpWith("npm", ["install", "--ignore-scripts", "--no-audit", "--no-fund"], { cwd });
  });
  return join(folder, "node_modules");
}

const held = new AsyncDisposableStack();
let api, project;

Deno.test.beforeAll(async () => {
  // The demo creates roles, so it gets a cluster of its own.
  const cluster = held.use(await startCluster());
  api = held.use(await startApi(read("postgres/demo.sql") + TABLES, {}, { cluster }));
  assert.ok((await api.service.json("POST", "/deploy", LOOK_UP)).status < 300);
  project = held.use(await tempDirectory()).path;
  cpSync(join(ROOT, "tests/graphql/clients"), project, { recursive: true });
  await Deno.rename(join(project, "packages.json"), join(project, "package.json"));
  await Deno.symlink(await installClients(), join(project, "node_modules"));

  const manual = read("docs/graphql-clients.md");
  assert.deepEqual(manual.match(/https?:[^"\s]*/g), [MANUAL_URL]);
  const files = [...manual.matchAll(/^```js(?:on)?\n((?:\/\/ (\S+))?.*?)^```/gms)];
  assert.equal(files.length, manual.match(/^```\w/gm).length);
  for (const [, text, name = "relay.config.json"] of files) {
    const pointed = text.replace(MANUAL_URL, `${api.service.url}/graphql`);
    await Deno.writeTextFile(join(project, name), pointed);
  }
});
Deno.test.beforeEach(async () => await api.sql.unsafe(ROWS));
Deno.test.afterAll(() => held.disposeAsync());

const run = (...args) => succeed(Deno.execPath(), ["run", "-A", "--quiet", ...args], project);

Deno.test("Apollo Client reads, pages, mutates and refetches with the manual's lines", async () => {
  assert.equal(await run("use_apollo.js"), "");
});

Deno.test("urql with Graphcache does so with the manual's lines", async () => {
  assert.equal(await run("use_urql.js"), "");
});

Deno.test("Relay compiles and does so with the manual's lines, also with @refetchable", async () => {
  const { stdout } = await runCommand(["schema"], { env: { DATABASE_URL: api.database.url } });
  await Deno.writeTextFile(join(project, "schema.graphql"), stdout);
  await succeed("node", ["node_modules/relay-compiler/cli.js", "--noWatchman"], project);
  assert.equal(await run("--sloppy-imports", "use_relay.js"), "");
});

Deno.test("Code Generator writes types that check and that fit the answers", async () => {
  await run("node_modules/@graphql-codegen/cli/esm/bin.js", "--config", "codegen.js");
  await run("--check", "--sloppy-imports", "src/typed.ts");
});

slowTest(
  "Apollo Client batches Code Generator's trusted documents, by text and by hash",
  async () => {
    await run("node_modules/@graphql-codegen/cli/esm/bin.js", "--config", "trusted/codegen.js");
    await api.sql`grant select, update on film to visitor`;
    await using service = await startService({
      DATABASE_URL: api.database.url,
      RUNTIME_SECRET: SECRET,
      GRAPHQL_ANON_ROLE: "visitor",
      GRAPHQL_TRUSTED_DOCUMENTS: join(project, "trusted/gql/persisted-documents.json"),
    });
    assert.equal(await run("--sloppy-imports", "use_trusted.js", `${service.url}/graphql`), "");
  },
);
