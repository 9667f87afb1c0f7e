import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { basename, join } from "node:path";
import { configure, NO_CONFIG, Progress, runBackup } from "../../backup/mod.ts";
import { connect } from "../../postgres/mod.ts";
import { createDatabase, ROOT, slowTest, slowUnless, tempDirectory } from "../support/mod.ts";
import { startAzurite } from "./azure_server.ts";
import { LOOKALIKES } from "./restore_support.ts";
import { backedUp, countsOf, ORDERS } from "./rows_support.ts";
import { startStore } from "./stores.ts";
import * as t from "./support.ts";

const SETUP = `${ORDERS}
  update lines set item = $t$${LOOKALIKES}$t$ where order_id = 3;
  alter table lines add twice int generated always as (n * 2) stored;
  create table "lines of" (n int); create table "lines\nof é" (n int);
  insert into "lines of" values (1); insert into "lines\nof é" values (2), (3);`;

let shop, whole;
Deno.test.beforeAll(async () => {
  shop = await backedUp(SETUP);
  whole = await shop.contents();
});
Deno.test.afterAll(() => shop[Symbol.asyncDispose]());

/** Loses rows of three tables, which takes three passes over the dump to mend. */
async function recoversFrom(path, options) {
  await shop.run("delete from customers where id = 2");
  const request = { path, table: "orders", withChildren: true, apply: true };
  assert.equal((await shop.recover(request, { options })).tables.length, 3);
  assert.deepEqual(await shop.contents(), whole);
}

async function takeBackup(directory, options) {
  const flags = {
    ...{ bin_directory: t.BIN, backup_directory: directory, include_dbs: [shop.name] },
    ...{ dump_only: true, checksum_algorithm: "sha256", ...options },
  };
  const configuration = configure({
    file: NO_CONFIG,
    flags,
    environment: {},
    server: shop.parameters,
  });
  const log = { debug() {}, info() {}, warn() {}, error: assert.fail };
  const { signal } = new AbortController();
  const { error } = await runBackup({
    id: "test",
    configuration,
    log,
    signal,
    progress: new Progress(),
  });
  assert.equal(error, undefined);
}

for (const format of ["custom", "plain", "tar", "directory"]) {
  for (const encrypt of [false, true]) {
    for (const compress of ["0", "6", "zstd"]) {
      // pg_dump compresses no tar with gzip, and before 16 no directory with zstd.
      if ({ tar: "6", directory: "zstd" }[format] === compress) continue;
      const quick = encrypt && compress === (format === "directory" ? "6" : "zstd");
      const name = `Rows come back from a ${format} dump with -Z ${compress}${
        encrypt ? ", encrypted" : ""
      }`;
      slowUnless(quick)(name, async () => {
        await using temp = await tempDirectory();
        const { publicKey, privateKey } = await t.ageKeys(temp.path);
        const path = join(temp.path, "out");
        const sealing = encrypt ? ["--encrypt", "--cipher-public-key", publicKey] : [];
        const args = [shop.name, "--dump-only", "-S", "sha256", "-F", format, "-Z", compress];
        await t.succeeds(t.commandsFor(shop, path).backup(...args, ...sealing));
        if (encrypt) await assert.rejects(shop.diff({ path }), /it is encrypted: give/);
        await recoversFrom(path, { cipher_private_key: privateKey });
      });
    }
  }
}

for (const kind of ["s3", "sftp", "azure"]) {
  slowUnless(kind === "s3")(`Rows come back from a backup in an ${kind} store`, async () => {
    await using azurite = kind === "azure" ? await startAzurite() : undefined;
    await using store = await startStore(kind, azurite);
    await using temp = await tempDirectory();
    for (const [name, value] of Object.entries(t.NO_AWS)) Deno.env.set(name, value);
    await takeBackup(temp.path, {
      ...store.settings,
      format: kind === "s3" ? "directory" : "custom",
    });
    await recoversFrom(store.url, store.settings);
  });
}

Deno.test("Rows come back from a set laid out as pg_back leaves it, unless a byte has changed", async () => {
  await using temp = await tempDirectory();
  const keys = await t.ageKeys(temp.path);
  const plain = await shop.dump(["-Fp"], "2019-03-11T14:05:09+01:00");
  const path = join(temp.path, `${basename(plain)}.age`);
  await t.tool("age", ["-r", keys.publicKey, "-o", path, plain]);
  for (const file of [plain, path]) {
    const digest = createHash("sha256").update(await Deno.readFile(file)).digest("hex");
    await Deno.writeTextFile(`${file}.sha256`, `${digest} */old/place/${basename(file)}\n`);
  }
  await recoversFrom(temp.path, { cipher_private_key: keys.privateKey });

  const text = await Deno.readTextFile(plain);
  await Deno.writeTextFile(plain, text.replace("Customer 2", "Customer 9"));
  await assert.rejects(shop.diff({ path: plain }), /does not match its sha256 checksum/);
  await Deno.remove(`${plain}.sha256`);
  await Deno.writeTextFile(
    plain,
    text.slice(0, text.indexOf("ADD CONSTRAINT") - 100).replace(/[^;]*$/, "\n"),
  );
  await assert.rejects(shop.diff({ path: plain }), /does not end as a whole dump does/);
});

slowTest("Rows come back from the sets that release 0.1.0 writes", async () => {
  await using old = await tempDirectory();
  await t.tool("sh", ["-c", 'git -C "$0" archive faecb5d | tar -x -C "$1"', ROOT, old.path]);
  const keys = await t.ageKeys(old.path);
  for (const format of ["custom", "plain", "tar", "directory"]) {
    const path = join(old.path, `sets-${format}`);
    await t.tool(Deno.execPath(), [
      ...["run", "-A", "--quiet", join(old.path, "main.ts"), "backup", "--no-config-file"],
      ...["-b", path, "-F", format, "-S", "sha256", shop.name],
      ...["--encrypt", "--cipher-public-key", keys.publicKey],
    ], { cwd: old.path, env: t.environmentFor(shop) });
    await recoversFrom(path, { cipher_private_key: keys.privateKey });
  }
});

for (
  const [at, args] of [
    ["-Fp", "--inserts", "--quote-all-identifiers", "--encoding=LATIN1"],
    ["-Fc", "--data-only"],
    ["-Fc", "--column-inserts", "--rows-per-insert=3", "--on-conflict-do-nothing", "--no-owner"],
    ["-Fp", "--create", "--clean", "--verbose", "--no-owner"],
    ["-Fp", "--data-only", "--column-inserts", "--disable-triggers"],
    ["-Ft", "--encoding=WIN1252", "--use-set-session-authorization"],
  ].entries()
) {
  slowUnless(at < 2)(`Rows come back from a dump taken with ${args.join(" ")}`, async () => {
    const path = await shop.dump(args, "2018-01-01_00-00-00");
    await recoversFrom(path);
    const diff = await shop.diff({ path });
    assert.deepEqual([diff.tables.length, countsOf(diff), diff.notCompared, diff.warnings], [
      5,
      {},
      [],
      [],
    ]);
  });
}

Deno.test("A dump whose values have no column names is refused", async () => {
  const path = await shop.dump(["-Fp", "--data-only", "--inserts"], "2017-01-01_00-00-00");
  await assert.rejects(shop.recover({ path, table: "orders" }), /does not name the columns/);
});

for (const encoding of ["SQL_ASCII", "LATIN1", "EUC_JP"]) {
  slowUnless(encoding === "SQL_ASCII")(
    `A database in ${encoding} gets its bytes back`,
    async () => {
      await using admin = await createDatabase();
      const name = t.uniqueName();
      await admin.sql.unsafe(
        `create database ${name} template template0 encoding '${encoding}' locale 'C'`,
      );
      const parameters = { ...admin.parameters, dbname: name };
      const sql = connect(parameters, { max: 1 });
      try {
        await sql.unsafe(`
        create table t (k text primary key, v text check (true), up text references t);
        insert into t select b, b, b from convert_from('\\xe9e8', '${encoding}') b`);
        await using db = await backedUp("", { database: { name, sql, parameters } });
        await sql`update t set v = 'x'`;
        const [{ old }] = (await db.diff({ table: "t" })).rows;
        assert.equal(
          old.v,
          new TextDecoder(encoding === "EUC_JP" ? "euc-jp" : "latin1").decode(
            Uint8Array.of(0xe9, 0xe8),
          ),
        );
        await sql`delete from t`;
        await db.recover({ table: "t", apply: true });
        assert.deepEqual(
          await db.list("select encode(convert_to(k || v, 'SQL_ASCII'), 'hex') from t"),
          ["e9e8e9e8"],
        );
      } finally {
        await sql.end();
        await admin.sql.unsafe(`drop database ${name} with (force)`);
      }
    },
  );
}

for (const format of ["-Fc", "-Fd"]) {
  slowTest(`Of a large ${format} dump, only the wanted table is read`, async () => {
    await using db = await backedUp(
      `create unlogged table a_large as
        select string_agg(sha512((n * 1000 + m)::text::bytea), '') as noise
        from generate_series(1, 1100) n, generate_series(1, 1000) m group by n;
      create table z_small as select 1 as id`,
      { args: [format, "-Z1"] },
    );
    const [largest] = format === "-Fc"
      ? [db.file]
      : t.listing(db.file).map((name) => join(db.file, name))
        .sort((a, b) => Deno.statSync(b).size - Deno.statSync(a).size);
    await Deno.writeTextFile(`${db.file}.sha256`, `${"0".repeat(64)} *${basename(db.file)}\n`);
    await t.flipByte(largest);
    await db.run("delete from z_small");
    assert.equal((await db.recover({ table: "z_small", apply: true })).tables[0].inserted, 1);
    await assert.rejects(db.recover({ table: "a_large", apply: true }));
  });
}
