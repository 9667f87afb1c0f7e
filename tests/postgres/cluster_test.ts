import assert from "node:assert/strict";
import { openCluster } from "../../postgres/local/cluster.ts";
import { startDevelopmentDatabase } from "../../postgres/local/development.ts";
import { connect, parseConnectionString } from "../../postgres/mod.ts";
import { tempDirectory } from "../support/mod.ts";

Deno.test("a local cluster starts under any folder name, and after a run that did not end well", async () => {
  await using parent = await tempDirectory();
  await Deno.chmod(parent.path, 0o755);
  const directory = `${parent.path}/prøjekt 日本 it's $5 "a" \`b\``;
  await using stack = new AsyncDisposableStack();
  const start = async () => {
    const cluster = await openCluster(directory, { config: { fsync: "off" } });
    stack.defer(() => cluster.stop());
    await cluster.start();
    await using sql = connect(cluster.parameters);
    assert.equal((await sql`show port`)[0].port, cluster.parameters.port);
    return cluster;
  };
  await start();
  // The first server was left running.
  const second = await start();

  // After a power cut, the id in the file may be that of another program of the same account.
  const pidFile = `${second.dataDirectory}/postmaster.pid`;
  const left = await Deno.readTextFile(pidFile);
  const { uid, gid } = await Deno.stat(pidFile);
  await second.stop();
  const account = Deno.uid() === 0 ? { uid, gid } : {};
  const bystander = new Deno.Command("cat", { stdin: "piped", cwd: "/", ...account }).spawn();
  await Deno.writeTextFile(pidFile, left.replace(/^\d+/, bystander.pid));
  await Deno.chown(pidFile, uid, gid);
  await start().finally(() => bystander.stdin.close());
  assert.equal((await bystander.status).signal, null);
});

Deno.test("two projects that start at the same moment each get a server", async () => {
  await using parent = await tempDirectory();
  await Deno.chmod(parent.path, 0o755);
  const homes = ["a", "b"].map((name) => `${parent.path}/${name}`);
  // With initdb out of the way, both look for a port at once.
  for (const home of homes) await Deno.mkdir(home, { mode: 0o755 });
  await Promise.all(homes.map((home) => openCluster(`${home}/postgres`)));
  await using stack = new AsyncDisposableStack();
  const outcomes = await Promise.allSettled(homes.map(async (home) => {
    const { urlFile } = stack.use(await startDevelopmentDatabase(home, { kind: "demo" }));
    await using sql = connect(parseConnectionString(await Deno.readTextFile(urlFile)));
    return (await sql`show data_directory`)[0].data_directory.split("/").at(-3);
  }));
  assert.deepEqual(outcomes.map(({ value, reason }) => value ?? reason), ["a", "b"]);
});
