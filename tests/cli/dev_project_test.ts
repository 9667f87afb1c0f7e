import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { readEnvFile } from "../../project/mod.ts";
import { succeed } from "../packaging/installation.ts";
import { createFolder } from "../project/folder.ts";
import {
  createDatabase,
  ROOT,
  slowTest,
  spawnProgram,
  stillRunning,
  waitFor,
  whenServing,
  withDescendants,
} from "../support/mod.ts";

async function startDev(folder, args = [], env = {}) {
  const { RUNTIME_SECRET } = await readEnvFile(folder.path);
  return await serving(folder.spawn(["dev", ...args], { PORT: "0", ...env }), RUNTIME_SECRET);
}

async function serving(child, secret) {
  const dev = await whenServing(child, secret);
  let seen = 0;
  /** Waits for this to be printed, after what was last waited for. */
  const printed = async (pattern) => {
    const match = await waitFor(() => pattern.exec(dev.output().slice(seen)), pattern, 60_000)
      .catch((error) => assert.fail(`${error.message}:\n${dev.output()}`));
    seen += match.index + match[0].length;
  };
  await printed(/Ctrl-C/);
  return {
    ...dev,
    printed,
    invoke: async (id) => (await dev.json("POST", `/invoke/${id}`, {})).body,
    query: async (query) => (await dev.json("POST", "/graphql", { query })).body,
  };
}

/** A terminal signals the whole process group. */
async function pressCtrlC(dev) {
  Deno.kill(-dev.pid, "SIGINT");
  assert.equal((await dev.finished).code, 0, dev.output());
}

Deno.test("dev serves a new project, and follows and survives each kind of save", async (t) => {
  await using folder = await createFolder();
  await folder.run(["init"]);
  // Nothing listens on port 1, so dev would fail if it took these for its own.
  const shell = { DATABASE_URL: "postgres://127.0.0.1:1/live", HOWDAH_URL: "http://127.0.0.1:1" };
  await using dev = await startDev(folder, [], { ...shell, HOST: "0.0.0.0" });
  const manifest = (functions) => ({ "howdah.json": { functions: { hello: {}, ...functions } } });

  await t.step("visitors and members see their own rows, on loopback only", async () => {
    assert.match(dev.output(), /Listening on http:\/\/127\.0\.0\.1:/);
    const post = async (path, body, headers) =>
      await (await fetch(dev.url + path, {
        method: "POST",
        headers: { "content-type": "application/json", ...headers },
        body: JSON.stringify(body),
      })).json();
    const token = (await folder.run(["token", "--role", "member", "--sub", "ada"])).stdout.trim();
    const ada = { authorization: `Bearer ${token}` };
    const query = "{ notes { id } }";
    assert.deepEqual(await post("/graphql", { query }), { data: { notes: [{ id: "1" }] } });
    assert.equal((await post("/graphql", { query }, ada)).data.notes.length, 2);
    assert.deepEqual(await post("/invoke/hello", {}, ada), { hello: "ada", notes: 2 });
    assert.doesNotMatch(folder.read("schema.graphql"), /book|migration/i);
  });

  await t.step("other commands find its database and its secret", async () => {
    assert.match((await folder.run(["migrate", "status"])).stdout, /0001_start.sql +applied/);
    const { stdout } = await folder.run(["invoke", "hello"], { PORT: new URL(dev.url).port });
    assert.deepEqual(JSON.parse(stdout), { hello: "administrator", notes: 2 });
  });

  await t.step("so do the backup commands, unless they are told of another server", async () => {
    const backup = await folder.run(["backup", "app"]);
    assert.match(backup.stderr, /development database[^]*Wrote .*\/\.howdah\/backups\/app_/);
    await using other = await createDatabase();
    const named = await folder.run(["backup", "-b", "other", other.name], {
      DATABASE_URL: other.url,
    });
    assert.equal(named.code, 0, named.stderr);
    assert.doesNotMatch(named.stderr, /development/);
  });

  await t.step("a new function, its shared code, its log and a syntax error", async () => {
    await folder.write({
      "functions/_word.ts": 'export const word = "one"',
      "functions/say.ts": `import { word } from "./_word.ts";
        export default (_, ctx) => (console.log("Saying", word), word + (ctx.secrets.END ?? ""))`,
    });
    await dev.printed(/Deployed say/);
    assert.equal(await dev.invoke("say"), "one");
    await dev.printed(/\[say\] Saying one/);
    await folder.write({ "functions/_word.ts": "export const word = ;" });
    await dev.printed(/Cannot build say: _word.ts:1:21: Unexpected ";"/);
    assert.equal(await dev.invoke("say"), "one");
  });

  await t.step("an atomic save, and one that moves the file away first", async () => {
    const at = (name) => `${folder.path}/functions/${name}`;
    await folder.write({ "functions/.word.tmp": 'export const word = "two"' });
    await Deno.rename(at(".word.tmp"), at("_word.ts"));
    await dev.printed(/Deployed say, version 2[^]*No errors are left/);
    const code = folder.read("functions/say.ts");
    Deno.renameSync(at("say.ts"), at("say.ts~"));
    Deno.writeTextFileSync(at("say.ts"), code.replace("word +", "word + '!' +"));
    await dev.printed(/Deployed say, version 3/);
    assert.equal(await dev.invoke("say"), "two!");
  });

  await t.step("a renamed function goes, and one that was deployed by hand stays", async () => {
    await dev.json("POST", "/deploy", { id: "by-hand", code: "const handler = () => 0" });
    await Deno.rename(`${folder.path}/functions/say.ts`, `${folder.path}/functions/tell.ts`);
    await dev.printed(/Deleted say/);
    const { scripts } = (await dev.json("GET", "/scripts")).body;
    assert.deepEqual(scripts.map(({ id }) => id).sort(), ["by-hand", "hello", "tell"]);
  });

  await t.step("howdah.json, a .graphql file and .env", async () => {
    await folder.write(manifest({ tell: { secret: ["END"] } }));
    await dev.printed(/unknown key "secret" \(did you mean secrets\?\)/);
    await folder.write({
      "api/tell.graphql": "extend type Query { told: String }",
      ...manifest({ tell: { secrets: ["END"], graphql: "api/tell.graphql" } }),
    });
    await dev.printed(/Deployed tell[^]*No errors are left/);
    assert.match(dev.output(), /tell lists the secret END, which has no value/);
    await folder.write({ "api/tell.graphql": "extend type Query { said: String }" });
    await dev.printed(/Deployed tell/);
    await waitFor(() => folder.read("schema.graphql").includes("said"));
    await folder.write({ ".env": `${folder.read(".env")}END=" the end"\nGRAPHQL_MAX_ROWS=1\n` });
    await dev.printed(/starting the service again[^]*Deployed tell/);
    assert.deepEqual(await dev.query("{ said }"), { data: { said: "two! the end" } });
    assert.match((await dev.query("{ notes(limit: 2) { id } }")).errors[0].message, /\b1\b/);
    assert.doesNotMatch(dev.output(), /the end/);
  });

  await t.step("a failing migration, its mending, and an edit after it was applied", async () => {
    const file = "migrations/0002_tags.sql";
    await folder.write({ [file]: "create table tags (\n  id int primary key, name txt)" });
    await dev.printed(/0002_tags.sql:2: type "txt" does not exist/);
    await folder.write({ [file]: "create table tags (id int primary key, name text)" });
    await dev.printed(/Applied migrations\/0002_tags.sql[^]*Wrote [^]*No errors are left/);
    assert.deepEqual(await dev.query("{ tags { name } }"), { data: { tags: [] } });
    assert.match(folder.read("functions/_generated.ts"), /tags: \{/);
    await folder.write({ [file]: "create table labels (id int primary key)" });
    await dev.printed(/0002_tags.sql has changed since it was applied.*dev --reset/);
  });

  await t.step("Ctrl-C leaves no process", async () => {
    const server = parseInt(folder.read(".howdah/project-postgres/data/postmaster.pid"));
    const processes = await withDescendants(dev.pid, server);
    await pressCtrlC(dev);
    await waitFor(async () => (await stillRunning(processes)).length === 0);
  });

  await t.step("a backup command starts the database for as long as it needs it", async () => {
    const { stdout, stderr } = await folder.run(["diff", "--to", "app"]);
    assert.match(stdout, /^app, compared with the backup[^]*No differences in/, stderr);
    assert.ok(!existsSync(`${folder.path}/.howdah/project-postgres/data/postmaster.pid`));
  });

  await t.step("--reset starts afresh, and a checkout without .env gets one", async () => {
    await folder.write({ ".env": null });
    await using again = await startDev(folder, ["--reset"]);
    assert.match(again.output(), /Created .env from .env.example[^]*0001_start[^]*Loaded seed.sql/);
    assert.match(folder.read("schema.graphql"), /^type labels /m);
    assert.doesNotMatch(folder.read("schema.graphql"), /^type tags /m);
  });
});

slowTest(
  "the bookshop that 0.1.0 left stays whole, beside a project in the same folder",
  async () => {
    await using released = await createFolder();
    await succeed("sh", ["-c", 'git -C "$0" archive faecb5d | tar x', ROOT], {
      cwd: released.path,
    });
    const taskDev = () => {
      const options = { cwd: released.path, env: { PORT: "0" }, detached: true };
      return serving(spawnProgram(Deno.execPath(), ["task", "dev"], options));
    };
    {
      await using old = await taskDev();
      await old.query('mutation { createAuthor(input: { name: "Left behind" }) { id } }');
      await old.json("POST", "/deploy", { id: "kept", code: "const handler = () => 1" });
      await old.stop();
    }
    const assertKept = async () => {
      await using dev = await taskDev();
      const { data } = await dev.query(
        '{ author(where: { name: { eq: "Left behind" } }) { name } }',
      );
      assert.deepEqual([data.author.length, await dev.invoke("kept")], [1, 1]);
      await dev.stop();
    };
    await succeed("sh", ["-c", 'git -C "$0" archive HEAD | tar x', ROOT], { cwd: released.path });
    await assertKept();

    await released.run(["init"]);
    {
      await using project = await startDev(released, ["--reset"]);
      assert.doesNotMatch(released.read("schema.graphql"), /book/);
      await pressCtrlC(project);
    }
    await released.write({ "howdah.json": null });
    await assertKept();
  },
);

slowTest("outside a project, --empty leaves the demo out", async () => {
  await using folder = await createFolder();
  await using dev = await startDev(folder, ["--empty"]);
  assert.match((await dev.query("{ book { id } }")).errors[0].message, /Cannot query field .book./);
  assert.doesNotMatch(dev.output(), /book/);
  assert.ok(!existsSync(`${folder.path}/.howdah/project-postgres`));
});
