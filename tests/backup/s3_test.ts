import assert from "node:assert/strict";
import { join } from "node:path";
import {
  createDatabase,
  slowTest,
  startCluster,
  startService,
  tempDirectory,
  waitFor,
} from "../support/mod.ts";
import { refusal, startS3 } from "./s3_server.ts";
import * as t from "./support.ts";

let cluster, original;

Deno.test.beforeAll(async () => {
  cluster = await startCluster();
  const bulk =
    `create table bulk as select repeat(md5(n::text), 30) from generate_series(1, 20000) n`;
  for (const [name, setup] of [["app", t.SAMPLE], ["large", `${t.SAMPLE} ${bulk}`]]) {
    await (await createDatabase(setup, { name, cluster }))[Symbol.asyncDispose]();
  }
  original = await t.contentOf(cluster, "app");
});

Deno.test.afterAll(() => cluster[Symbol.asyncDispose]());

Deno.test("After the local directory is gone, a backup lists, verifies and restores from S3", async () => {
  await using temp = await tempDirectory();
  await using s3 = await startS3();
  const keys = await t.ageKeys(temp.path);
  const out = join(temp.path, "out");
  const { backup, backups, verify, restore } = t.commandsFor(cluster, `${out}/{dbname}`);
  const upload = ["--upload", "s3", "--upload-prefix", "/site one/", ...s3.args];
  const encrypt = ["--encrypt", "--encrypt-keep-src", "--cipher-public-key", keys.publicKey];
  await t.succeeds(backup("app", "-Fd", "-S", "sha256", ...upload, ...encrypt));
  for (const key of await s3.keys()) assert.match(key, /^site one\/\w+\/.*\.age(\.sha256)?$/);
  await Deno.remove(out, { recursive: true });

  const listed = JSON.parse((await t.succeeds(backups("--json", ...upload))).stdout).backups;
  assert.deepEqual(listed.map(({ state }) => state), Array(5).fill("complete"));
  assert.ok(s3.requests.some((request) => request.includes("continuation-token")));
  const read = ["--cipher-private-key", keys.privateKey, ...s3.args];
  await t.succeeds(verify(listed.find(({ name }) => name === "app").path, ...read));
  await t.succeeds(restore("s3://vault/site one", "--to", "from_s3", "--globals", ...read));
  assert.deepEqual(await t.contentOf(cluster, "from_s3"), original);

  const { stdout } = await t.succeeds(backup("--list-remote", "s3", "pg_glob*", ...upload));
  assert.match(stdout, /^(pg_globals\/pg_globals_\S+\n){2}$/);
  await t.succeeds(backup("--download", "s3", "--decrypt", "app_*", ...upload, ...read));
  assert.deepEqual(t.listing(out), ["app"]);
  await t.tool("sha256sum", ["-c", t.find(join(out, "app"), /sha256$/)], { cwd: join(out, "app") });
  await t.tool("pg_restore", ["-f", "/dev/null", t.find(join(out, "app"), /\.d$/)]);
});

Deno.test("A large dump goes up in parts and comes back whole, through failing requests", async () => {
  await using temp = await tempDirectory();
  await using s3 = await startS3();
  const faults = new Set(["part", "download"]);
  s3.intercept = async (request, forward) => {
    if (request.url.includes("partNumber=2") && faults.delete("part")) {
      return refusal(503, "SlowDown");
    }
    if (!/\.tar\?x-id=GetObject/.test(request.url) || !faults.delete("download")) return;
    const whole = await forward();
    return new Response((await whole.bytes()).subarray(0, 1e6), {
      headers: { etag: whole.headers.get("etag") },
    });
  };
  const { backup, verify } = t.commandsFor(cluster, temp.path);
  const upload = ["--upload", "s3", "--delete-uploaded", "yes", ...s3.args];
  const { stdout } = await t.succeeds(
    backup("large", "--dump-only", "-Ft", "-Ssha1", "--json", ...upload),
  );
  assert.deepEqual(t.listing(temp.path), []);
  const parts = s3.requests.flatMap((request) => /partNumber=(\d)/.exec(request)?.[1] ?? []);
  assert.deepEqual(parts.sort(), ["1", "2", "2", "3", "4"]);
  const { path, remote } = JSON.parse(stdout).sets[0].files.at(-1);
  assert.equal(path, undefined);
  assert.equal((await t.succeeds(verify(remote, ...s3.args))).stdout, `${remote}: OK\n`);
  assert.equal(faults.size, 0);
});

Deno.test("The remote purge follows the local rules, across the pages of a listing", async () => {
  await using temp = await tempDirectory();
  await using s3 = await startS3();
  const spared = [
    ...[`p/app_prod_${t.OLD}.dump`, "p/app_notes.txt", `app_${t.OLD}.dump`],
    ...[`p/app_x/app_${t.OLD}.dump`, "p/app_2021-01-01_00-00-00.dump"],
  ];
  const doomed = ["dump", "dump.sha1", "d/toc.dat", "d/1.dat.gz"].map((e) => `p/app_${t.OLD}.${e}`);
  await s3.put(...spared, ...doomed);
  const { backup } = t.commandsFor(cluster, temp.path);
  const args = [
    "app",
    "--dump-only",
    "-K",
    "2",
    "--upload",
    "s3",
    "--upload-prefix",
    "p",
    ...s3.args,
  ];
  const older = async () => (await s3.keys()).filter((key) => !key.includes(":"));
  await t.succeeds(backup(...args, "-K", "0"));
  await t.succeeds(backup(...args, "--purge-remote", "yes", "--dry-run"));
  assert.equal((await older()).length, spared.length + doomed.length);
  await t.succeeds(backup(...args, "--purge-remote", "yes", "-K", "3"));
  assert.deepEqual(await older(), spared.sort());
});

const BAD_ANSWERS = {
  AccessDenied: () => refusal(403, "AccessDenied"),
  "no ETag": () => new Response(),
};
for (const [cause, answer] of Object.entries(BAD_ANSWERS)) {
  Deno.test(`A failed upload (${cause}) keeps the local dump and costs no older backup`, async () => {
    await using temp = await tempDirectory();
    await using s3 = await startS3();
    const out = join(temp.path, "out");
    const older = `app_${t.OLD}.dump`;
    await Promise.all([s3.put(older), t.plant(out, older)]);
    s3.intercept = ({ method, url }) =>
      method === "PUT" && url.includes(".dump?") ? answer() : undefined;
    const hook = t.statusHook(temp.path);
    const upload = ["--upload", "s3", "--purge-remote", "yes", "--delete-uploaded", "yes"];
    const args = ["app", "--dump-only", "-Ssha1", "-P0", ...upload, ...s3.args, ...hook.args];
    const message = new RegExp(`Cannot upload to s3://vault/app_.*dump: .*${cause}`);
    await t.fails(t.commandsFor(cluster, out).backup(...args), message);
    assert.deepEqual(t.shapes(out), [older, "app_TS.dump", "app_TS.dump.sha1"]);
    assert.deepEqual(await s3.keys(), [older]);
    assert.equal(hook.read()[0], "FAILED");
  });
}

Deno.test("A download, with a profile's keys, neither leaves the directory nor replaces a file", async () => {
  await using temp = await tempDirectory();
  await using s3 = await startS3();
  const out = join(temp.path, "out");
  await Promise.all([s3.put("present", "new", "XX/escape"), t.plant(out, "present")]);
  s3.intercept = async ({ url }, forward) =>
    url.includes("list-type")
      ? new Response((await (await forward()).text()).replace("<Key>XX", "<Key>.."))
      : undefined;
  const profiles = join(temp.path, "aws");
  await Deno.writeTextFile(
    profiles,
    "[mine]\naws_access_key_id = S3RVER\naws_secret_access_key = S3RVER",
  );
  const { backup } = t.commandsFor(cluster, out, { AWS_SHARED_CREDENTIALS_FILE: profiles });
  const profile = ["--s3-key-id=", "--s3-secret=", "--s3-profile=mine", "--s3-region=eu-west-1"];
  const { stderr } = await t.succeeds(backup("--download", "s3", ...s3.args, ...profile));
  assert.match(stderr, /not a safe path/);
  assert.deepEqual([t.listing(temp.path), t.listing(out)], [["aws", "out"], ["new", "present"]]);
  assert.equal(await Deno.readTextFile(join(out, "present")), "older backup");
});

slowTest("The service restores from the bucket when its directory has been lost", async () => {
  await using temp = await tempDirectory();
  await using s3 = await startS3();
  const [config, out] = [join(temp.path, "config"), join(temp.path, "out")];
  await Deno.writeTextFile(
    config,
    `upload = s3\ns3_endpoint = http://${s3.endpoint}\ns3_force_path = yes\ns3_bucket = vault
    s3_key_id = S3RVER\ns3_secret = S3RVER\nbackup_directory = ${out}\ninclude_dbs = app`,
  );
  await using service = await startService({
    DATABASE_URL: cluster.url,
    BACKUP_CONFIG: config,
    ...t.NO_AWS,
  });
  const { id } = (await service.json("POST", "/backups")).body;
  const backup = async () => (await service.json("GET", `/backups/${id}`)).body;
  await waitFor(async () => (await backup()).status === "COMPLETED");
  await Deno.remove(out, { recursive: true });
  assert.equal(
    (await service.json("POST", `/backups/${id}/restore`, { to: "by_service" })).status,
    202,
  );
  await waitFor(async () => (await backup()).restore.status !== "IN_PROGRESS");
  assert.equal((await backup()).restore.error, null);
  assert.deepEqual(await t.contentOf(cluster, "by_service"), original);
});
