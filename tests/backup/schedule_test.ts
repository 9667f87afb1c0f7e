import assert from "node:assert/strict";
import { join } from "node:path";
import {
  createDatabase,
  slowTest,
  slowUnless,
  startCluster,
  startService,
  tempDirectory,
  waitFor,
} from "../support/mod.ts";
import * as t from "./support.ts";

async function scene(setup = "") {
  const stack = new AsyncDisposableStack();
  const temp = stack.use(await tempDirectory()).path;
  const cluster = stack.use(await startCluster());
  const database = stack.use(await createDatabase(setup, { cluster }));
  const env = { DATABASE_URL: database.url, BACKUP_DIRECTORY: join(temp, "out"), TZ: "UTC" };
  return {
    ...{ temp, cluster, database },
    start: async (more) => stack.use(await startService({ ...env, ...more })),
    [Symbol.asyncDispose]: () => stack.disposeAsync(),
  };
}

/** A schedule that comes due once a year, in the second of `time`. */
const yearlyAt = (time) => {
  const at = new Date(time);
  const BACKUP_SCHEDULE = [
    at.getUTCSeconds(),
    at.getUTCMinutes(),
    at.getUTCHours(),
    at.getUTCDate(),
    at.getUTCMonth() + 1,
    "*",
  ].join(" ");
  return { BACKUP_SCHEDULE };
};
const backupsOf = async (service) => (await service.json("GET", "/backups")).body.backups;
const completed = (service) =>
  waitFor(
    async () => (await backupsOf(service)).some(({ status }) => status === "COMPLETED"),
    "a backup",
    60_000,
  );
const missedBy = async (service) =>
  Number(
    /^howdah_backup_schedule_missed_total (\d+)/m.exec(
      await (await service.fetch("/metrics")).text(),
    )[1],
  );
const scheduleIsNoted = ({ sql }) =>
  waitFor(async () => (await sql`select from howdah.backup_schedule`).length);

Deno.test("A tick that passed while every replica was down is made up for once", async () => {
  await using s = await scene();
  const first = await s.start(yearlyAt(Date.now() - 60_000));
  await scheduleIsNoted(s.database);
  assert.deepEqual([await backupsOf(first), await missedBy(first)], [[], 0]);
  await first.stop();
  const tick = Date.now() + 1000;
  await waitFor(() => Date.now() > tick);

  const replicas = await Promise.all([s.start(yearlyAt(tick)), s.start(yearlyAt(tick))]);
  await completed(replicas[0]);
  assert.equal(await missedBy(replicas[0]) + await missedBy(replicas[1]), 1);
  await Promise.all(replicas.map((replica) => replica.stop()));
  assert.equal(
    replicas.map((each) => each.output()).join().match(/was missed, and is taken now/g).length,
    1,
  );

  // Claims of ticks are kept for an hour only.
  await s.database.sql`delete from howdah.schedule_tick`;
  const later = await s.start(yearlyAt(tick));
  assert.deepEqual((await backupsOf(later)).map(({ type }) => type), ["SCHEDULED"]);
  assert.equal(await missedBy(later), 0);
});

slowTest(
  "A tick that passed while the database was down is made up for when it is back",
  async () => {
    await using s = await scene();
    await (await s.start()).stop();
    await s.database.sql`insert into howdah.backup_schedule (seen_until) values (now())`;
    await s.cluster.stop("fast");
    // The start takes an unknown time, so the tick falls either into it or after it.
    const tick = Date.now() + 4000;
    const service = await s.start(yearlyAt(tick));
    await waitFor(() => Date.now() > tick + 1000);
    await s.cluster.start();
    await completed(service);
    assert.deepEqual([(await backupsOf(service)).length, await missedBy(service)], [1, 1]);
  },
);

slowTest(
  "A tick whose replica died at once does not hide the ticks that were missed after it",
  async () => {
    await using s = await scene();
    await (await s.start()).stop();
    const claimed = new Date(new Date(Date.now() - 70 * 60_000).setUTCSeconds(0, 0));
    await s.database.sql`
    insert into howdah.backup_schedule (seen_until) values (${new Date(claimed - 1000)})`;
    await s.database.sql`
    insert into howdah.schedule_tick (name, planned) values ('howdah:backup', ${claimed})`;
    await completed(await s.start({ BACKUP_SCHEDULE: `${claimed.getUTCMinutes()} * * * *` }));
  },
);

slowTest(
  "After an upgrade, the last scheduled backup tells whether a tick was missed",
  async () => {
    await using s = await scene();
    await (await s.start()).stop();
    const detail = { projectId: "p", type: "SCHEDULED", databases: [], sets: [], hooks: {} };
    await s.database.sql`
    insert into howdah.backup_job (id, kind, backup_id, status, started_at, detail)
    values ('a', 'backup', 'a', 'FAILED', now() - interval '1 day', ${
      JSON.stringify(detail)
    }::text::json)`;
    const service = await s.start(yearlyAt(Date.now() - 3_600_000));
    await completed(service);
    assert.equal(await missedBy(service), 1);
  },
);

/** Receives what a post-backup function is told. The function returns once `answered` has settled. */
function startSink(answered) {
  const told = [];
  const server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, async (request) => {
    told.push(await request.json());
    await answered;
    return new Response(null, { status: 204 });
  });
  const code =
    `export default async (data) => void await fetch("http://127.0.0.1:${server.addr.port}",
    { method: "POST", body: JSON.stringify(data) });`;
  return {
    told,
    hookUp: (service) =>
      service.json("POST", "/deploy", { id: "alert", code, hookType: "post-backup" }),
    [Symbol.asyncDispose]: () => server.shutdown(),
  };
}

for (const noticer of ["itself", "another replica"]) {
  slowUnless(noticer === "itself")(
    `A replica that loses its turn and is taken for dead by ${noticer} fires post-backup once`,
    async () => {
      await using s = await scene(t.SAMPLE);
      const answer = Promise.withResolvers();
      await using sink = startSink(answer.promise);
      using _answered = { [Symbol.dispose]: answer.resolve };
      const living = await s.start();
      await sink.hookUp(living);
      const other = noticer === "itself" ? living : await s.start();
      await using gate = await t.holdDump(s.database);
      await living.json("POST", "/backups");
      await gate.reached();
      await s.database
        .sql`select pg_terminate_backend(pid) from pg_locks where locktype = 'advisory'`;
      await waitFor(() => sink.told.length > 0, "the hook");
      await waitFor(async () => (await backupsOf(other))[0].status === "FAILED");
      answer.resolve();
      await waitFor(async () => /connection .* was lost/.test((await backupsOf(other))[0].error));
      // A shutdown fires what is still owed.
      await other.stop();
      assert.deepEqual(sink.told.map(({ error }) => error), [
        "The connection to the state database was lost.",
      ]);
    },
  );
}

for (const noticer of ["another replica", "its successor"]) {
  slowUnless(noticer === "its successor")(
    `When a replica dies in a backup, ${noticer} fires post-backup as FAILED, unasked`,
    async () => {
      await using s = await scene(t.SAMPLE);
      await using sink = startSink();
      const { told } = sink;
      const dying = await s.start({ PROJECT_ID: "shop" });
      await sink.hookUp(dying);
      let other = noticer === "another replica" && await s.start();
      await using gate = await t.holdDump(s.database);
      const { body: { id } } = await dying.json("POST", "/backups");
      await gate.reached();
      await dying.stop("SIGKILL");
      await gate.release();
      other ||= await s.start();

      await waitFor(() => told.length > 0, "the hook");
      const [{ error }] = await backupsOf(other);
      assert.match(error, /replica that ran it stopped/);
      const { projectId, backupId, status, databases, files, error: reason } = told[0];
      assert.deepEqual(
        [told.length, projectId, backupId, status, databases, files, reason],
        [1, "shop", id, "FAILED", [s.database.name], [], error],
      );
    },
  );
}

Deno.test("A dump's warnings reach the post-backup functions and the backup's record", async () => {
  await using s = await scene("select lo_from_bytea(0, 'x')");
  const BACKUP_CONFIG = join(s.temp, "config");
  await Deno.writeTextFile(BACKUP_CONFIG, `[${s.database.name}]\nschemas = public`);
  const service = await s.start({ BACKUP_CONFIG });
  const code = "export default (data) => data.warnings;";
  await service.json("POST", "/deploy", { id: "echo", code, hookType: "post-backup" });
  await service.json("POST", "/backups");
  await completed(service);
  const [{ warnings, hooks }] = await backupsOf(service);
  assert.match(warnings.join(), /1 large object, .*with_blobs/);
  assert.deepEqual(hooks["post-backup"][0].result, warnings);
});
