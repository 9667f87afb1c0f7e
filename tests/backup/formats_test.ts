import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { basename, join } from "node:path";
import { hashFile } from "../../backup/files/checksum.ts";
import { writeFile } from "../../backup/files/staging.ts";
import { compress } from "../../backup/files/zstd.ts";
import {
  createDatabase,
  slowTest,
  slowUnless,
  startCluster,
  tempDirectory,
} from "../support/mod.ts";
import * as t from "./support.ts";

let cluster, shop, original;

Deno.test.beforeAll(async () => {
  cluster = await startCluster();
  await cluster.sql.unsafe(
    `create role keeper; create role "the ""reader"""; create role database`,
  );
  shop = await createDatabase(
    `${t.SAMPLE}
    alter database shop owner to keeper;
    revoke all on database shop from public;
    grant connect on database shop to "the ""reader""" with grant option;
    set role "the ""reader"""; grant connect on database shop to database; reset role;
    alter database shop connection limit 17;
    comment on database shop is e'ON DATABASE shop; it''s\\n\\\\connect postgres -- é';
    alter database shop set search_path = "$user", public, "odd, ""name""";
    alter database shop set app.motto = e'a;b ''c'' \\\\';
    alter database shop set default_transaction_read_only = on;
    alter role database in database shop set work_mem = '7MB';
    alter role keeper in database shop set search_path = '';`,
    { name: "shop", cluster },
  );
  original = await t.contentOf(cluster, "shop");
  assert.equal(original.count, 5000);
  assert.equal(original.settings.length, 5);
});

Deno.test.afterAll(async () => {
  await shop[Symbol.asyncDispose]();
  await cluster[Symbol.asyncDispose]();
});

const CASES = [
  ["custom", "-Fc -S sha1", ["dump", "dump.sha1"]],
  ["custom with zstd", "-Z zstd -S sha224", ["dump.zst", "dump.zst.sha224"]],
  ["custom with age", "age -S sha384", ["dump.age", "dump.age.sha384"]],
  ["custom with zstd and age", "age -Z zstd:1", ["dump.zst.age"]],
  ["plain", "-Fp -S sha512", ["createdb.sql", "createdb.sql.sha512", "sql", "sql.sha512"]],
  ["plain with gzip", "-Fp -Z 3", ["createdb.sql", "sql.gz"]],
  ["plain with zstd", "-Fp -Z zstd", ["createdb.sql", "sql.zst"]],
  ["plain with gzip and age", "age -Fp -Z 1", ["createdb.sql.age", "sql.gz.age"]],
  ["plain with zstd and age", "age -Fp -Z zstd", ["createdb.sql.age", "sql.zst.age"]],
  ["tar", "-Ft", ["tar"]],
  ["tar with age", "age -Ft", ["tar.age"]],
  ["tar with zstd", "-Ft -Z zstd", ["tar.zst"]],
  ["tar with zstd and age", "age -Ft -Z zstd", ["tar.zst.age"]],
  ["directory", "-Fd -J 2 -S sha256", ["d", "d.sha256"]],
  ["directory with zstd where pg_dump has it", "-Fd -J 2 -Z zstd -S sha256", ["d", "d.sha256"]],
  ["directory with age", "age -Fd -S sha256", ["d", "d.age.sha256"]],
];

for (const [index, [title, flags, endings]] of CASES.entries()) {
  slowUnless(/^\w+$|zstd and age/.test(title))(
    `A dump in the format ${title} restores to the same rows, ACL and settings`,
    async () => {
      await using temp = await tempDirectory();
      const [out, moved] = [join(temp.path, "out"), join(temp.path, "moved")];
      const keys = await t.ageKeys(temp.path);
      const { backup } = t.commandsFor(cluster, out);
      const args = flags.replace("age", `--encrypt --cipher-public-key ${keys.publicKey}`).split(
        " ",
      );
      await t.succeeds(backup("shop", "--dump-only", ...args));
      assert.deepEqual(t.shapes(out), endings.map((ending) => `shop_TS.${ending}`));

      await Deno.rename(out, moved);
      for (const name of t.listing(moved)) {
        const algorithm = /\.(sha\d+)$/.exec(name)?.[1];
        if (algorithm) await t.tool(`${algorithm}sum`, ["--strict", "-c", name], { cwd: moved });
      }
      const to = t.uniqueName();
      const key = { cipher_private_key: keys.privateKey };
      await t.restoreHere(cluster, { path: moved, to, jobs: 1 + index % 2 }, key);
      assert.deepEqual(await t.contentOf(cluster, to), original);
    },
  );
}

Deno.test("age, zstd and pg_restore read an encrypted and compressed dump by themselves", async () => {
  await using temp = await tempDirectory();
  await using large = await createDatabase(
    `${t.SAMPLE} insert into a_rows select n, repeat(md5(n::text), 3) from generate_series(5001, 50000) n`,
    { cluster },
  );
  await using target = await createDatabase("", { cluster });
  const keys = await t.ageKeys(temp.path);
  const { backup } = t.commandsFor(cluster, temp.path);
  const encrypt = ["--encrypt", "--cipher-public-key", keys.publicKey];
  await t.succeeds(backup(large.name, "--dump-only", "-Z", "zstd", ...encrypt));
  const options = { cwd: temp.path, env: t.environmentFor(cluster) };
  await t.tool("age", ["-d", "-i", keys.path, "-o", "a.zst", t.find(temp.path, /age$/)], options);
  await t.tool("zstd", ["-d", "a.zst"], options);
  assert.ok((await Deno.stat(join(temp.path, "a"))).size > 2 ** 22, "it spans several frames");
  const digest = await hashFile(join(temp.path, "a"), "sha256");
  assert.equal((await t.tool("sha256sum", ["a"], options)).stdout, `${digest}  a\n`);
  await t.tool("pg_restore", ["--exit-on-error", "-d", target.name, "a"], options);
  assert.deepEqual(await t.contentOf(cluster, target.name), await t.contentOf(cluster, large.name));
});

Deno.test("Frames that two threads compress stay in order, wherever the input ends", async () => {
  await using temp = await tempDirectory();
  const path = join(temp.path, "packed");
  for (const frames of [1, 6, 6.5]) {
    // Frames that grow, and then ones that shrink to nearly nothing.
    const bytes = randomBytes(frames * 2 ** 20).fill(0, 2 ** 20 * Math.min(frames, 3));
    await Deno.remove(path).catch(() => {});
    await writeFile(path, compress(new Blob([bytes]).stream(), 1, 2), null);
    await t.tool("zstd", ["-d", "-f", path, "-o", `${path}.out`]);
    assert.ok(bytes.equals(await Deno.readFile(`${path}.out`)), `${frames} frames`);
  }
});

Deno.test("A custom dump keeps the offsets that let pg_restore seek", async () => {
  await using temp = await tempDirectory();
  await t.succeeds(t.commandsFor(cluster, temp.path).backup("shop", "--dump-only", "-S", "sha256"));
  const options = { cwd: temp.path, env: t.environmentFor(cluster) };
  await t.tool("pg_dump", ["-Fc", "-f", "bare", "shop"], options);
  const [ours, bare] = [t.find(temp.path, /dump$/), join(temp.path, "bare")]
    .map((path) => Deno.readFileSync(path));
  // Only the header, which holds the time, may differ.
  assert.deepEqual(ours.subarray(100), bare.subarray(100));
});

slowTest("A passphrase encrypts in age's format, and --decrypt needs the same one", async () => {
  await using temp = await tempDirectory();
  const { backup } = t.commandsFor(cluster, temp.path, { PGBK_CIPHER_PASS: "correct hörse" });
  await t.succeeds(backup("shop", "--dump-only", "--encrypt"));
  const { Decrypter } = await import("age-encryption");
  const decrypter = new Decrypter();
  decrypter.addPassphrase("correct hörse");
  const plain = await decrypter.decrypt(await Deno.readFile(t.find(temp.path, /age$/)));

  await t.fails(backup("--decrypt", "--cipher-pass", "other"), /key or passphrase is wrong/);
  assert.deepEqual(t.shapes(temp.path), ["shop_TS.dump.age"]);
  await t.succeeds(backup("--decrypt", "shop_*"));
  assert.deepEqual(await Deno.readFile(t.find(temp.path, /dump$/)), plain);
});

Deno.test("--encrypt-keep-src keeps both forms of every file, each with its checksum", async () => {
  await using temp = await tempDirectory();
  const { publicKey } = await t.ageKeys(temp.path);
  const out = join(temp.path, "out");
  const { backup, verify } = t.commandsFor(cluster, out);
  const encrypt = ["--encrypt", "--encrypt-keep-src", "--cipher-public-key", publicKey];
  await t.succeeds(backup("shop", "-S", "sha256", ...encrypt));
  const files = ["hba_file_TS.out", "ident_file_TS.out", "pg_globals_TS.sql", "pg_settings_TS.out"];
  assert.deepEqual(
    t.shapes(out),
    [...files, "shop_TS.dump"]
      .flatMap((name) => ["", ".age", ".age.sha256", ".sha256"].map((ending) => name + ending)),
  );
  await t.succeeds(verify(out));
  await t.flipByte(t.find(out, /dump\.age$/));
  await t.fails(verify(out), /dump\.age does not match its sha256 checksum/);
});

Deno.test("While a dump is being encrypted, no plaintext is on disk", async () => {
  await using temp = await tempDirectory();
  await using database = await createDatabase(t.SAMPLE, { cluster });
  await using gate = await t.holdDump(database);
  const { publicKey } = await t.ageKeys(temp.path);
  const out = join(temp.path, "out");
  const args = [database.name, "--dump-only", "-Fp", "--encrypt", "--cipher-public-key", publicKey];
  await using child = t.commandsFor(cluster, out).spawn("backup", ...args);
  await gate.reached();
  const staging = t.find(out, /partial$/);
  assert.deepEqual(t.shapes(staging), [".lock", `${database.name}_TS.sql.age`]);
  assert.equal((await Deno.stat(staging)).mode & 0o777, 0o700);
  assert.equal((await Deno.stat(t.find(staging, /age$/))).mode & 0o777, 0o600);
  await gate.release();
  await t.succeeds(child.finished);
});

Deno.test("A database in another encoding restores with its encoding, rows and comment", async () => {
  await using temp = await tempDirectory();
  await cluster.sql`create database latin template template0 encoding 'LATIN1' locale 'C'`;
  const env = t.environmentFor(cluster, { PGCLIENTENCODING: "UTF8" });
  await t.tool("psql", ["-c", `${t.SAMPLE} comment on database latin is 'déjà'`, "latin"], { env });
  const expected = await t.contentOf(cluster, "latin");
  for (const format of ["custom", "plain"]) {
    const path = join(temp.path, format);
    await t.succeeds(t.commandsFor(cluster, path).backup("latin", "--dump-only", "-F", format));
    await t.restoreHere(cluster, { path, to: `latin_${format}` });
    assert.deepEqual(await t.contentOf(cluster, `latin_${format}`), expected);
  }
});

slowTest(
  "Odd database names dump inside the directory, apart from each other, and restore",
  async () => {
    await using temp = await tempDirectory();
    const names = [
      ...["-Fp two words", `q'u"o\\te`, "host=elsewhere", "a/b", "a%2Fb", "../up"],
      ...["données 日本 $&{dbname}", "pg_globals", "a_b", ".hidden"],
    ];
    for (const name of names) {
      const setup = `create table a_rows as select 1 as id, current_database()::text as body`;
      await (await createDatabase(setup, { name, cluster }))[Symbol.asyncDispose]();
    }
    const out = join(temp.path, "out");
    const { backup, backups } = t.commandsFor(cluster, join(out, "{dbname}"));
    await t.succeeds(
      backup("-S", "sha256", "-j", "3", "-d", "dbname='host=elsewhere'", "--", ...names),
    );
    assert.deepEqual(t.listing(temp.path), ["out"]);
    assert.equal(t.listing(out).length, names.length + 4);
    const sets = JSON.parse((await t.succeeds(backups("--json"))).stdout).backups
      .filter(({ kind }) => kind === "database");
    assert.deepEqual(sets.map(({ name }) => name).sort(), names.toSorted());
    await Promise.all(sets.map(async ({ name, path }) => {
      await t.tool("sha256sum", ["-c", `${basename(path)}.sha256`], { cwd: join(path, "..") });
      await t.restoreHere(cluster, { path, to: `${name} 2` });
      assert.deepEqual(await t.contentOf(cluster, `${name} 2`), await t.contentOf(cluster, name));
    }));
  },
);
