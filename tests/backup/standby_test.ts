import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { createDatabase, startCluster, tempDirectory, waitFor } from "../support/mod.ts";
import * as t from "./support.ts";

let primary, standby, app;

Deno.test.beforeAll(async () => {
  primary = await startCluster();
  app = await createDatabase(t.SAMPLE, { name: "app", cluster: primary });
  await primary.sql`create role reader login password 'reader' in role pg_read_all_data`;
  standby = await startCluster({ standbyOf: primary });
});

Deno.test.afterAll(async () => {
  for (const each of [app, standby, primary]) await each[Symbol.asyncDispose]();
});

const paused = async () => (await standby.sql`select pg_is_wal_replay_paused() as p`)[0].p;

/** Writes on the primary, and returns a check of whether the standby has replayed that. */
async function write() {
  await app.sql`insert into z_gate values ('later')`;
  const [{ lsn }] = await primary.sql`select pg_current_wal_lsn() as lsn`;
  const reached = async (position) =>
    (await standby.sql.unsafe(`select ${position}() >= '${lsn}' as done`))[0].done;
  await waitFor(() => reached("pg_last_wal_receive_lsn"));
  return () => reached("pg_last_wal_replay_lsn");
}

/** Starts a backup of the standby, and returns once its pg_dump waits for `proceed`. */
async function heldBackup(directory) {
  const bin = await t.binDirectory(join(directory, "bin"), {
    pg_dump: `touch "$here/started"
      for _ in $(seq 1200); do [ -e "$here/go" ] || [ ! -d "$here" ] && break; sleep 0.05; done
      [ -e "$here/go" ] && [ ! -s "$here/go" ] || exit 1`,
  });
  const child = t.commandsFor(standby, join(directory, "out"), { PGAPPNAME: "held" })
    .spawn("backup", "app", "--dump-only", "-B", bin);
  await waitFor(() => existsSync(join(bin, "started")));
  return { ...child, proceed: (fault = "") => Deno.writeTextFile(join(bin, "go"), fault) };
}

const ENDINGS = {
  success: (backup) => backup.proceed().then(() => t.succeeds(backup.finished)),
  failure: (backup) => backup.proceed("fail").then(() => t.fails(backup.finished, /exited with 1/)),
  SIGTERM: (backup) => (backup.kill("SIGTERM"), t.fails(backup.finished, /Stopped by a signal/)),
  async "SIGKILL, even if the server has ended every idle session"(backup) {
    const sessions = () =>
      standby.sql`select pid from pg_stat_activity where application_name = 'held'`;
    await waitFor(async () => (await sessions()).length === 2);
    for (const { pid } of await sessions()) await standby.sql`select pg_terminate_backend(${pid})`;
    await waitFor(async () => (await sessions()).length === 0);
    backup.kill("SIGKILL");
    await waitFor(async () => !await paused());
  },
};
for (const [ending, end] of Object.entries(ENDINGS)) {
  Deno.test(`Replay is paused during the dump, and resumed after ${ending}`, async () => {
    await using temp = await tempDirectory();
    await using backup = await heldBackup(temp.path);
    const replayed = await write();
    assert.deepEqual([await paused(), await replayed()], [true, false]);
    await end(backup);
    assert.equal(await paused(), false);
    await waitFor(replayed);
  });
}

Deno.test("A replay that someone else paused stays paused, with a warning", async () => {
  await using temp = await tempDirectory();
  await standby.sql`select pg_wal_replay_pause()`;
  const { backup } = t.commandsFor(standby, temp.path);
  assert.match((await t.succeeds(backup("app", "-q"))).stderr, /^\S+ \S+ WARN: .*old data\.\n$/);
  assert.equal(await paused(), true);
  await standby.sql`select pg_wal_replay_resume()`;
});

Deno.test("The pause waits for an exclusive lock to go, until the timeout", async () => {
  await using temp = await tempDirectory();
  const { backup, spawn } = t.commandsFor(standby, temp.path);
  using locker = await app.sql.reserve();
  await locker.unsafe("begin; lock table a_rows");
  await waitFor(await write());
  await t.fails(backup("app", "-T", "1"), /not paused within 1 s: an AccessExclusiveLock is held/);
  assert.deepEqual([await paused(), t.listing(temp.path)], [false, []]);

  await using patient = spawn("backup", "app", "--dump-only");
  await waitFor(() => patient.output().includes("Waiting to pause"));
  await locker`commit`;
  assert.match((await t.succeeds(patient.finished)).stderr, /Paused replay[^]*Resumed replay/);
});

Deno.test("A role that may not pause replay dumps with a warning", async () => {
  await using temp = await tempDirectory();
  const { backup } = t.commandsFor(standby, temp.path, { PGUSER: "reader", PGPASSWORD: "reader" });
  assert.match((await t.succeeds(backup("app", "--dump-only"))).stderr, /WARN: .*may not pause/);
  assert.deepEqual(t.shapes(temp.path), ["app_TS.dump"]);
});
