import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { cp } from "node:fs/promises";
import { generateIdentity, identityToRecipient } from "age-encryption";
import S3rver from "s3rver";
import {
  createDatabase,
  ROOT,
  spawnProgram,
  tempDirectory,
  tour,
  TOUR_SQL,
  whenServing,
} from "../support/mod.ts";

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

/** A configuration that needs every library that backups load only on first use, and its S3. */
async function startRemoteBackups() {
  const directory = await sharedDirectory();
  const s3 = new S3rver({
    address: "127.0.0.1",
    port: 0,
    silent: true,
    directory: `${directory.path}/s3`,
    configureBuckets: [{ name: "vault" }],
  });
  const { port } = await s3.run();
  const identity = await generateIdentity();
  const config = `${directory.path}/pg_back.conf`;
  await Deno.writeTextFile(
    config,
    `compress_level = zstd
    verify_restore = true
    encrypt = true
    cipher_public_key = ${await identityToRecipient(identity)}
    cipher_private_key = ${identity}
    upload = s3
    s3_endpoint = http://127.0.0.1:${port}
    s3_bucket = vault
    s3_force_path = true
    s3_key_id = S3RVER
    s3_secret = S3RVER`.replace(/^ +/gm, ""),
  );
  return {
    config,
    directory: `${directory.home}/backups`,
    listing: async () => (await fetch(`http://127.0.0.1:${port}/vault`)).text(),
    async [Symbol.asyncDispose]() {
      s3.httpServer.closeAllConnections();
      await s3.close();
      await directory[Symbol.asyncDispose]();
    },
  };
}

/** Holds an installed `serve` to each feature, and to a clean end on SIGTERM. */
export async function checkInstalled(program, args, { env, ...options }) {
  await using database = await createDatabase(TOUR_SQL);
  await using backups = await startRemoteBackups();
  const settings = {
    DATABASE_URL: database.url,
    RUNTIME_SECRET: "s",
    HOST: "127.0.0.1",
    PORT: "0",
    BACKUP_DIRECTORY: backups.directory,
    BACKUP_CONFIG: backups.config,
  };
  const child = spawnProgram(program, args, { ...options, env: { ...settings, ...env } });
  await using service = await whenServing(child, "s");
  await tour(service);
  assert.match(await backups.listing(), /\.dump\.zst\.age</);
  assert.equal(await service.stop(), 0);
  assert.doesNotMatch(service.output(), /Download|"level":"error"/);
}
