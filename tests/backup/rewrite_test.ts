// pg_dump takes its snapshot before its locks. These tests change the schema in between.
import assert from "node:assert/strict";
import { join } from "node:path";
import { connect } from "../../postgres/mod.ts";
import {
  createCertificates,
  createDatabase,
  slowTest,
  slowUnless,
  startCluster,
  startSilentProxy,
  tempDirectory,
  waitFor,
} from "../support/mod.ts";
import * as t from "./support.ts";

const Z = "create table z (i int); insert into z select generate_series(1, 1000);";

async function scene(setup = Z, options = {}) {
  const stack = new AsyncDisposableStack();
  const temp = stack.use(await tempDirectory()).path;
  const database = stack.use(await createDatabase(setup, options));
  const out = join(temp, "out");
  const commands = t.commandsFor(database, out, options.env);
  return {
    ...{ ...commands, temp, database, out, args: [database.name, "--dump-only"] },
    /** The one value that `query` gives on a restore of the backup. */
    async restored(query) {
      const to = t.uniqueName();
      await t.restoreHere(database, { path: out, to });
      stack.defer(() => database.sql.unsafe(`drop database ${to} with (force)`));
      await using sql = connect({ ...database.parameters, dbname: to }, { max: 1 });
      return Object.values((await sql.unsafe(query))[0])[0];
    },
    /** Begins `change`, and commits it once a dump waits for its lock. */
    async changeUnderDump(change) {
      const sql = await database.sql.reserve();
      await sql.unsafe(`begin; ${change}`);
      const commit = () => sql`commit`.then(() => sql.release());
      return { commit, committed: () => waiting(database).then(commit) };
    },
    /** A -B folder whose pg_dump first runs `change`, on each of its first `times` runs. */
    before: (change, times = 1) =>
      t.binDirectory(join(temp, "bin"), {
        pg_dump: `echo >> "$here/runs"; [ $(wc -l < "$here/runs") -gt ${times} ] || ` +
          `psql -Xq -v ON_ERROR_STOP=1 ${database.name} <<'SQL' || exit 9\n${change}\nSQL`,
      }),
    runs: () => Deno.readTextFileSync(join(temp, "bin", "runs")).length,
    [Symbol.asyncDispose]: () => stack.disposeAsync(),
  };
}

const waiting = ({ sql }) =>
  waitFor(
    async () => {
      const [row] = await sql`
      select from pg_stat_activity where datname = current_database()
        and wait_event_type = 'Lock' and query ~* 'lock table'`;
      return row;
    },
    "a dump to wait for a lock",
    60_000,
  );

for (const flags of [[], ["--verify-restore"], ["-Fd", "-J2"], ["-Fp"], ["-Ft", "-Zzstd"]]) {
  slowUnless(flags.length === 0)(
    `A table that is being rewritten as the dump starts keeps its rows (${flags})`,
    async () => {
      await using s = await scene();
      const change = await s.changeUnderDump("alter table z alter i type bigint");
      const [{ stderr, stdout }] = await Promise.all([
        t.succeeds(s.backup(...s.args, ...flags, "--json")),
        change.committed(),
      ]);
      assert.match(stderr, /Taking the dump of .* again, because table public.z changed/);
      assert.equal(
        await s.restored("select count(*) || ' ' || pg_typeof(min(i)) from z"),
        "1000 bigint",
      );
      const counted = flags[0] === "--verify-restore" ? { tables: 1, rows: 1000 } : undefined;
      assert.deepEqual(JSON.parse(stdout).sets[0].restored, counted);
      assert.ok(!t.listing(s.out).some((name) => name.startsWith(".")));
    },
  );
}

const CHANGES = [
  ["reloaded", Z, "truncate z; insert into z values (7)", "select sum(i)::int from z", 7],
  [
    "dropped and made again",
    Z,
    "drop table z; create table z as select 7 as i",
    "select sum(i)::int from z",
    7,
  ],
  [
    "swapped with another",
    `${Z} create table y as select 7 as i; comment on table y is 'was y'`,
    "alter table z rename to x; alter table y rename to z; alter table x rename to y",
    "select sum(i) || ' ' || obj_description('z'::regclass) from z",
    "7 was y",
  ],
  [
    "given swapped column names",
    "create table z (a int, b text); insert into z values (1, 'x')",
    "alter table z rename a to c; alter table z rename b to a; alter table z rename c to b",
    "select a || b from z",
    "x1",
  ],
  ["dropped", `${Z} create table y ()`, "drop table y", "select count(*)::int from z", 1000],
  [
    "emptied in one partition",
    `create table z (i int) partition by list (i); create table z1 partition of z default;
     insert into z values (1)`,
    "truncate z; insert into z values (7)",
    "select sum(i)::int from z",
    7,
  ],
  [
    "moved with its schema",
    `create schema a; create schema b; create table a.z as select 1 as i;`,
    "create table b.z as select 7 as i; alter schema a rename to c; alter schema b rename to a",
    "select sum(i)::int from a.z",
    7,
  ],
  [
    "given another label for its values",
    "create type e as enum ('a'); create table z (l e[]); insert into z values ('{a}')",
    "alter type e rename value 'a' to 'b'",
    "select l::text from z",
    "{b}",
  ],
  [
    "given a wider type of row",
    "create type c as (a int); create table z (v c); insert into z values (row(1))",
    "alter type c add attribute b int",
    "select v::text from z",
    "(1,)",
  ],
  [
    "relieved of a function",
    `${Z} create function f(a int) returns int language sql as 'select a'`,
    "drop function f",
    "select count(*)::int from pg_proc where proname = 'f'",
    0,
  ],
];
for (const [what, setup, change, query, expected] of CHANGES) {
  slowUnless(what === CHANGES[0][0])(
    `A table that is ${what} after the snapshot is dumped again`,
    async () => {
      await using s = await scene(setup);
      await t.succeeds(s.backup(...s.args, "-B", await s.before(change)));
      assert.equal(s.runs(), 2);
      assert.equal(await s.restored(query), expected);
    },
  );
}

Deno.test("What the dump leaves out, and what is new, may change without a second dump", async () => {
  await using s = await scene(`${Z} create table "Scratch" (id serial); create table z2 (i int)`);
  const config = join(s.temp, "config");
  await Deno.writeTextFile(
    config,
    `[${s.database.name}]\nexclude_tables = public."Scr"*\npg_dump_options = -xT Z?`,
  );
  const change = `drop table "Scratch"; truncate z2; create table fresh (); vacuum analyze z`;
  await t.succeeds(s.backup(...s.args, "-c", config, "-B", await s.before(change, 3)));
  assert.equal(s.runs(), 1);
});

Deno.test("A table that is emptied once pg_dump has locked it costs no second dump", async () => {
  await using s = await scene(t.SAMPLE);
  await using gate = await t.holdDump(s.database);
  await using child = s.spawn("backup", ...s.args, "--verify-restore");
  await gate.reached();
  const emptied = s.database.sql`truncate a_rows`.execute();
  await t.watchHasLooked(s.database);
  await gate.release();
  const [{ stderr }] = await Promise.all([t.succeeds(child.finished), emptied]);
  assert.doesNotMatch(stderr, /again/);
  assert.equal(await s.restored("select count(*)::int from a_rows"), 5000);
});

const SWAPS = {
  schemas: "alter schema x rename to c; alter schema y rename to x; alter schema c rename to y",
  labels: "alter type e rename value 'a' to 'c'; alter type e rename value 'b' to 'a'; " +
    "alter type e rename value 'c' to 'b'",
};
for (const [what, swap] of Object.entries(SWAPS)) {
  Deno.test(`Two ${what} that trade names and trade back during a dump do not mix up rows`, async () => {
    // Tables are dumped in the order of their names, so x.z comes between the two gates.
    await using s = await scene(`${t.SAMPLE}
      create type e as enum ('a', 'b'); create schema x; create schema y;
      create table x.z as select 'a'::e as l; create table y.z as select 'b'::e as l;
      create schema z; create table z.zz_gate (like z_gate including storage);
      insert into z.zz_gate table z_gate`);
    await using first = await t.holdDump(s.database);
    await using second = await t.holdDump(s.database, "zz_gate");
    await using child = s.spawn("backup", ...s.args);
    const givenUp = () => child.output().includes("again");
    await first.reached();
    await t.watchHasLooked(s.database);
    await s.database.sql.unsafe(swap);
    await t.watchHasLooked(s.database, givenUp);
    await first.release();
    await second.reached();
    await s.database.sql.unsafe(swap);
    await second.release();
    await t.succeeds(child.finished);
    assert.equal(await s.restored("select l::text from x.z"), "a");
  });
}

for (const flags of [["-Fc"], ["-Fd", "-J3", "--verify-restore"]]) {
  slowUnless(flags.length === 1)(
    `A table that is reloaded without a pause can be backed up (${flags})`,
    async () => {
      await using s = await scene();
      let going = true;
      const reload = async () => {
        for (let round = 0; going && round < 5000; round++) {
          await s.database.sql.begin((tx) =>
            tx.unsafe(
              "truncate z; insert into z select generate_series(1, 1000); select pg_sleep(0.03)",
            )
          );
        }
      };
      const reloading = Promise.all([reload(), reload()]);
      const result = await s.backup(...s.args, ...flags).finally(() => going = false);
      await reloading;
      assert.match((await t.succeeds(result)).stderr, /again/);
      assert.equal(await s.restored("select count(*)::int from z"), 1000);
    },
  );
}

Deno.test("After three spoiled dumps the run fails, and keeps the older backups", async () => {
  await using s = await scene();
  const older = `${s.database.name}_${t.OLD}.dump`;
  await t.plant(s.out, older);
  const config = join(s.temp, "config");
  // With this option pg_dump insists on a snapshot of its own, so no lock can precede it.
  await Deno.writeTextFile(config, "pg_dump_options = --serializable-deferrable");
  await t.fails(
    s.backup(...s.args, "-P", "0", "-c", config, "-B", await s.before("truncate z", 9)),
    /ERROR: .*3 dumps in a row were spoiled, the last because table public.z changed/,
  );
  assert.equal(s.runs(), 3);
  assert.deepEqual(t.listing(s.out), [older]);
});

Deno.test("A dump that is taken again keeps its role, encoding, password and TLS", async () => {
  await using temp = await tempDirectory();
  await using certificates = await createCertificates();
  await using cluster = await startCluster({ config: certificates.config });
  await cluster.sql.unsafe(
    `create role reader; create role dumper login password 'p w' noinherit in role reader`,
  );
  await cluster.sql.unsafe(`create database latin template template0 encoding 'LATIN1' locale 'C'`);
  await using sql = connect({ ...cluster.parameters, dbname: "latin" }, { max: 1 });
  await sql.unsafe(`create table "zé" as select 'é' as t; grant select on "zé" to reader`);
  const config = join(temp.path, "config");
  await Deno.writeTextFile(config, "pg_dump_options = --role reader --lock-wait-timeout=60s");
  const passfile = join(temp.path, "pgpass");
  await Deno.writeTextFile(passfile, `*:${cluster.port}:*:dumper:p w\n`, { mode: 0o600 });
  const out = join(temp.path, "out");
  const { backup } = t.commandsFor(cluster, out, {
    ...{ PGUSER: "dumper", PGPASSWORD: undefined, PGPASSFILE: passfile },
    ...{
      PGSSLMODE: "verify-full",
      PGSSLROOTCERT: certificates.authority,
      PGHOST: "localhost",
      PGCHANNELBINDING: "require",
    },
  });
  await using other = connect({ ...cluster.parameters, dbname: "latin" }, { max: 1 });
  await other.unsafe(`begin; truncate "zé"; insert into "zé" values ('ü')`);
  const [{ stderr }] = await Promise.all([
    t.succeeds(backup("latin", "--dump-only", "-Fp", "-c", config)),
    waiting({ sql }).then(() => other`commit`),
  ]);
  assert.equal(stderr.match(/WARN/g).length, 1, stderr);
  const text = new TextDecoder("latin1").decode(await Deno.readFile(t.find(out, /\d[Z\d]\.sql$/)));
  assert.match(text, /client_encoding = 'LATIN1'[^]*COPY public."zé" \(t\) FROM stdin;\nü\n/);
});

Deno.test("A dump survives the end of the session that watches it", async () => {
  await using s = await scene(t.SAMPLE);
  await using gate = await t.holdDump(s.database);
  await using child = s.spawn("backup", ...s.args);
  await gate.reached();
  const ended = await waitFor(async () =>
    (await s.database.sql`
      select pg_terminate_backend(pid) from pg_stat_activity
      where datname = current_database() and state ~ '^idle in' and query ~ 'release look'`)
      .length
  );
  assert.equal(ended, 1);
  await gate.release();
  assert.doesNotMatch((await t.succeeds(child.finished)).stderr, /WARN/);
});

slowTest(
  "A long wait for a lock names the table and the session, and can be interrupted",
  async () => {
    await using s = await scene();
    await using holder = connect({ ...s.database.parameters, application_name: "migrator" }, {
      max: 1,
    });
    const [{ pid }] = await holder`select pg_backend_pid() as pid`;
    await holder.unsafe("begin; lock table z");
    await using child = s.spawn("backup", ...s.args);
    await waitFor(() => child.output().includes("has waited"), "the report", 90_000);
    const { user } = s.database.parameters;
    assert.match(
      child.output(),
      RegExp(
        `WARN: .* 10 s for a lock on public.z, behind session ${pid} \\(${user}, migrator, idle in`,
      ),
    );
    child.kill();
    await t.fails(child.finished, /Stopped by a signal/);
    assert.deepEqual(t.listing(s.out), []);
  },
);

slowTest("A dump whose connections go silent is taken again, and its locks are freed", async () => {
  await using s = await scene();
  await using proxy = await startSilentProxy(s.database.parameters);
  proxy.silenceAt("COPY public.z");
  const { stderr } = await t.succeeds(t.commandsFor(proxy, s.out).backup(...s.args));
  assert.match(stderr, /again, because the connection to the server went silent/);
  await s.database.sql.begin((tx) => tx`lock table z nowait`);
  assert.equal(await s.restored("select count(*)::int from z"), 1000);
});
