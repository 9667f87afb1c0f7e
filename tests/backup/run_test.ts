import assert from "node:assert/strict";
import { join } from "node:path";
import { ROOT, runCommand, spawnProgram } from "../support/mod.ts";
import { createDatabase, startCluster, tempDirectory, waitFor } from "../support/mod.ts";
import * as t from "./support.ts";

let cluster;

Deno.test.beforeAll(async () => {
  cluster = await startCluster({ config: { "app.note": "it's" } });
  const parts = `
    create schema other; create table other.kept as select 1 as n; create table other.log (n int);
    insert into other.log values (1); select lo_from_bytea(4242, 'large');`;
  for (const [name, setup] of [["app", t.SAMPLE + parts], ["app_prod", ""], ["mould", ""]]) {
    await (await createDatabase(setup, { name, cluster }))[Symbol.asyncDispose]();
  }
  await cluster.sql`alter database mould is_template true`;
  await cluster.sql`create role clerk login password 'clerk-secret' in role pg_read_all_data`;
});

Deno.test.afterAll(() => cluster[Symbol.asyncDispose]());

const databasesIn = ({ stdout }) => JSON.parse(stdout).databases;
const textOf = (directory, pattern) => Deno.readTextFileSync(t.find(directory, pattern));

Deno.test("A run with no options dumps every database and the server's own files", async () => {
  await using temp = await tempDirectory();
  const { stdout, stderr } = await t.succeeds(t.commandsFor(cluster, temp.path).backup());
  assert.deepEqual(t.shapes(temp.path), [
    ...["app_TS.dump", "app_prod_TS.dump", "hba_file_TS.out", "ident_file_TS.out"],
    ...["pg_globals_TS.sql", "pg_settings_TS.out", "postgres_TS.dump"],
  ]);
  for (const name of t.listing(temp.path)) {
    assert.equal((await Deno.stat(join(temp.path, name))).mode & 0o777, 0o600);
  }
  assert.match(textOf(temp.path, /^pg_globals/), /ALTER ROLE clerk .* PASSWORD 'SCRAM/);
  const settings = textOf(temp.path, /^pg_settings/).trimEnd().split("\n");
  assert.ok(settings.includes("app.note = 'it''s'"));
  assert.deepEqual(settings.filter((line) => line.startsWith("max_conn")), [
    "max_connections = '300'",
  ]);
  assert.deepEqual(settings, settings.toSorted());
  for (const kind of ["hba", "ident"]) {
    const source = await Deno.readTextFile(join(cluster.dataDirectory, `pg_${kind}.conf`));
    assert.equal(textOf(temp.path, new RegExp(`^${kind}`)), source);
  }
  assert.equal(stdout, "");
  for (const line of stderr.trimEnd().split("\n")) {
    assert.match(line, /^\d{4}\/\d\d\/\d\d \d\d:\d\d:\d\d INFO: \S/);
  }
  assert.equal(/Dumping (\S+)/.exec(stderr)[1], '"app"', "the largest database is first");
});

Deno.test("Templates are dumped on request or by name, and exclusion wins", async () => {
  await using temp = await tempDirectory();
  const { backup } = t.commandsFor(cluster, temp.path);
  const selected = async (...args) =>
    databasesIn(await t.succeeds(backup("--dry-run", "--json", ...args))).sort();
  assert.deepEqual(await selected("-T", "-D", "app,postgres", "-Dapp_prod"), [
    "mould",
    "template1",
  ]);
  assert.deepEqual(await selected("--without-templates", "-t", "-D", "app"), [
    "app_prod",
    "postgres",
  ]);
  assert.deepEqual(await selected("mould", "app", "-D", "app"), ["mould"]);
});

Deno.test("A named database that does not exist fails the run, and the others are dumped", async () => {
  await using temp = await tempDirectory();
  const { backup } = t.commandsFor(cluster, temp.path);
  await t.fails(
    backup("--dump-only", "ap", "app_prod"),
    /"ap" does not exist \(did you mean app\?\)/,
  );
  assert.deepEqual(t.shapes(temp.path), ["app_prod_TS.dump"]);
});

Deno.test("A section sets its database's options, and a flag wins over it", async () => {
  await using temp = await tempDirectory();
  const [config, out] = [join(temp.path, "pg_back.conf"), join(temp.path, "out")];
  await Deno.writeTextFile(
    config,
    `include_dbs = app, app_prod
    dump_only = yes
    checksum_algorithm = sha1
    backup_file_mode = 0640
    pg_dump_options = --no-owner
    verify_restore = on
    [app]
    format = plain
    checksum_algorithm = sha512
    schemas = other
    exclude_tables = other.log
    with_blobs = yes
    pg_dump_options = --inserts
    [postgres]
    format = tar
    [App_prod]
    purge_min_keep = all`,
  );
  const { stderr } = await t.succeeds(t.commandsFor(cluster, out).backup("-c", config, "-Ssha256"));
  assert.deepEqual(
    t.shapes(out),
    ["app_TS.createdb.sql", "app_TS.sql", "app_prod_TS.dump"].flatMap((n) => [n, `${n}.sha256`]),
  );
  const dump = textOf(out, /Z\.sql$|\d\.sql$/);
  for (const part of ["INSERT INTO other.kept", "OWNER TO", "4242"]) assert.ok(dump.includes(part));
  assert.doesNotMatch(dump, /a_rows|other\.log/);
  assert.equal((await Deno.stat(t.find(out, /dump$/))).mode & 0o777, 0o640);
  assert.match(stderr, /"app" restores: 1 rows in 1 tables match/);
  assert.match(stderr, /WARN: .*"App_prod" does not exist \(did you mean app_prod\?\)/);
});

Deno.test("A section has its own role, sessions and retention, and tar warns of a level", async () => {
  await using temp = await tempDirectory();
  const [config, out] = [join(temp.path, "pg_back.conf"), join(temp.path, "out")];
  const passwords = join(temp.path, "pgpass");
  const { user, password } = cluster.parameters;
  await Deno.writeTextFile(passwords, `*:*:*:clerk:clerk-secret\n*:*:*:${user}:${password}\n`, {
    mode: 0o600,
  });
  await Deno.writeTextFile(
    config,
    `compress_level = 1
    [app_prod]
    user = clerk
    format = directory
    parallel_backup_jobs = 2
    keep_monthly = 2
    [postgres]
    format = tar`,
  );
  await t.plant(out, `app_prod_${t.OLD}.dump`, `postgres_${t.OLD}.dump`);
  const bin = await t.binDirectory(join(temp.path, "bin"), { pg_dump: `echo "$@" >> "$here/log"` });
  const { backup } = t.commandsFor(cluster, out, { PGPASSWORD: undefined, PGPASSFILE: passwords });
  const { stderr } = await t.succeeds(
    backup("-c", config, "-q", "--dump-only", "-B", bin, "app_prod", "postgres"),
  );
  assert.match(stderr, /^\S+ \S+ WARN: "postgres": .* the level is ignored\.\n$/);
  assert.deepEqual(t.shapes(out), [`app_prod_${t.OLD}.dump`, "app_prod_TS.d", "postgres_TS.tar"]);
  const calls = textOf(bin, /^log$/).split("\n").filter((line) => line.includes("user='clerk'"));
  assert.match(calls.join("\n"), /^--jobs=2 --compress=1 --format=directory .*'app_prod'.*$/);
});

Deno.test("Timestamps are local, and two runs in one second do not overwrite each other", async () => {
  await using temp = await tempDirectory();
  const { backup } = t.commandsFor(cluster, temp.path, { TZ: "America/St_Johns" });
  const now = Date.now();
  const stamp = (time) =>
    Temporal.Instant.fromEpochMilliseconds(time).toString({
      timeZone: "America/St_Johns",
      smallestUnit: "second",
    });
  const taken = [0, 1, 2].map((seconds) => `app_prod_${stamp(now + seconds * 1000)}.dump`);
  await t.plant(temp.path, ...taken);
  await t.succeeds(backup("app_prod", "--uniform-timestamp", "--without-role-passwords"));
  for (const name of taken) {
    assert.equal(Deno.readTextFileSync(join(temp.path, name)), "older backup");
  }
  const fresh = t.listing(temp.path).filter((name) => !taken.includes(name));
  const stamps = new Set(fresh.map((name) => /_(\d{4}-.*-0[23]:30)\./.exec(name)[1]));
  assert.deepEqual([fresh.length, stamps.size], [5, 1]);
  assert.ok(Date.parse([...stamps][0]) > now + 2000 && Date.parse([...stamps][0]) <= Date.now());
  assert.doesNotMatch(textOf(temp.path, /^pg_globals/), /PASSWORD/);
});

Deno.test("A purge takes this database's old sets, and no file that merely looks like one", async () => {
  await using temp = await tempDirectory();
  const spared = [
    ...[`app_prod_${t.OLD}.dump`, "app_notes.txt", `app_${t.OLD}.dump.bak`, `app_${t.OLD}.out`],
    ...[`app_${t.OLD}.d/notes.txt`, `keep/app_${t.OLD}.dump`, "app_2020-02-30_00-00-00.dump"],
    "app_2021-01-01_00-00-00.tar",
  ];
  const doomed = ["dump", "dump.sha256", "createdb.sql.age", "d/toc.dat", "d/3.dat.gz"]
    .map((ending) => `app_${t.OLD}.${ending}`).concat("app_2019-01-01_00-00-00.d/toc.dat");
  await t.plant(temp.path, ...spared, ...doomed);
  const before = t.listing(temp.path);
  const { backup } = t.commandsFor(cluster, temp.path);
  const args = ["app", "--dump-only", "-P", "36h", "-K", "2"];

  const { stderr } = await t.succeeds(backup(...args, "--dry-run", "--pre-backup-hook", "false"));
  assert.match(stderr, /Would keep .*2021-01-01_00-00-00\.tar: among the newest 2\n/);
  assert.match(stderr, /Would delete .*2019-01-01_00-00-00\.d: older than the limit\n/);
  assert.deepEqual(t.listing(temp.path), before);

  await t.succeeds(backup(...args));
  for (const name of spared) await Deno.stat(join(temp.path, name));
  for (const name of [...doomed, "app_2019-01-01_00-00-00.d"]) {
    await assert.rejects(Deno.stat(join(temp.path, name)), Deno.errors.NotFound);
  }
});

Deno.test("With an age limit of zero, only this run's sets stay, the server's files included", async () => {
  await using temp = await tempDirectory();
  await t.plant(
    temp.path,
    `app_prod/app_prod_${t.OLD}.sql.gz`,
    `pg_globals/pg_globals_${t.OLD}.sql`,
  );
  await t.succeeds(t.commandsFor(cluster, `${temp.path}/{dbname}`).backup("app_prod", "-P", "0"));
  assert.deepEqual(t.shapes(join(temp.path, "app_prod")), ["app_prod_TS.dump"]);
  assert.deepEqual(t.shapes(join(temp.path, "pg_globals")), ["pg_globals_TS.sql"]);
});

Deno.test("Hooks run without a shell, and the post-hook learns the status and the files", async () => {
  await using temp = await tempDirectory();
  const out = join(temp.path, "out");
  const hook = t.statusHook(temp.path);
  const pre = ["--pre-backup-hook", `echo 'a  b' "$HOME" ; *`];
  const { stderr } = await t.succeeds(
    t.commandsFor(cluster, out).backup("app_prod", "--dump-only", ...pre, ...hook.args),
  );
  assert.ok(stderr.includes("[pre-backup] a  b $HOME ; *\n"), stderr);
  assert.deepEqual(hook.read(), ["COMPLETED", t.find(out, /dump$/)]);
});

Deno.test("A failed pre-hook skips the dumps, and a failed post-hook fails the run", async () => {
  await using temp = await tempDirectory();
  const out = join(temp.path, "out");
  const hook = t.statusHook(temp.path);
  const { backup } = t.commandsFor(cluster, out);
  await t.fails(backup("--pre-backup-hook", "false", ...hook.args), /pre-backup hook failed/);
  assert.deepEqual([hook.read(), t.listing(out)], [["FAILED"], []]);
  const hooks = ["--pre-backup-hook", "printenv HOWDAH_BACKUP_ID", "--post-backup-hook", "no-such"];
  const { stdout, stderr } = await t.fails(
    backup("app_prod", "--dump-only", "--json", ...hooks),
    /no-such cannot be run/,
  );
  assert.ok(stderr.includes(`[pre-backup] ${JSON.parse(stdout).id}\n`), stderr);
});

Deno.test("A hook that leaves a process behind does not hold up the run", async () => {
  await using temp = await tempDirectory();
  const pidFile = join(temp.path, "pid");
  const pre = ["--pre-backup-hook", `sh -c 'sleep 120 & echo $! > ${pidFile}'`];
  await t.succeeds(t.commandsFor(cluster, temp.path).backup("app_prod", "--dump-only", ...pre));
  // This throws if the run waited for the process to end.
  Deno.kill(Number(await Deno.readTextFile(pidFile)));
});

Deno.test("A role that is no superuser gets its dumps, and warnings for what it cannot read", async () => {
  await using temp = await tempDirectory();
  await cluster.sql`create role plain login password 'plain-secret'`;
  await t.plant(
    temp.path,
    `app_${t.OLD}.dump`,
    `pg_globals_${t.OLD}.sql`,
    `app_prod_${t.OLD}.dump`,
  );
  const { backup } = t.commandsFor(cluster, temp.path, { PGPASSWORD: "plain-secret" });
  const { stderr } = await t.fails(
    backup("-U", "plain", "app", "app_prod"),
    /"app" failed.*denied/,
  );
  for (const skipped of ["role passwords", "pg_settings", "hba_file", "ident_file"]) {
    assert.match(stderr, new RegExp(`WARN: .*${skipped}`));
  }
  assert.deepEqual(t.shapes(temp.path), [
    `app_${t.OLD}.dump`,
    "app_prod_TS.dump",
    `pg_globals_${t.OLD}.sql`,
    "pg_globals_TS.sql",
  ]);
});

Deno.test("DATABASE_URL names the server, and its password reaches no argument and no log", async () => {
  await using temp = await tempDirectory();
  const record = `echo "$@" >> "$here/arguments"`;
  const bin = await t.binDirectory(join(temp.path, "bin"), { pg_dump: record, pg_dumpall: record });
  const { stderr } = await t.succeeds(runCommand(
    ["backup", "--no-config-file", "-v", "-B", bin, "-b", temp.path, "app_prod"],
    { env: { DATABASE_URL: cluster.url } },
  ));
  const seen = await Deno.readTextFile(join(bin, "arguments"));
  assert.equal(seen.match(/--dbname=/g).length, 2);
  assert.ok(!(seen + stderr).includes(cluster.parameters.password));
});

Deno.test("A missing or old pg_dump, or a wrong password, gets one sentence", async () => {
  await using temp = await tempDirectory();
  const out = join(temp.path, "out");
  const { backup } = t.commandsFor(cluster, out);
  await t.fails(
    backup("-B", temp.path),
    /^[^\n]*pg_dump was not found in .*install postgresql.*\n$/,
  );
  const script = "#!/bin/sh\necho 'pg_dump (PostgreSQL) 12.4'\n";
  await Deno.writeTextFile(join(temp.path, "pg_dump"), script, { mode: 0o755 });
  await t.fails(backup("-B", temp.path), /^[^\n]*version 12, too old for PostgreSQL.*\n$/);
  const { stdout } = await t.fails(backup("--json", "-U", "clerk"), /^[^\n]*password authen.*\n$/);
  assert.equal(JSON.parse(stdout).status, "FAILED");
  assert.deepEqual(t.listing(out), []);
});

Deno.test("On a terminal, a line shows each database's progress", async () => {
  await using temp = await tempDirectory();
  const bin = await t.binDirectory(join(temp.path, "bin"), {
    pg_dump: `"$real" "$@"
      for _ in $(seq 1200); do [ -e "$here/seen" ] || [ ! -d "$here" ] && break; sleep 0.05; done
      exit`,
  });
  const command = [Deno.execPath(), "run", "-A", `${ROOT}/main.ts`, "backup", "--no-config-file"]
    .concat("--dump-only", "-B", bin, "-b", temp.path, "app");
  const args = Deno.build.os === "darwin"
    ? ["-q", "/dev/null", ...command]
    : ["-qec", command.map((word) => `'${word}'`).join(" "), "/dev/null"];
  const env = t.environmentFor(cluster, { TERM: "xterm" });
  await using terminal = spawnProgram("script", args, { env });
  await waitFor(() => /\d+ s {2}0\/1 done, dumping app \d+\.\d kB/.test(terminal.output()));
  await t.plant(bin, "seen");
  await t.succeeds(terminal.finished);
});
