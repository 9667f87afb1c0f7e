import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { cp } from "node:fs/promises";
import { generateIdentity, identityToRecipient } from "age-encryption";
import { startS3 } from "../backup/s3_server.ts";
import { checkConsoleFiles } from "../console/served.ts";
import {
  createDatabase,
  ROOT,
  spawnProgram,
  tempDirectory,
  tour,
  TOUR_SQL,
  waitFor,
  whenServing,
} from "../support/mod.ts";
import { checkStoreLibraries } from "./store_libraries.ts";

/** Options that start a process as an ordinary user, if we are not one already. */
export const UNPRIVILEGED = Deno.uid() === 0 ? { uid: 65_534, gid: 65_534 } : {};

/** Runs a program that must succeed, and returns what it printed. */
export async function succeed(program, args, options) {
  const { code, stdout, stderr } = await spawnProgram(program, args, options).finished;
  assert.equal(code, 0, `${program} ${args.join(" ")}\n${stdout}${stderr}`);
  return stdout;
}

/** A temporary folder that every user may enter, with `home` for the unprivileged one to write. */
export async function sharedDirectory() {
  const directory = await tempDirectory();
  const home = `${directory.path}/home`;
  await Deno.chmod(directory.path, 0o755);
  await Deno.mkdir(home);
  if (UNPRIVILEGED.uid) await Deno.chown(home, UNPRIVILEGED.uid, UNPRIVILEGED.gid);
  return { ...directory, home };
}

/** Makes `target` a repository of the working tree as it is now, committed or not. */
export async function cloneWorkingTree(target) {
  const listing = ["ls-files", "-z", "--cached", "--others", "--exclude-standard"];
  for (const file of (await succeed("git", listing, { cwd: ROOT })).split("\0").filter(Boolean)) {
    if (existsSync(`${ROOT}/${file}`)) await cp(`${ROOT}/${file}`, `${target}/${file}`);
  }
  const git = (...args) =>
    succeed("git", ["-c", "user.name=test", "-c", "user.email=test@localhost", ...args], {
      cwd: target,
    });
  await git("init");
  await git("add", "--all");
  await git("commit", "--no-gpg-sign", "--no-verify", "--message=Test");
}

/** A configuration that needs every library that backups load only on first use. */
async function demandingConfiguration(s3) {
  const identity = await generateIdentity();
  return Object.entries({
    compress_level: "zstd",
    verify_restore: true,
    encrypt: true,
    cipher_public_key: await identityToRecipient(identity),
    cipher_private_key: identity,
    upload: "s3",
    s3_endpoint: `http://${s3.endpoint}`,
    s3_bucket: "vault",
    s3_force_path: true,
    s3_key_id: "S3RVER",
    s3_secret: "S3RVER",
  }).map(([key, value]) => `${key} = ${value}\n`).join("");
}

/** Holds an installed `serve` to each feature, and to a clean end on SIGTERM. */
export async function checkInstalled(program, args, { env, ...options }) {
  await using database = await createDatabase(TOUR_SQL);
  await using s3 = await startS3();
  await using directory = await sharedDirectory();
  const BACKUP_CONFIG = `${directory.path}/pg_back.conf`;
  await Deno.writeTextFile(BACKUP_CONFIG, await demandingConfiguration(s3));
  const settings = {
    DATABASE_URL: database.url,
    RUNTIME_SECRET: "s",
    HOST: "127.0.0.1",
    PORT: "0",
    BACKUP_DIRECTORY: directory.home,
    BACKUP_CONFIG,
  };
  const child = spawnProgram(program, args, { ...options, env: { ...settings, ...env } });
  await using service = await whenServing(child, "s");
  await tour(service);
  // The queue's library loads on first use.
  const { body: job } = await service.json("POST", "/jobs", {
    function: "base",
    data: { path: "" },
  });
  assert.ok(job.added, JSON.stringify(job));
  await waitFor(async () => (await service.json("GET", `/jobs/${job.id}`)).body.status === "done");
  await checkConsoleFiles(service);
  assert.ok((await s3.keys()).some((key) => key.endsWith(".dump.zst.age")));
  assert.equal(await service.stop(), 0);
  assertOnlyLogged(service);
  await checkStoreLibraries((...words) =>
    succeed(program, [...args.slice(0, -1), ...words], { ...options, env })
  );
}

/** Anything else would be Deno downloading, or warning of a flag that this way of starting lacks. */
export function assertOnlyLogged(service) {
  for (const line of service.output().trim().split("\n")) {
    assert.match(line, /^\{"time":"[^"]+","level":"(info|warn)"/);
  }
}
