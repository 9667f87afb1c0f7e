import assert from "node:assert/strict";
import { join } from "node:path";
import { formatConnectionUrl } from "../../postgres/mod.ts";
import { startSftp } from "../backup/sftp_server.ts";
import * as t from "../backup/support.ts";
import {
  createDatabase,
  freePort,
  ROOT,
  runCommand,
  slowTest,
  spawnProgram,
  startCluster,
  startPgBouncer,
  startService,
  tempDirectory,
  waitFor,
  whenServing,
} from "../support/mod.ts";

let cluster;
Deno.test.beforeAll(async () => void (cluster = await startCluster()));
Deno.test.afterAll(() => cluster[Symbol.asyncDispose]());

async function doctor(env) {
  const { code, stdout, stderr } = await runCommand(["doctor", "--json"], {
    env: { ...t.NO_AWS, PATH: `${t.BIN}:${Deno.env.get("PATH")}`, ...env },
  });
  assert.equal(stderr, "");
  const diagnosis = JSON.parse(stdout);
  assert.equal(code, diagnosis.ok ? 0 : 1);
  return diagnosis;
}

const faults = ({ findings }) => findings.filter(({ status }) => status !== "ok");
const summary = (diagnosis) => faults(diagnosis).map(({ check, status }) => `${check}: ${status}`);

slowTest(
  "Each statement that doctor gives mends its finding, and the service then works",
  async () => {
    await using temp = await tempDirectory();
    await using database = await createDatabase(
      `create role "the app" login password 'pw'; create role visitor; create role member;
     create schema private; create table private."Orders" (id serial);
     create table notes (id int primary key); insert into notes values (1);
     alter table notes enable row level security;
     create table prices (id int primary key); grant select on prices to visitor, member;
     select lo_from_bytea(0, 'x')`,
      { cluster },
    );
    const env = {
      DATABASE_URL: formatConnectionUrl({
        ...database.parameters,
        user: "the app",
        password: "pw",
      }),
      BACKUP_DIRECTORY: join(temp.path, "not", "yet"),
      ...{ GRAPHQL_ANON_ROLE: "visitor", API_KEYS: "k:Partner", JWT_SECRET: "s".repeat(32) },
    };
    const first = await doctor(env);
    assert.deepEqual(faults(first).map(({ check, status, message }) => [check, status, message]), [
      [
        "state",
        "failure",
        `"the app" may not create the schema "howdah", so functions and the record of backups are lost at a restart.`,
      ],
      ["roles", "failure", `The role "Partner" does not exist.`],
      [
        "roles",
        "warning",
        `Callers of the role member are refused: "the app" may not switch to it.`,
      ],
      [
        "roles",
        "failure",
        `Callers of the role visitor are refused: "the app" may not switch to it.`,
      ],
      ...[
        `private."Orders", private."Orders_id_seq", public.notes, public.prices`,
        "past the row security of public.notes",
        "1 of its large objects",
      ].map((
        what,
      ) => [
        "dump",
        "failure",
        `A dump of "${database.name}" will fail: "the app" may not read ${what}.`,
      ]),
      ["restore", "failure", `A restore will fail: "the app" may not create a database.`],
    ]);
    for (const { fix } of faults(first)) await database.sql.unsafe(fix);

    const second = await doctor(env);
    assert.deepEqual([second.ok, summary(second)], [true, ["row security: warning"]]);
    assert.match(faults(second)[0].message, /every row of public.prices \(member, visitor\)/);
    await database.sql.unsafe(faults(second)[0].fix);
    const { code, stdout } = await runCommand(["doctor"], { env });
    assert.equal(code, 0);
    assert.match(stdout, /^(ok {7}.*\n){8}$/);
    assert.deepEqual(t.listing(temp.path), []);
    assert.deepEqual(await t.databasesOf(cluster), ["postgres", database.name]);

    await using service = await startService(env);
    const { body: { id } } = await service.json("POST", "/backups");
    const ended = await waitFor(async () => {
      const { body } = await service.json("GET", `/backups/${id}`);
      return body.status !== "IN_PROGRESS" && body;
    });
    assert.equal(ended.error, null);
    const { body: served } = await service.json("GET", "/doctor");
    assert.deepEqual([served.ok, summary(served)], [true, []]);

    await database.sql.unsafe(`alter table howdah.backup_job owner to postgres`);
    const [state] = faults(await doctor(env));
    assert.match(state.message, /may not change the schema "howdah"/);
    await database.sql.unsafe(state.fix);
    assert.deepEqual(summary((await service.json("GET", "/doctor")).body), []);
  },
);

slowTest(
  "doctor asks for the rights that a dump of chosen tables needs, and for no others",
  async () => {
    await using temp = await tempDirectory();
    await using database = await createDatabase(
      `create role chooser login createdb password 'pw'; create schema howdah authorization chooser;
     create table orders (id serial); grant select on orders to chooser;
     create schema cron; create extension citext schema cron; create table cron.job ();
     alter extension citext add table cron.job;
     update pg_extension set extconfig = array['cron.job'::regclass], extcondition = '{""}'
       where extname = 'citext'`,
      { cluster },
    );
    await database.sql.unsafe(`revoke connect on database ${database.name} from public`);
    const login = { parameters: { ...database.parameters, user: "chooser", password: "pw" } };
    const BACKUP_CONFIG = join(temp.path, "config");
    const env = {
      BACKUP_DATABASE_URL: formatConnectionUrl({ ...login.parameters, dbname: "postgres" }),
      ...{ DATABASE_URL: database.url, BACKUP_DIRECTORY: temp.path, BACKUP_CONFIG },
    };
    const choose = (line) =>
      Deno.writeTextFile(
        BACKUP_CONFIG,
        `include_dbs = ${database.name}\n[${database.name}]\n${line}`,
      );
    await choose("tables = orders");
    for (const lack of [/permission denied for database/, /may not read public.orders_id_seq\.$/]) {
      const [fault, ...others] = faults(await doctor(env));
      assert.match(fault.message, lack);
      assert.deepEqual(others, []);
      await database.sql.unsafe(fault.fix);
    }
    const { backup } = t.commandsFor(login, temp.path);
    for (const line of ["tables = orders", "schemas = public", "exclude_schemas = cron"]) {
      await choose(line);
      const diagnosis = await doctor(env);
      assert.deepEqual(faults(diagnosis), []);
      const { message } = diagnosis.findings.find(({ check }) => check === "dump");
      assert.match(message, /restore needs --no-owner .* rights of postgres/);
      await t.succeeds(backup("-c", BACKUP_CONFIG, "--dump-only"));
    }
    await choose("");
    assert.match(faults(await doctor(env))[0].message, /may not read cron.job/);
    await t.fails(backup("-c", BACKUP_CONFIG, "--dump-only"), /denied for .* Grant the role/);
    const { findings } = await doctor({ ...env, TMPDIR: join(temp.path, "none") });
    assert.match(findings.find(({ check }) => check === "directory").fix, /Set TMPDIR/);
  },
);

Deno.test("A backup directory that belongs to someone else is a finding at start", async () => {
  await using temp = await tempDirectory();
  await using database = await createDatabase("", { cluster });
  await Deno.chmod(temp.path, 0o555);
  // Without this capability, root is held to a folder's mode like anyone else.
  const [program, ...args] = [
    ...Deno.uid() === 0 ? ["setpriv", "--bounding-set=-dac_override"] : [],
    ...[Deno.execPath(), "run", "-A", `${ROOT}/main.ts`, "serve"],
  ];
  const env = { DATABASE_URL: database.url, BACKUP_DIRECTORY: temp.path, RUNTIME_SECRET: "secret" };
  const child = spawnProgram(program, args, { env: { ...env, PORT: "0", HOST: "127.0.0.1" } });
  await using service = await whenServing(child, "secret");
  const sentence = `The backup directory ${temp.path} cannot be written to: Permission denied.`;
  await waitFor(() => service.output().includes(sentence), "the finding in the log");
  const { body } = await service.json("GET", "/doctor");
  assert.deepEqual([body.ok, summary(body)], [false, ["directory: failure"]]);
  assert.match(faults(body)[0].fix, /chown \d+:\d+ /);
  const refused = await service.fetch("/doctor", { headers: { "x-runtime-secret": "wrong" } });
  assert.deepEqual([refused.status, await refused.text().then(() => true)], [403, true]);
});

slowTest(
  "doctor names the setting for a pooler, an old client, a bad value and a dead server",
  async () => {
    await using temp = await tempDirectory();
    await using database = await createDatabase("", { cluster });
    await using pooler = await startPgBouncer(database.parameters, {
      mode: "session",
      poolSize: 5,
    });
    const BACKUP_DIRECTORY = temp.path;
    const fixes = async (env) =>
      faults(await doctor({ BACKUP_DIRECTORY, ...env })).map(({ status, fix, message }) =>
        `${status}: ${fix ?? message}`
      );
    const direct = "failure: Set BACKUP_DATABASE_URL to the server itself.";
    assert.deepEqual(await fixes({ DATABASE_URL: pooler.url }), [
      "warning: Set DATABASE_POOLER=true.",
      direct,
    ]);
    const pooled = { DATABASE_URL: pooler.url, DATABASE_POOLER: "true" };
    assert.deepEqual(await fixes({ ...pooled, BACKUP_DATABASE_URL: pooler.url }), [direct]);
    assert.deepEqual(await fixes({ ...pooled, BACKUP_DATABASE_URL: database.url }), []);

    const bin = await t.binDirectory(join(temp.path, "bin"), {});
    await Deno.writeTextFile(join(bin, "pg_dump"), "#!/bin/sh\necho 'pg_dump (PostgreSQL) 12.1'");
    const BACKUP_CONFIG = join(temp.path, "config");
    await Deno.writeTextFile(BACKUP_CONFIG, `bin_directory = ${bin}`);
    assert.match(
      (await fixes({ DATABASE_URL: database.url, BACKUP_CONFIG })).join(),
      /^failure: Install postgresql-client-\d+/,
    );
    assert.match((await fixes({ PORT: "many" })).join(), /^failure: PORT/);
    const dead = formatConnectionUrl({ ...database.parameters, port: String(freePort()) });
    assert.deepEqual(await fixes({ DATABASE_URL: dead }), ["failure: Correct DATABASE_URL."]);
  },
);

Deno.test("doctor tries the store, and leaves nothing in it", async () => {
  await using temp = await tempDirectory();
  await using database = await createDatabase("", { cluster });
  await using sftp = await startSftp();
  const BACKUP_CONFIG = join(temp.path, "config");
  const env = { DATABASE_URL: database.url, BACKUP_DIRECTORY: temp.path, BACKUP_CONFIG };
  await Deno.writeTextFile(BACKUP_CONFIG, `${sftp.config}\nupload = sftp`);
  const { findings } = await doctor(env);
  assert.deepEqual([findings.at(-1).check, findings.at(-1).status], ["store", "ok"]);
  assert.deepEqual(await sftp.keys(), []);
  await Deno.writeTextFile(
    BACKUP_CONFIG,
    `${sftp.config.replace(/sftp_user.*/, "sftp_user = stranger")}\nupload = sftp`,
  );
  assert.deepEqual(summary(await doctor(env)), ["store: failure"]);
});
