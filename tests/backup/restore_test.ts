import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { basename, join } from "node:path";
import { connect } from "../../postgres/mod.ts";
import { createDatabase, freePort, startCluster, tempDirectory, waitFor } from "../support/mod.ts";
import * as t from "./support.ts";

let cluster, original;

Deno.test.beforeAll(async () => {
  cluster = await startCluster();
  await cluster.sql.unsafe(`
    create role staff; create role "Zoë" login password 'her-secret' in role staff;
    alter role "Zoë" set work_mem = '9MB'; comment on role staff is 'all; of us'`);
  const setup =
    `${t.SAMPLE} alter table a_rows owner to "Zoë"; grant create on database app to staff`;
  await (await createDatabase(setup, { name: "app", cluster }))[Symbol.asyncDispose]();
  original = await t.contentOf(cluster, "app");
});

Deno.test.afterAll(() => cluster[Symbol.asyncDispose]());

async function backedUp(...args) {
  const temp = await tempDirectory();
  const commands = t.commandsFor(cluster, temp.path);
  await t.succeeds(commands.backup("app", ...args));
  return { ...temp, ...commands };
}

const DAMAGE = {
  "is truncated": async (path) => Deno.truncate(path, (await Deno.stat(path)).size - 100),
  "has one changed byte": t.flipByte,
};
for (const [what, damage] of Object.entries(DAMAGE)) {
  Deno.test(`A dump that ${what} fails verify, and restore refuses it`, async () => {
    await using b = await backedUp("--dump-only", "-S", "sha256");
    const dump = t.find(b.path, /dump$/);
    assert.equal((await t.succeeds(b.verify(dump))).stdout, `${dump}: OK\n`);
    await damage(dump);
    const before = await t.databasesOf(cluster);
    await t.fails(b.verify(dump), /does not match its sha256 checksum/);
    await t.fails(b.restore(dump, "--to", "damaged"), /does not match its sha256 checksum/);
    assert.deepEqual(await t.databasesOf(cluster), before);
  });
}

Deno.test("Without checksums, verify still finds each kind of dump that is cut or garbled", async () => {
  await using temp = await tempDirectory();
  const keys = await t.ageKeys(temp.path);
  const age = `--encrypt --cipher-public-key ${keys.publicKey}`;
  const kinds = ["-Fc", "-Fp", "-Fp -Z1", "-Ft", "-Fd", "-Zzstd", "-Fp -Zzstd", age];
  const [good, bad] = [join(temp.path, "good"), join(temp.path, "bad")];
  await Deno.mkdir(bad);
  let damaged = 0;
  await Promise.all(kinds.map(async (flags, index) => {
    const folder = join(good, String(index));
    await t.succeeds(
      t.commandsFor(cluster, folder).backup("app", "--dump-only", ...flags.split(" ")),
    );
    const cut = (keep) => async (path) => Deno.truncate(path, keep((await Deno.stat(path)).size));
    const damages = [cut((size) => size >> 1), cut((size) => size - 9)];
    // Plain text and tar carry nothing that a changed byte would contradict.
    if (flags !== "-Fp" && flags !== "-Ft") damages.push(t.flipByte);
    for (const damage of damages) {
      const copy = join(bad, `${index}-${damaged++}`);
      await t.tool("cp", ["-R", folder, copy]);
      const dump = t.find(copy, /^(?!.*createdb)/);
      await damage(flags === "-Fd" ? join(dump, t.listing(dump)[0]) : dump);
    }
  }));
  const { verify } = t.commandsFor(cluster, temp.path);
  const key = ["--json", "--cipher-private-key", keys.privateKey];
  const whole = JSON.parse((await t.succeeds(verify(good, ...key))).stdout).sets;
  assert.deepEqual(whole.map((set) => [set.checksum, set.read]), kinds.map(() => [false, true]));
  const { sets } = JSON.parse((await t.fails(verify(bad, ...key), /cannot be used/)).stdout);
  assert.equal(sets.length, damaged);
  assert.deepEqual(sets.filter((set) => set.ok), []);
});

Deno.test("verify names a missing member, an empty checksum file and a missing dump", async () => {
  await using b = await backedUp("--dump-only", "-S", "sha256", "-Fd");
  const dump = t.find(b.path, /\.d$/);
  await Deno.remove(join(dump, t.listing(dump)[0]));
  await t.fails(b.verify(`${dump}/`), /\.d\/\d+\.dat\.gz is missing/);
  await Deno.truncate(`${dump}.sha256`);
  await t.fails(b.verify(dump), /sha256 is not a checksum file/);
  await Deno.remove(dump, { recursive: true });
  await t.fails(b.verify(b.path), /is incomplete/);
  assert.match((await t.succeeds(b.backups())).stdout, /^app +\S+ \S+ +0 B +incomplete /m);
  await t.fails(b.verify(join(b.path, "nothing")), /There is no backup at/);
});

Deno.test("Without its key, an encrypted dump passes only a check of the checksums", async () => {
  await using temp = await tempDirectory();
  const encrypt = ["--encrypt", "--cipher-public-key", (await t.ageKeys(temp.path)).publicKey];
  await using b = await backedUp("--dump-only", "-S", "sha256", ...encrypt);
  await t.fails(b.verify(b.path), /it is encrypted: give --cipher-private-key/);
  assert.match((await t.succeeds(b.verify(b.path, "--checksums-only"))).stdout, /checksums only/);
});

Deno.test("Files laid out as pg_back leaves them verify and restore after a move", async () => {
  await using temp = await tempDirectory();
  const options = { cwd: temp.path, env: t.environmentFor(cluster) };
  const keys = await t.ageKeys(temp.path);
  const sum = (name) => {
    const digest = createHash("sha256").update(Deno.readFileSync(join(temp.path, name)));
    return `${digest.digest("hex")} */old/place/${name}\n`;
  };
  const put = (name, text) => Deno.writeTextFile(join(temp.path, name), text);
  const [directory, plain] = [`app_${t.OLD}.d`, "app_2021-03-11T14:05:09+01:00.sql"];
  await t.tool("pg_dump", ["-Fd", "-f", directory, "app"], options);
  const members = t.listing(join(temp.path, directory));
  await put(`${directory}.sha256`, members.map((name) => sum(`${directory}/${name}`)).join(""));
  await t.tool("pg_dump", ["-f", plain, "app"], options);
  await put(`${plain}.sha256`, sum(plain));
  await put(
    plain.replace(".sql", ".createdb.sql"),
    `--\n-- Database creation\n--\n\nCREATE DATABASE "app" WITH TEMPLATE = template0 OWNER = "postgres";
    GRANT CREATE ON DATABASE "app" TO "staff";\n`,
  );
  for (const name of [plain, `${plain}.sha256`]) {
    await t.tool("age", ["-r", keys.publicKey, "-o", `${name}.age`, name], options);
    await put(`${name}.age.sha256`, sum(`${name}.age`));
    await Deno.remove(join(temp.path, name));
  }
  const { restore } = t.commandsFor(cluster, temp.path);
  for (const name of [directory, `${plain}.age`]) {
    const to = t.uniqueName();
    const key = ["--cipher-private-key", await Deno.readTextFile(keys.path)];
    await t.succeeds(restore(join(temp.path, name), "--to", to, "-j", "2", ...key));
    assert.deepEqual(await t.contentOf(cluster, to), original);
  }
});

Deno.test("A dump under any name restores, and so does one that zstd packed by itself", async () => {
  await using temp = await tempDirectory();
  const options = { cwd: temp.path, env: t.environmentFor(cluster) };
  await t.tool("pg_dump", ["-Fc", "-Z0", "-f", "mine", "app"], options);
  await t.tool("zstd", ["mine"], options);
  await t.restoreHere(cluster, { path: join(temp.path, "mine.zst"), to: "renamed" });
  assert.deepEqual(await t.contentOf(cluster, "renamed"), original);
});

Deno.test("An existing database is refused, and --replace swaps it despite its clients", async () => {
  await using b = await backedUp("--dump-only");
  await using live = await createDatabase("create table present ()", { name: "live", cluster });
  await live.sql`select from present`;
  const before = await t.databasesOf(cluster);
  await t.fails(b.restore(b.path, "--to", "live"), /"live" exists already: .*--replace/);
  await t.fails(b.restore(b.path, "--to", `live${" ".repeat(60)}`, "--replace"), /1 to 63 bytes/);
  await t.fails(b.restore(b.path, "--to", cluster.url), /^(?!.*:\/\/).*cannot be a connection/);
  const config = join(b.path, "config");
  await Deno.writeTextFile(config, `port = ${freePort()}`);
  await t.fails(b.restore(b.path, "--to", "live", "--replace", "-c", config), /choose with -h/);
  await live.sql`select from present`;
  await t.succeeds(b.restore(b.path, "--to", "live", "--replace", "-d", "live"));
  assert.deepEqual(await t.contentOf(cluster, "live"), original);
  assert.deepEqual(await t.databasesOf(cluster), before);
});

Deno.test("A role that may only create databases restores its own, coming in by a read-only one", async () => {
  await using temp = await tempDirectory();
  await cluster.sql`create role maker login createdb password 'maker'`;
  const setup = `alter database own owner to maker; set role maker; ${t.SAMPLE}
    alter database own set default_transaction_read_only = on`;
  await using _own = await createDatabase(setup, { name: "own", cluster });
  const env = { PGUSER: "maker", PGPASSWORD: "maker", PGDATABASE: "own" };
  const { backup, restore } = t.commandsFor(cluster, temp.path, env);
  await t.succeeds(backup("own", "--dump-only"));
  await t.succeeds(restore(temp.path, "--to", "own_copy"));
  assert.deepEqual(await t.contentOf(cluster, "own_copy"), await t.contentOf(cluster, "own"));
});

Deno.test("A restore that fails, is stopped or is killed leaves the target as it was", async () => {
  await using b = await backedUp("--dump-only");
  await using kept = await createDatabase("create table present ()", { name: "kept", cluster });
  const before = await t.databasesOf(cluster);
  const bin = await t.binDirectory(join(b.path, "bin"), {
    pg_restore: `case "$*" in *--dbname*)
      "$real" --section=pre-data "$@"; [ -e "$here/hang" ] || exit 1
      echo $$ > "$here/pid"; exec sleep 60;; esac`,
  });
  const args = [b.path, "--to", "kept", "--replace", "-B", bin];
  await t.fails(b.restore(...args), /The restore failed: pg_restore exited with 1/);
  assert.deepEqual(await t.databasesOf(cluster), before);

  await t.plant(bin, "hang");
  for (const signal of ["SIGTERM", "SIGKILL"]) {
    await Deno.writeTextFile(join(bin, "pid"), "");
    await using child = b.spawn("restore", ...args);
    const pid = await waitFor(() => Number(Deno.readTextFileSync(join(bin, "pid"))));
    child.kill(signal);
    await child.finished;
    if (signal === "SIGKILL") Deno.kill(pid);
    const left = (await t.databasesOf(cluster)).length - before.length;
    assert.equal(left, signal === "SIGKILL" ? 1 : 0);
  }
  await kept.sql`select from present`;
  await t.succeeds(b.restore(b.path, "--to", "kept", "--replace"));
  assert.deepEqual(await t.databasesOf(cluster), before);
});

Deno.test("A plain dump that would switch to the original database is refused", async () => {
  await using temp = await tempDirectory();
  const path = join(temp.path, "app.sql");
  const env = t.environmentFor(cluster);
  await t.tool("pg_dump", ["--create", "--clean", "--schema-only", "-f", path, "app"], { env });
  await t.fails(t.commandsFor(cluster, temp.path).restore(path, "--to", "copy"), /--create/);
  assert.deepEqual(await t.contentOf(cluster, "app"), original);
});

Deno.test("A scratch database is dropped although it is a template with a subscription", async () => {
  await using temp = await tempDirectory();
  await using odd = await createDatabase(t.SAMPLE, { name: "odd", cluster });
  await odd.sql.unsafe(
    `create subscription s connection 'host=127.0.0.1 port=${cluster.port}' publication p
    with (connect = false)`,
  );
  await odd.sql`alter database odd is_template true`;
  const before = await cluster.sql`select datname from pg_database order by 1`;
  await t.succeeds(
    t.commandsFor(cluster, temp.path).backup("odd", "--dump-only", "--verify-restore"),
  );
  assert.deepEqual(await cluster.sql`select datname from pg_database order by 1`, before);
});

Deno.test("A lost server comes back from the files alone, and keeps its own superuser", async () => {
  await using temp = await tempDirectory();
  await using disk = await tempDirectory();
  const { uid, gid } = await Deno.stat(cluster.dataDirectory);
  await Deno.chown(disk.path, uid, gid);
  await cluster.sql.unsafe(`create tablespace roomy owner staff location '${disk.path}'`);
  await t.succeeds(
    t.commandsFor(cluster, `${temp.path}/{dbname}`).backup("app", "postgres", "-Ssha1"),
  );
  await cluster.sql`drop tablespace roomy`;
  await using fresh = await startCluster();
  const { restore } = t.commandsFor(fresh, temp.path, { PGDATABASE: "app" });
  await t.fails(
    restore(temp.path, "--to", "other"),
    /"app", "postgres": choose one with --database/,
  );
  await t.fails(restore(temp.path, "--to", "app"), /does not exist \(--globals creates it\)/);
  assert.deepEqual(await t.databasesOf(fresh), ["postgres"]);

  const { stdout } = await t.succeeds(restore(temp.path, "--to", "app", "--globals", "--json"));
  const created = JSON.parse(stdout).createdRoles;
  assert.deepEqual(created.filter((role) => role !== "maker"), ["Zoë", "staff"]);
  assert.match(basename(JSON.parse(stdout).source), /^app_.*\.dump$/);
  assert.deepEqual(await t.contentOf(fresh, "app"), original);
  await using zoe = connect({ ...fresh.parameters, user: "Zoë", password: "her-secret" });
  const [row] =
    await zoe`select pg_has_role('staff', 'member') as a, current_setting('work_mem') as b`;
  assert.deepEqual({ ...row }, { a: true, b: "9MB" });
  const [space] =
    await zoe`select spcowner::regrole::text from pg_tablespace where spcname = 'roomy'`;
  assert.equal(space.spcowner, "staff");
});

Deno.test("A link stands for its target's set, and of two dumps in a set the named one counts", async () => {
  await using b = await backedUp("--dump-only", "-Fp", "-Z1", "-Ssha1");
  const packed = t.find(b.path, /gz$/);
  await t.tool("gzip", ["-d", packed]);
  await t.plant(b.path, basename(packed).replace("sql.gz", "dump"));
  await Deno.symlink(packed.replace(/\.gz$/, ""), join(b.path, "latest"));
  await t.succeeds(b.restore(join(b.path, "latest"), "--to", "linked"));
  assert.deepEqual(await t.contentOf(cluster, "linked"), original);
});

Deno.test("An archive from a newer pg_dump names the client to install", async () => {
  await using temp = await tempDirectory();
  await Deno.writeTextFile(join(temp.path, "new.dump"), "PGDMP\x01\x10\x00");
  await Deno.writeTextFile(join(temp.path, "pg_restore"), "#!/bin/sh\necho '(PostgreSQL) 15.1'", {
    mode: 0o755,
  });
  const { verify } = t.commandsFor(cluster, temp.path);
  await t.fails(
    verify(join(temp.path, "new.dump"), "-B", temp.path),
    /install postgresql-client-17/,
  );
});

for (const format of ["custom", "plain"]) {
  Deno.test(`A ${format} dump of only the schema public, or of only some tables, restores`, async () => {
    await using temp = await tempDirectory();
    const setup =
      `create table a as select 1; create schema "B é"; create table "B é".b as values (1), (2)`;
    await using one = await createDatabase(setup, { cluster });
    await using two = await createDatabase(setup, { cluster });
    const file = join(temp.path, "config");
    await Deno.writeTextFile(
      file,
      `[${one.name}]\nschemas = public\n[${two.name}]\ntables = "B é".b`,
    );
    const args = ["-c", file, "-F", format, "--dump-only", "--verify-restore", "--json"];
    const { stdout } = await t.succeeds(
      t.commandsFor(cluster, temp.path).backup(one.name, two.name, ...args),
    );
    const rows = Object.fromEntries(
      JSON.parse(stdout).sets.map((set) => [set.name, set.restored.rows]),
    );
    assert.deepEqual(rows, { [one.name]: 1, [two.name]: 2 });
  });
}
