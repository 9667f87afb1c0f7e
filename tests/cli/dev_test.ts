import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { dirname } from "node:path";
import { connect, parseConnectionString } from "../../postgres/mod.ts";
import {
  createDatabase,
  runCommand,
  slowTest,
  spawnCommand,
  spawnProgram,
  stillRunning,
  tempDirectory,
  tour,
  TOUR_SQL,
  waitFor,
  whenServing,
  withDescendants,
} from "../support/mod.ts";

/** A folder that only its owner can enter, as root's checkouts tend to be. */
async function createProject() {
  const directory = await tempDirectory();
  const home = `${directory.path}/.howdah`;
  const options = (env) => ({ cwd: directory.path, env: { PORT: "0", ...env }, detached: true });
  return {
    home,
    run: (env, args = []) => runCommand(["dev", ...args], options(env)),
    start: (env, args = []) => whenServing(spawnCommand(["dev", ...args], options(env))),
    parameters: () => parseConnectionString(Deno.readTextFileSync(`${home}/database_url`).trim()),
    processes(service) {
      const pid = parseInt(Deno.readTextFileSync(`${home}/postgres/data/postmaster.pid`));
      return withDescendants(service.pid, pid);
    },
    async [Symbol.asyncDispose]() {
      const cluster = await Deno.realPath(`${home}/postgres`).catch(() => undefined);
      if (cluster && dirname(cluster) !== home) await Deno.remove(cluster, { recursive: true });
      await directory[Symbol.asyncDispose]();
    },
  };
}

/** A terminal signals the whole process group. */
async function pressCtrlC(service) {
  Deno.kill(-service.pid, "SIGINT");
  return (await service.finished).code;
}

Deno.test("the three commands that dev prints work, Ctrl-C leaves nothing, and data stays", async () => {
  await using project = await createProject();
  // Settings that are meant for another server.
  await using first = await project.start({ PGSSLMODE: "require", PGSERVICE: "work" });
  await waitFor(() => first.output().includes("Ctrl-C"));
  const answers = [];
  for (const [, command] of first.output().matchAll(/^ {2}# .*\n((?:.+\n)+)/gm)) {
    answers.push((await spawnProgram("sh", ["-c", command]).finished).stdout);
  }
  assert.equal(answers.length, 3);
  assert.deepEqual(JSON.parse(answers[0]).data.book.map((book) => typeof book.author.name), [
    "string",
    "string",
    "string",
  ]);
  assert.match(answers[1], /\{"hello":"world"\}$/);
  const backup = `/backups/${JSON.parse(answers[2]).id}`;
  await waitFor(async () => (await first.json("GET", backup)).body.status === "COMPLETED");
  assert.ok(
    [...Deno.readDirSync(`${project.home}/backups`)].some(({ name }) => /^demo_/.test(name)),
  );

  {
    await using sql = connect(project.parameters());
    await sql.unsafe(TOUR_SQL);
  }
  const processes = await project.processes(first);
  assert.equal(await pressCtrlC(first), 0, first.output());
  await waitFor(async () => (await stillRunning(processes)).length === 0);
  assert.ok(!first.output().includes(project.parameters().password));

  await using second = await project.start();
  assert.deepEqual((await second.json("POST", "/invoke/hello", { name: "again" })).body, {
    hello: "again",
  });
  await tour(second);
});

slowTest("dev runs on the embedded PostgreSQL 18, demands a password, and dies whole", async () => {
  await using project = await createProject();
  await using service = await project.start({}, ["--postgres", "embedded"]);
  await using sql = connect(project.parameters());
  assert.match((await sql`show server_version`)[0].server_version, /^18\./);
  await using stranger = connect({ ...project.parameters(), password: "postgres" });
  await assert.rejects(stranger`select`, { code: "28P01" });
  assert.equal(Deno.statSync(`${project.home}/database_url`).mode & 0o077, 0);

  const rival = await project.run();
  assert.equal(rival.code, 1);
  assert.match(rival.stderr, /^.*another "dev" is already using .*\n$/);

  const processes = await project.processes(service);
  await service.stop("SIGKILL");
  await waitFor(async () => (await stillRunning(processes)).length === 0);

  // The data decides which binaries run, and a port in use takes the server down again.
  using taken = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  assert.match(
    (await project.run({ PORT: taken.addr.port })).stderr,
    /^Port \d+ is already in use/,
  );
  assert.ok(!existsSync(`${project.home}/postgres/data/postmaster.pid`));
});

Deno.test("with DATABASE_URL, dev starts no server and loads no demo", async () => {
  await using project = await createProject();
  await using database = await createDatabase(TOUR_SQL);
  await using service = await project.start({ DATABASE_URL: database.url });
  await tour(service);
  assert.ok(!existsSync(`${project.home}/postgres`));
  assert.equal((await database.sql`select from pg_tables where schemaname = 'public'`).length, 1);
});
