import assert from "node:assert/strict";
import { join } from "node:path";
import { formatConnectionUrl } from "../../postgres/mod.ts";
import {
  createDatabase,
  runCommand,
  slowTest,
  startCluster,
  startService,
} from "../support/mod.ts";
import { tempDirectory, waitFor } from "../support/mod.ts";
import * as t from "./support.ts";

let cluster;
Deno.test.beforeAll(async () => void (cluster = await startCluster()));
Deno.test.afterAll(() => cluster[Symbol.asyncDispose]());

/** Replicas on one new database and one directory. */
async function deployment(count, { config, ...env } = {}) {
  const stack = new AsyncDisposableStack();
  const temp = stack.use(await tempDirectory());
  const database = stack.use(await createDatabase(t.SAMPLE, { cluster }));
  const out = join(temp.path, "out");
  if (config) await Deno.writeTextFile(env.BACKUP_CONFIG = join(temp.path, "config"), config);
  const start = async () =>
    stack.use(
      await startService({
        DATABASE_URL: database.url,
        BACKUP_DIRECTORY: out,
        ...t.NO_AWS,
        ...env,
      }),
    );
  const replicas = await Promise.all(Array.from({ length: count }, start));
  return { replicas, database, out, [Symbol.asyncDispose]: () => stack.disposeAsync() };
}

async function begin(service, body) {
  const { status, body: started } = await service.json("POST", "/backups", body);
  assert.equal(status, 202, JSON.stringify(started));
  return started.id;
}

/** The backup once it, or the job under `field`, has ended. */
const ended = (service, id, field) =>
  waitFor(
    async () => {
      const { body } = await service.json("GET", `/backups/${id}`);
      return /^(COMPLETED|FAILED)$/.test((field ? body[field] : body).status) && body;
    },
    "the job to end",
    60_000,
  );

async function metric(service, name) {
  const lines = (await (await service.fetch("/metrics")).text()).split("\n");
  return Number(lines.find((line) => line.startsWith(`howdah_backup_${name} `)).split(" ")[1]);
}

Deno.test("A backup fires both function hooks in order, and completes although one throws", async () => {
  await using d = await deployment(1, { PROJECT_ID: "shop" });
  const [service] = d.replicas;
  const hookType = ["pre-backup", "post-backup"];
  const functions = {
    echo: "let calls = 0; export default (data) => ({ call: ++calls, data });",
    broken: "export default () => { throw new Error('no luck'); };",
  };
  for (const [id, code] of Object.entries(functions)) {
    assert.equal((await service.json("POST", "/deploy", { id, code, hookType })).status, 201);
  }
  const { status, body, headers } = await service.json("POST", "/backups");
  assert.deepEqual(
    [status, body.projectId, body.type, body.status, headers.get("location")],
    [202, "shop", "MANUAL", "IN_PROGRESS", `/backups/${body.id}`],
  );
  const backup = await ended(service, body.id);
  assert.deepEqual([backup.status, backup.error], ["COMPLETED", null]);
  const paths = backup.files.map(({ path }) => path);
  assert.deepEqual(paths.toSorted(), t.listing(d.out).map((name) => join(d.out, name)));
  assert.ok(paths.at(-2).endsWith(".dump.sha256"));
  assert.equal(backup.size, paths.reduce((sum, path) => sum + Deno.statSync(path).size, 0));
  const result = (event, id) => backup.hooks[event].find((hook) => hook.id === id);
  assert.deepEqual(result("pre-backup", "echo").result, { call: 1, data: { projectId: "shop" } });
  const context = { backupId: body.id, status: "COMPLETED", databases: [d.database.name] };
  assert.deepEqual(result("post-backup", "echo").result, {
    call: 2,
    data: { projectId: "shop", ...context, files: paths },
  });
  assert.match(result("pre-backup", "broken").error, /no luck/);

  const { backup: command } = t.commandsFor(cluster, d.out, { HOWDAH_URL: service.url });
  const { stdout } = await t.succeeds(command(d.database.name, "--dump-only", "--json"));
  const echoed = JSON.parse(stdout).hooks["post-backup"].find(({ id }) => id === "echo").result;
  assert.deepEqual([echoed.call, echoed.data.projectId], [4, d.database.name]);
  await service.stop();
  const { stderr } = await t.succeeds(command(d.database.name, "--dump-only"));
  assert.match(stderr, /WARN: The pre-backup functions were not called/);
});

Deno.test("Verify and restore are polled, and the list shows what was verified and purged", async () => {
  await using d = await deployment(1, { config: "purge_older_than = 0" });
  const [service] = d.replicas;
  const post = (id, action, body) => service.json("POST", `/backups/${id}/${action}`, body);
  const id = await begin(service, { projectId: "other" });
  assert.equal((await ended(service, id)).verified, null);
  assert.equal((await post(id, "verify")).status, 202);
  assert.equal((await ended(service, id, "verification")).verified, true);

  const to = t.uniqueName();
  assert.equal((await post(id, "restore", { database: d.database.name, to })).status, 202);
  assert.equal((await ended(service, id, "restore")).restore.status, "COMPLETED");
  assert.deepEqual(await t.contentOf(cluster, to), await t.contentOf(cluster, d.database.name));
  assert.equal((await post(id, "restore", { to })).body.code, "DATABASE_EXISTS");
  assert.equal((await post(id, "restore", { database: "postgres", to: "x" })).status, 400);

  await t.flipByte(t.find(d.out, /dump$/));
  await post(id, "verify");
  const damaged = await ended(service, id, "verification");
  assert.equal(damaged.verified, false);
  assert.match(damaged.verification.error, /does not match its sha256 checksum/);

  const second = await ended(service, await begin(service));
  const { backups } = (await service.json("GET", "/backups")).body;
  assert.deepEqual(
    backups.map((each) => [each.id, each.projectId, each.purged, each.files.length]),
    [[second.id, d.database.name, false, 10], [id, "other", true, 0]],
  );
  assert.equal((await post(id, "verify")).status, 410);
  assert.equal((await service.json("GET", "/backups?limit=1")).body.backups.length, 1);
});

Deno.test("A request can set no path, command or option, and bad ones are refused", async () => {
  await using d = await deployment(1, { RUNTIME_SECRET: "a-long-enough-secret" });
  const [service] = d.replicas;
  const bodies = [
    ...[{ directory: "/tmp" }, { pre_backup_hook: "true" }, { pg_dump_options: "-s" }],
    ...[{ databases: [] }, { databases: "app" }, { databases: ["a\0"] }, { projectId: 1 }],
  ];
  for (const body of bodies) {
    assert.equal((await service.json("POST", "/backups", body)).status, 400, JSON.stringify(body));
  }
  for (const path of ["%00", crypto.randomUUID()]) {
    assert.equal((await service.json("GET", `/backups/${path}`)).status, 404);
  }
  const anonymous = await fetch(`${service.url}/backups`, { method: "POST" });
  assert.deepEqual([anonymous.status, (await anonymous.json()).error], [403, "forbidden"]);
  assert.deepEqual(t.listing(d.out), []);

  const failed = await ended(service, await begin(service, { databases: ["--file=/tmp/x"] }));
  assert.deepEqual([failed.status, failed.error], [
    "FAILED",
    'The database "--file=/tmp/x" does not exist.',
  ]);
  assert.equal(await metric(service, 'jobs_total{kind="backup",status="failed"}'), 1);
  assert.equal(await metric(service, "last_success_timestamp_seconds"), 0);
});

Deno.test("One backup runs at a time across replicas, and any of them shows and cancels it", async () => {
  await using d = await deployment(2);
  const [one, two] = d.replicas;
  await using gate = await t.holdDump(d.database);
  const answers = await Promise.all([one, two, one, two].map((s) => s.json("POST", "/backups")));
  assert.deepEqual(answers.map(({ status }) => status).sort(), [202, 409, 409, 409]);
  const winner = answers.findIndex(({ status }) => status === 202);
  const [{ id }, other] = [answers[winner].body, d.replicas[(winner + 1) % 2]];
  await gate.reached();
  await waitFor(async () => {
    const { progress } = (await other.json("GET", `/backups/${id}`)).body;
    return progress.databases[0].step === "dumping" && progress.size > 0;
  });
  const holders = await d.database.sql`
    select backend_xmin from pg_stat_activity join pg_locks using (pid)
    where locktype = 'advisory' and datname = current_database()`;
  assert.equal(holders.length, 1);
  assert.equal((await other.json("POST", `/backups/${id}/verify`)).status, 409);
  assert.equal((await other.json("POST", `/backups/${id}/cancel`)).status, 202);
  const { status, error } = await ended(other, id);
  assert.deepEqual([status, error], ["FAILED", "It was cancelled."]);
  assert.deepEqual(t.listing(d.out).filter((name) => /^(test_|\.)/.test(name)), []);
  assert.equal((await other.json("POST", `/backups/${id}/cancel`)).body.code, "NOT_RUNNING");

  await gate.release();
  const good = await ended(one, await begin(one));
  assert.equal(
    await metric(two, "last_success_timestamp_seconds"),
    Date.parse(good.timestamp) / 1000,
  );
});

for (
  const [signal, error] of [["SIGKILL", /replica that ran it stopped/], ["SIGTERM", /shut down/]]
) {
  Deno.test(`${signal} of a replica during its backup leaves a FAILED run, and the next works`, async () => {
    await using d = await deployment(2);
    const [one, two] = d.replicas;
    await using gate = await t.holdDump(d.database);
    const id = await begin(one);
    await gate.reached();
    assert.equal(await one.stop(signal), signal === "SIGTERM" ? 0 : 137);
    const failed = await ended(two, id);
    assert.equal(failed.status, "FAILED");
    assert.match(failed.error, error);
    await gate.release();
    assert.equal((await ended(two, await begin(two))).status, "COMPLETED");
    assert.deepEqual(
      t.shapes(d.out).filter((name) => /^(test_|\.)/.test(name)),
      ["dump", "dump.sha256"].map((ending) => `${d.database.name}_TS.${ending}`),
    );
  });
}

Deno.test("The schedule fires once for each tick across two replicas", async () => {
  await using d = await deployment(2, {
    BACKUP_SCHEDULE: "*/2 * * * * *",
    config: "dump_only = yes",
  });
  const all = async () => (await d.replicas[0].json("GET", "/backups")).body.backups;
  const since = Date.now();
  const recent = (each) => each.status === "COMPLETED" && Date.parse(each.timestamp) > since;
  await waitFor(async () => (await all()).filter(recent).length >= 2, "two backups", 60_000);
  assert.ok((await all()).every(({ type }) => type === "SCHEDULED"));
  await Promise.all(d.replicas.map((replica) => replica.stop()));
  // A replica that also acted on a tick would have started a backup, or logged that it could not.
  const [{ ticks, runs }] = await d.database.sql`
    select (select count(*) from howdah.schedule_tick)::int as ticks,
      (select count(*) from howdah.backup_job)::int as runs`;
  const missed = d.replicas.flatMap((replica) => replica.output().match(/did not start/g) ?? []);
  assert.ok(runs >= 2 && runs + missed.length <= ticks, `${runs} + ${missed.length} of ${ticks}`);
});

Deno.test("A state database on the same server is backed up too", async () => {
  await using state = await createDatabase("", { cluster });
  await using d = await deployment(1, { STATE_DATABASE_URL: state.url });
  const { status, sets } = await ended(d.replicas[0], await begin(d.replicas[0]));
  assert.equal(status, "COMPLETED");
  const dumped = sets.filter(({ kind }) => kind === "database").map(({ name }) => name);
  assert.deepEqual(dumped.sort(), [d.database.name, state.name].sort());
});

Deno.test("A role that may not keep state still backs up, one run at a time", async () => {
  await using temp = await tempDirectory();
  const setup = `${t.SAMPLE} create role reader login password 'reader' in role pg_read_all_data`;
  await using database = await createDatabase(setup, { cluster });
  const url = formatConnectionUrl({ ...database.parameters, user: "reader", password: "reader" });
  await using service = await startService({ DATABASE_URL: url, BACKUP_DIRECTORY: temp.path });
  await using gate = await t.holdDump(database);
  const id = await begin(service);
  assert.equal((await service.json("POST", "/backups")).status, 409);
  await gate.release();
  assert.equal((await ended(service, id)).status, "COMPLETED");
  await service.json("POST", `/backups/${id}/verify`);
  assert.equal((await ended(service, id, "verification")).verified, true);
});

Deno.test("A bad schedule or configuration file stops the start, naming the cause", async () => {
  await using temp = await tempDirectory();
  const config = join(temp.path, "config");
  const serve = (env) =>
    runCommand(["serve"], { env: { PORT: 0, DATABASE_URL: cluster.url, ...env } });
  await t.fails(serve({ BACKUP_SCHEDULE: "nightly" }), /BACKUP_SCHEDULE must be a cron line/);
  for (
    const [text, message] of [["\njobs = 0", /line 2: jobs must be/], [
      "dry_run = 1",
      /sets dry_run/,
    ]]
  ) {
    await Deno.writeTextFile(config, text);
    await t.fails(serve({ BACKUP_CONFIG: config }), message);
  }
});

Deno.test("Without a database, the routes say what is missing", async () => {
  await using service = await startService();
  assert.deepEqual((await service.json("GET", "/backups")).body, { backups: [], schedule: null });
  const { status, body } = await service.json("POST", "/backups");
  assert.deepEqual([status, body.error], [503, "Backups need DATABASE_URL."]);
});

slowTest("Behind a pooler, pg_dump runs only on the direct connection", async () => {
  await using pooled = await deployment(1, { DATABASE_POOLER: "true" });
  const { status, body } = await pooled.replicas[0].json("POST", "/backups");
  assert.deepEqual([status, /BACKUP_DATABASE_URL/.test(body.error)], [503, true]);
  const { url, name } = pooled.database;
  await using direct = await deployment(1, { DATABASE_POOLER: "true", BACKUP_DATABASE_URL: url });
  const backup = await ended(direct.replicas[0], await begin(direct.replicas[0]));
  assert.deepEqual([backup.status, backup.databases], ["COMPLETED", [name]]);
});

slowTest("A restart of PostgreSQL fails the running backup, and the next one works", async () => {
  await using d = await deployment(1);
  const [service] = d.replicas;
  const gate = await t.holdDump(d.database);
  const id = await begin(service);
  await gate.reached();
  await cluster.stop();
  try {
    assert.equal((await service.json("POST", "/backups")).body.code, "DATABASE_UNAVAILABLE");
    assert.equal(await metric(service, "last_success_timestamp_seconds"), 0);
  } finally {
    await cluster.start();
  }
  assert.equal((await ended(service, id)).status, "FAILED");
  assert.equal((await ended(service, await begin(service))).status, "COMPLETED");
});
