import assert from "node:assert/strict";
import { jwtVerify } from "jose";
import { connect } from "../../postgres/mod.ts";
import { migrate, readMigrations } from "../../project/migrations/mod.ts";
import { readEnvFile } from "../../project/mod.ts";
import { createProject } from "../../project/starter/mod.ts";
import { createFolder, recordingReporter } from "../project/folder.ts";
import { startServer } from "../slow/setup/mod.ts";
import { slowUnless, startCluster } from "../support/mod.ts";

Deno.test("init makes a project whose schema an editor finds, with secrets of its own", async () => {
  await using folder = await createFolder();
  const { code, stdout } = await folder.run(["init", "my shop"]);
  assert.equal(code, 0);
  assert.match(stdout, /cd -- 'my shop' && howdah dev/);
  const { $schema } = JSON.parse(folder.read("my shop/howdah.json"));
  assert.ok(JSON.parse(folder.read(`my shop/${$schema}`)).properties.functions);
  const { RUNTIME_SECRET, JWT_SECRET } = await readEnvFile(`${folder.path}/my shop`);
  assert.match(`${RUNTIME_SECRET} ${JWT_SECRET}`, /^(\w{48}) (?!\1)\w{48}$/);
  assert.equal(Deno.statSync(`${folder.path}/my shop/.env`).mode & 0o077, 0);
  assert.doesNotMatch(folder.read("my shop/.env.example") + stdout, new RegExp(JWT_SECRET));
});

Deno.test("init overwrites nothing, and says what the files that it kept lack", async () => {
  const own = {
    ".env": "A=1",
    ".gitignore": "dist",
    "seed.sql": "select",
    "functions/hello.ts": "1",
  };
  await using folder = await createFolder(own);
  const reporter = recordingReporter();
  await createProject(folder.path, reporter);
  for (const [name, text] of Object.entries(own)) assert.equal(folder.read(name), text);
  assert.match(reporter.lines.join("\n"), /\.env lacks RUNTIME_SECRET.*\n.*does not list \.env/);

  await using other = await createFolder({ "migrations/1_mine.sql": "select" });
  await createProject(other.path, reporter);
  assert.deepEqual((await readMigrations(other.path)).map(({ name }) => name), ["1_mine.sql"]);
  assert.deepEqual(JSON.parse(other.read("howdah.json")).functions, {});
});

for (const major of [undefined, 13, 16, 18]) {
  const name = `on PostgreSQL${
    major ? ` ${major}` : ""
  }, owners who are no superusers share the roles`;
  slowUnless(major === undefined)(name, async () => {
    await using cluster = await (major ? startServer(major) : startCluster());
    await using folder = await createFolder();
    await createProject(folder.path, recordingReporter());
    const files = await readMigrations(folder.path);
    const migrator = async (user, rights) => {
      await cluster.sql.unsafe(`create role ${user} login password 'p' ${rights}`);
      await cluster.sql.unsafe(`create database ${user} owner ${user}`);
      const database = { ...cluster.parameters, user, password: "p", dbname: user };
      return () => migrate({ database, reporter: recordingReporter() }, files);
    };
    const [plain, first] = [await migrator("plain", ""), await migrator("first", "createrole")];
    await assert.rejects(plain(), {
      message: /plain may not create the role visitor.*create role/,
    });
    assert.equal(await first(), 1);
    await assert.rejects(plain(), { message: /may not switch to .*run: grant visitor to plain/ });
    await cluster.sql.unsafe("grant visitor, member to plain");
    assert.equal(await plain(), 1);
    await using asFirst = connect({
      ...cluster.parameters,
      user: "first",
      password: "p",
      dbname: "first",
    });
    await asFirst.begin((tx) => tx.unsafe("set local role member; select auth.uid() from notes"));
    const addRole = `call auth.create_role('Head "clerk"')`;
    await asFirst.unsafe(`${addRole}; ${addRole}`);
    await asFirst.begin((tx) => tx.unsafe('set local role "Head ""clerk"""; select auth.uid()'));
    await assert.rejects(asFirst.begin((tx) => tx.unsafe(`set local role member; ${addRole}`)), {
      message: /permission denied for procedure/,
    });
  });
}

Deno.test("a token has the claims that the service's settings ask for", async () => {
  await using folder = await createFolder({
    "howdah.json": {},
    ".env": "JWT_SECRET=from-the-file\nJWT_ROLE_CLAIM=/app/role\nJWT_ISSUER=a,b\nJWT_AUDIENCE=shop",
  });
  const flags = "--role member --sub ada --expires 2m --claim org=7 --claim id=9007199254740993";
  const { stdout } = await folder.run(["token", ...flags.split(" ")]);
  const { payload } = await jwtVerify(stdout.trim(), new TextEncoder().encode("from-the-file"));
  const { iat, exp, ...claims } = payload;
  assert.equal(exp - iat, 120);
  assert.deepEqual(claims, {
    iss: "a",
    aud: "shop",
    app: { role: "member" },
    sub: "ada",
    org: 7,
    id: "9007199254740993",
  });
  await folder.write({ ".env": null });
  assert.match((await folder.run(["token", "--role", "a"])).stderr, /^JWT_SECRET must be set/);
});
