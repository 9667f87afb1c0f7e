import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { dirname, join } from "node:path";
import { ContainerSASPermissions } from "@azure/storage-blob";
import { collect } from "../../backup/files/decode.ts";
import { probeStore } from "../../backup/mod.ts";
import {
  createCertificates,
  createDatabase,
  slowTest,
  slowUnless,
  startCluster,
  startService,
  tempDirectory,
  waitFor,
} from "../support/mod.ts";
import { startAzurite } from "./azure_server.ts";
import { startLine } from "./line.ts";
import { configOf, flagsOf, optionsOf, startStore, storeOf, STORES } from "./stores.ts";
import * as t from "./support.ts";

let cluster, azurite, original;

Deno.test.beforeAll(async () => {
  [cluster, azurite] = await Promise.all([startCluster(), startAzurite()]);
  // As a tar dump, this takes two parts.
  const bulk =
    `create table bulk as select repeat(md5(n::text), 30) from generate_series(1, 6000) n`;
  await (await createDatabase(t.SAMPLE + bulk, { name: "app", cluster }))[Symbol.asyncDispose]();
  original = await t.contentOf(cluster, "app");
});

Deno.test.afterAll(async () => {
  await azurite?.[Symbol.asyncDispose]();
  await cluster?.[Symbol.asyncDispose]();
});

const OLDER = `app_${t.OLD}.dump`;
const FAULTS = {
  "A wrong key": (store) => store.wrongKey(),
  "A cut connection": ({ line }) => [line.fail({ after: 1e6 }), /the connection was cut/],
  "An error at the last step": (store) => store.lastStep(),
  "A full target": (store) => store.full(),
};

for (const kind of Object.keys(STORES)) {
  for (const [fault, cause] of Object.entries(FAULTS)) {
    slowUnless(kind === "s3")(
      `${fault} on ${kind} leaves the local files, purges nothing and is named`,
      async () => {
        await using temp = await tempDirectory();
        await using store = await startStore(kind, azurite);
        await Promise.all([store.put(OLDER), t.plant(temp.path, OLDER)]);
        const [changes, message] = await cause(store);
        const rules = { purge_remote: "yes", delete_uploaded: "yes", store_retry_time: 0 };
        const flags = flagsOf({ ...store.settings, ...rules, ...changes });
        const { backup } = t.commandsFor(cluster, temp.path);
        const { stderr } = await t.fails(
          backup("app", "--dump-only", "-Ft", "-Ssha1", "-P0", ...flags),
          message,
        );
        assert.ok(stderr.includes(`Cannot upload to ${store.url}/app_`), stderr);
        assert.deepEqual(t.shapes(temp.path), [OLDER, "app_TS.tar", "app_TS.tar.sha1"]);
        assert.deepEqual(await store.keys(), [OLDER]);
      },
    );
  }

  slowUnless(kind === "s3")(
    `A large file goes to ${kind} and back whole, over a line that is cut or goes silent`,
    async () => {
      await using temp = await tempDirectory();
      await using server = await startStore(kind, azurite);
      const { line } = server;
      const content = randomBytes(kind === "sftp" ? 40e6 : 12e6);
      const [path, file] = [join(temp.path, "large"), {
        key: "a b/é%20+#?.bin",
        size: content.length,
      }];
      await Deno.writeFile(path, content);
      using store = await storeOf(server.settings);
      // Over SFTP the cut comes after the first segment, from whose end the upload goes on.
      line.fail({ after: kind === "sftp" ? 35e6 : 5e6, times: 1 });
      assert.equal(await store.upload(path, file), "confirmed");
      assert.equal(line.faults, 1);
      assert.ok(line.bytes < content.length * 1.6, "The upload began again.");
      assert.deepEqual(await server.keys(), [file.key]);
      for (const silent of [false, true]) {
        using reader = await storeOf({ ...server.settings, store_timeout: silent ? 1 : 30 });
        line.fail({ after: 5e6, times: 1, silent });
        assert.ok(content.equals(await collect(reader.read(file))));
        assert.equal(line.faults, 1);
      }
    },
  );

  Deno.test(`A listing of ${kind} that breaks off is asked for again`, async () => {
    await using server = await startStore(kind, azurite);
    const keys = ["a", "b", "c"].map((letter) => `${letter.repeat(220)}/${letter.repeat(220)}`);
    await server.put(...keys);
    using store = await storeOf(server.settings);
    server.line.fail({ after: kind === "sftp" ? 4000 : 1500, times: 1 });
    assert.deepEqual((await store.listAll()).map(({ key }) => key), keys);
    assert.equal(server.line.faults, 1);
  });

  Deno.test(`A silent ${kind} store times out once, and not once for each file`, async () => {
    await using server = await startStore(kind, azurite);
    using store = await storeOf({ ...server.settings, store_timeout: 1, store_retry_time: 0 });
    server.line.fail({ silent: true });
    for (let file = 0; file < 50; file++) {
      await assert.rejects(store.remove(`f${file}`), {
        code: `${kind.toUpperCase()}_FAILED`,
        message: /timed out after 1 s of silence/,
      });
    }
    assert.ok(server.line.connections < 10, `${server.line.connections} connections`);
  });

  Deno.test(`The probe of ${kind} leaves nothing behind, and names the step that failed`, async () => {
    await using server = await startStore(kind, azurite);
    const probe = (more) =>
      probeStore(optionsOf({ ...server.settings, ...more }), new AbortController().signal);
    assert.deepEqual(await probe(), { location: `${server.url}/` });
    assert.deepEqual(await server.keys(), []);
    const [changes, message] = await server.wrongKey();
    const { failed } = await probe(changes);
    assert.equal(failed.step, "write");
    assert.match(failed.error, message);
  });
}

for (const kind of ["sftp", "azure"]) {
  slowTest(
    `A backup on ${kind} alone is purged, listed, verified, restored and downloaded`,
    async () => {
      await using temp = await tempDirectory();
      await using store = await startStore(kind, azurite);
      const [config, out] = [join(temp.path, "config"), join(temp.path, "out")];
      const rules = { upload_prefix: "/site one/", purge_remote: "yes", delete_uploaded: "yes" };
      await Deno.writeTextFile(config, configOf({ ...store.settings, ...rules }));
      const spared = [OLDER, "site one/app/notes.txt", `site one/app/app_prod_${t.OLD}.dump`];
      await store.put(...spared, `site one/app/${OLDER}`, `site one/app/app_${t.OLD}.d/toc.dat`);
      const { backup, backups, verify, restore } = t.commandsFor(cluster, `${out}/{dbname}`);
      await t.succeeds(backup("app", "-Fd", "-Ssha256", "-j2", "-c", config));
      assert.deepEqual((await store.keys()).filter((key) => !key.includes(":")), spared.sort());
      assert.deepEqual(t.listing(join(out, "app")), []);

      const listed = JSON.parse((await t.succeeds(backups("--json", "-c", config))).stdout).backups;
      const { path } = listed.find(({ name }) => name === "app");
      assert.ok(path.startsWith(`${store.url}/site one/app/app_`), path);
      assert.equal((await t.succeeds(verify(path, "-c", config))).stdout, `${path}: OK\n`);
      const from = [`${store.url}/site one`, "--database", "app", "--globals", "-c", config];
      await t.succeeds(restore(...from, "--to", `from_${kind}`));
      assert.deepEqual(await t.contentOf(cluster, `from_${kind}`), original);

      const { stdout } = await t.succeeds(backup("--list-remote", kind, "pg_glob*", "-c", config));
      assert.match(stdout, /^(pg_globals\/pg_globals_\S+\n){2}$/);
      await t.succeeds(backup("--download", kind, "app_2*", "-c", config));
      const cwd = join(out, "app");
      await t.tool("sha256sum", ["-c", t.find(cwd, /sha256$/)], { cwd });
    },
  );

  Deno.test(`The service uploads to ${kind}, and restores from there`, async () => {
    await using temp = await tempDirectory();
    await using store = await startStore(kind, azurite);
    const { azure_account, azure_key, ...settings } = store.settings;
    const BACKUP_CONFIG = join(temp.path, "config");
    const rules = { delete_uploaded: "yes", include_dbs: "app", dump_only: "yes" };
    await Deno.writeTextFile(BACKUP_CONFIG, configOf({ ...settings, ...rules }));
    await using service = await startService({
      DATABASE_URL: cluster.url,
      BACKUP_CONFIG,
      BACKUP_DIRECTORY: join(temp.path, "out"),
      AZURE_STORAGE_ACCOUNT: azure_account,
      AZURE_STORAGE_KEY: azure_key,
    });
    const { id } = (await service.json("POST", "/backups")).body;
    const backup = async () => (await service.json("GET", `/backups/${id}`)).body;
    await waitFor(async () => (await backup()).status !== "IN_PROGRESS");
    assert.equal((await backup()).status, "COMPLETED", service.output());
    assert.deepEqual(t.listing(join(temp.path, "out")), []);
    await service.json("POST", `/backups/${id}/restore`, { to: `served_${kind}` });
    await waitFor(async () => (await backup()).restore.status !== "IN_PROGRESS");
    assert.equal((await backup()).restore.error, null);
    assert.deepEqual(await t.contentOf(cluster, `served_${kind}`), original);
  });
}

for (const kind of ["s3", "azure"]) {
  slowUnless(kind === "s3")(
    `Over TLS, ${kind} takes a backup once its certificate is trusted`,
    async () => {
      await using temp = await tempDirectory();
      await using store = await startStore(kind, azurite);
      await using certificates = await createCertificates();
      const path = (name) => join(dirname(certificates.authority), name);
      const [key, cert] = ["key", "crt"].map((type) =>
        Deno.readTextFileSync(path(`localhost.${type}`))
      );
      await using secure = await startLine(store.line.port, { key, cert });
      const flags = flagsOf({
        ...store.settings,
        [`${kind}_endpoint`]: `https://localhost:${secure.port}`,
      });
      const args = ["app", "--dump-only", "-Ft", "--delete-uploaded=yes", ...flags];
      const refused = await t.fails(
        t.commandsFor(cluster, join(temp.path, "a")).backup(...args),
        /certificate/i,
      );
      assert.doesNotMatch(refused.stderr, /Trying again/);
      const trusting = t.commandsFor(cluster, join(temp.path, "b"), {
        NODE_EXTRA_CA_CERTS: certificates.authority,
      });
      await t.succeeds(trusting.backup(...args));
      await t.succeeds(
        trusting.verify(store.url, ...flags.filter((flag) => !flag.startsWith("--upload"))),
      );
    },
  );
}

Deno.test("A SAS token stands in for Azure's key, and one that may only write keeps the local copy", async () => {
  await using temp = await tempDirectory();
  const { client, settings, keys } = await azurite.container();
  const permissions = ContainerSASPermissions.parse("cw");
  const { search } = new URL(
    await client.generateSasUrl({ permissions, expiresOn: new Date(Date.now() + 1e6) }),
  );
  const flags = flagsOf({
    upload: "azure",
    azure_container: settings.azure_container,
    azure_endpoint: settings.azure_endpoint + search,
    delete_uploaded: "yes",
  });
  const { stderr } = await t.succeeds(
    t.commandsFor(cluster, temp.path).backup("app", "--dump-only", ...flags),
  );
  assert.match(stderr, /Keeping the local copy of azure:.*the right to list or read/);
  assert.doesNotMatch(stderr, /sig=/);
  assert.deepEqual(t.shapes(temp.path), ["app_TS.dump"]);
  assert.deepEqual(await keys(), t.listing(temp.path));
});

Deno.test("Blobs that pg_back named after their absolute paths are downloaded", async () => {
  await using temp = await tempDirectory();
  const { settings, put } = await azurite.container();
  await put(`/var/backups/${OLDER}`);
  await t.succeeds(
    t.commandsFor(cluster, temp.path).backup("--download=azure", ...flagsOf(settings)),
  );
  assert.equal(await Deno.readTextFile(join(temp.path, "var/backups", OLDER)), "older");
});

for (const [kind, endpoint] of [["gcs", "storage.googleapis.com"], ["b2", "backblazeb2.com"]]) {
  Deno.test(`An upload to ${kind} takes the local dump, and fails with the S3 keys to set`, async () => {
    await using temp = await tempDirectory();
    await t.plant(temp.path, OLDER);
    const flags = ["--upload", kind, `--${kind}-bucket`, "vault", "--delete-uploaded=yes", "-P0"];
    const advice = new RegExp(`upload = s3, s3_endpoint = \\S+${endpoint},.*s3_key_id.*s3_secret`);
    await t.fails(t.commandsFor(cluster, temp.path).backup("app", "--dump-only", ...flags), advice);
    assert.deepEqual(t.shapes(temp.path), [OLDER, "app_TS.dump"]);
  });
}

Deno.test("A signal ends the wait for a store at once, and the dump stays", async () => {
  await using temp = await tempDirectory();
  await using store = await startStore("sftp");
  store.line.fail();
  const flags = flagsOf({ ...store.settings, store_retry_time: 86_400, delete_uploaded: "yes" });
  await using run = t.commandsFor(cluster, temp.path).spawn(
    "backup",
    "app",
    "--dump-only",
    ...flags,
  );
  await waitFor(() => run.output().includes("Trying again"), "a retry");
  run.kill("SIGINT");
  await t.fails(run.finished, /Stopped by a signal/);
  assert.deepEqual(t.shapes(temp.path), ["app_TS.dump"]);
});
