import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import {
  createDatabase,
  slowTest,
  spawnProgram,
  startSilentProxy,
  stillRunning,
  TOUR_SQL,
  waitFor,
  whenServing,
  withDescendants,
} from "../support/mod.ts";
import { checkBundling } from "./bundling.ts";
import {
  checkInstalled,
  cloneWorkingTree,
  sharedDirectory,
  succeed,
  UNPRIVILEGED,
} from "./installation.ts";
import { checkProject } from "./project.ts";
import { followTutorial } from "./tutorial/mod.ts";

let directory, clone, tarball, howdah;

async function install(name, source) {
  const project = `${directory.path}/${name}`;
  await Deno.mkdir(project);
  await Deno.writeTextFile(`${project}/package.json`, "{}");
  await succeed("npm", ["install", "--prefer-offline", source], { cwd: project });
  return `${project}/node_modules/.bin/howdah`;
}

/** An ordinary user with a home of their own, and so an empty Deno cache. */
function asUser(env) {
  const { home } = directory;
  const fresh = { HOME: home, DENO_DIR: undefined, XDG_CACHE_HOME: undefined };
  return { ...UNPRIVILEGED, cwd: home, env: { ...fresh, ...env } };
}

Deno.test.beforeAll(async () => {
  directory = await sharedDirectory();
  clone = `${directory.path}/clone`;
  await cloneWorkingTree(clone);
  const packed = await succeed("npm", ["pack", "--silent"], { cwd: clone });
  tarball = `${clone}/${packed.trim().split("\n").at(-1)}`;
  howdah = await install("from-tarball", tarball);
});

Deno.test.afterAll(() => directory[Symbol.asyncDispose]());

Deno.test("installed from a tarball, the command serves GraphQL, runs a function and takes a backup", async () => {
  await checkInstalled(howdah, ["serve"], asUser());
});

Deno.test("installed from a tarball, deploy bundles a function to the same bytes as a clone", async () => {
  await checkBundling(howdah, asUser());
});

slowTest("installed from a git URL, it does the same, with functions in threads too", async () => {
  const command = await install("from-git", `git+file://${clone}`);
  await checkInstalled(command, ["serve"], asUser());
  await checkInstalled(command, ["serve"], asUser({ FUNCTION_ISOLATION: "thread" }));
});

Deno.test("the package carries the licences of the libraries that it bundles", async () => {
  const notices = await Deno.readTextFile(`${clone}/dist/THIRD_PARTY_LICENCES.txt`);
  assert.match(notices, /^== preact \S+ \(MIT\)\n\nThe MIT License/m);
  assert.match(notices, /^== graphql 17\S+ \(MIT\)\n\nMIT License/m);
  assert.match(notices, /^== @aws-sdk\/client-s3 \S+ \(Apache-2.0\)\n\nApache License/m);
});

Deno.test("the command passes on exit codes and errors", async () => {
  const run = (...args) => spawnProgram(howdah, args, asUser({ PORT: "x" })).finished;
  assert.equal((await run("backup", "--no-such-flag")).code, 2);
  assert.deepEqual(await run("serve"), {
    code: 1,
    stdout: "",
    stderr: 'PORT must be a whole number from 0 to 65535, not "x".\n',
  });
});

Deno.test("dev works for an ordinary user, and Ctrl-C leaves no process", async () => {
  const options = { ...asUser({ PORT: "0" }), detached: true };
  await using service = await whenServing(spawnProgram(howdah, ["dev"], options));
  const { body } = await service.json("POST", "/graphql", {
    query: "{ book(limit: 2) { title } }",
  });
  assert.equal(body.data.book.length, 2);

  const pidFile = `${directory.home}/.howdah/postgres/data/postmaster.pid`;
  const processes = await withDescendants(service.pid, parseInt(Deno.readTextFileSync(pidFile)));
  Deno.kill(-service.pid, "SIGINT");
  assert.equal((await service.finished).code, 0);
  assert.ok(!existsSync(pidFile));
  await waitFor(async () => (await stillRunning(processes)).length === 0);
});

slowTest("installed from a tarball, a project goes from init to a push", async () => {
  await checkProject(howdah, asUser());
});

slowTest("the tutorial's commands do what it says, and build examples/orders", async (t) => {
  await followTutorial(t, howdah, tarball);
});

/** Kills a command's own process. All that it has started, and `more`, must then end. */
async function killOutright(command, ...more) {
  const processes = await withDescendants(command.pid, ...more);
  assert.ok(processes.length > 1);
  command.kill("SIGKILL");
  try {
    await waitFor(async () => (await stillRunning(processes)).length === 0, "all to end", 60_000);
  } finally {
    for (const { pid } of await stillRunning(processes)) Deno.kill(pid, "SIGKILL");
  }
}

slowTest("kill -9 ends the service and its functions, however it was launched", async () => {
  const project = `${directory.path}/from-tarball`;
  await Deno.writeTextFile(`${project}/package.json`, '{"scripts": {"start": "howdah serve"}}');
  for (
    const [program, args, cwd] of [
      [howdah, ["serve"], project],
      ["npx", ["--no-install", "howdah", "serve"], project],
      ["npm", ["start"], project],
      [Deno.execPath(), ["task", "serve"], clone],
    ]
  ) {
    const env = { PORT: "0", HOST: "127.0.0.1" };
    await using service = await whenServing(spawnProgram(program, args, { cwd, env }));
    await service.json("POST", "/deploy", { id: "one", code: "const handler = () => 1" });
    assert.equal((await service.json("POST", "/invoke/one", {})).body, 1);
    await killOutright(service);
  }
});

slowTest("kill -9 ends dev with its PostgreSQL, and a backup with its pg_dump", async () => {
  await using dev = await whenServing(spawnProgram(howdah, ["dev"], asUser({ PORT: "0" })));
  const pidFile = `${directory.home}/.howdah/postgres/data/postmaster.pid`;
  await killOutright(dev, parseInt(Deno.readTextFileSync(pidFile)));

  await using database = await createDatabase(TOUR_SQL);
  await using proxy = await startSilentProxy(database.parameters);
  const { host, port, user, password } = proxy.parameters;
  const stuck = proxy.silenceAt("COPY public.note");
  const args = ["-h", host, "-p", port, "-U", user, "-b", `${directory.home}/b`, database.name];
  await using backup = spawnProgram(howdah, ["backup", ...args], asUser({ PGPASSWORD: password }));
  await Promise.race([stuck, backup.finished.then(({ stderr }) => assert.fail(stderr))]);
  await killOutright(backup);
});

Deno.test("a service that a shell has put in the background outlives that shell", async () => {
  const args = ["-c", '"$0" serve & echo "pid $!"; exec sleep 600', howdah];
  const shell = spawnProgram("sh", args, asUser({ PORT: "0", HOST: "127.0.0.1" }));
  await using service = await whenServing(shell);
  const pid = Number(/pid (\d+)/.exec(service.output())[1]);
  using _stopped = { [Symbol.dispose]: () => Deno.kill(pid, "SIGTERM") };
  service.kill("SIGKILL");
  const uptime = async () => (await service.json("GET", "/health")).body.uptime;
  const orphanedAt = await uptime();
  await waitFor(async () => await uptime() > orphanedAt + 1500, "it to go on serving", 10_000);
});

slowTest(
  "`deno install`, as the manual gives it, makes a command that works anywhere",
  async () => {
    const manual = await Deno.readTextFile(`${clone}/docs/operations.md`);
    const [, args] = /^deno (install .*)$/m.exec(manual.replace(/\\\n */g, ""));
    const root = `${directory.path}/deno-install`;
    const env = { DENO_INSTALL_ROOT: root };
    await succeed(Deno.execPath(), args.split(" "), { cwd: clone, env });
    const PATH = `${Deno.execPath().replace(/\/[^/]+$/, "")}:${Deno.env.get("PATH")}`;
    await checkInstalled(`${root}/bin/howdah`, ["serve"], { cwd: root, env: { PATH } });
    await checkBundling(`${root}/bin/howdah`, { cwd: root, env: { PATH } });
  },
);
