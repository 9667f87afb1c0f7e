import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { connect, formatConnectionUrl } from "../../postgres/mod.ts";
import { startSftp } from "../backup/sftp_server.ts";
import * as t from "../backup/support.ts";
import {
  ROOT,
  runCommand,
  slowTest,
  startCluster,
  startService,
  tempDirectory,
  waitFor,
} from "../support/mod.ts";

const RECIPE = /```sql\n([^]*?)```/.exec(Deno.readTextFileSync(`${ROOT}/docs/production.md`))[1];
const PAGILA = `${ROOT}/../shared/data/pagila`;

const ended = (service, id, field) =>
  waitFor(
    async () => {
      const { body } = await service.json("GET", `/backups/${id}`);
      const job = field ? body[field] : body;
      return job.status !== "IN_PROGRESS" && job;
    },
    "the job to end",
    120_000,
  );

/** Follows the manual as a managed server's administrator, and returns the role's connection. */
async function followRecipe(cluster) {
  await cluster.sql`create role administrator login createdb createrole password 'pw'`;
  await using sql = connect({ ...cluster.parameters, user: "administrator", password: "pw" }, {
    max: 1,
  });
  for (const statement of RECIPE.trim().split("\n")) await sql.unsafe(statement);
  const app = { ...cluster.parameters, user: "app", password: "change me", dbname: "shop" };
  await using owner = connect(app, { max: 1 });
  await owner.unsafe(`
    create table note (id serial primary key, shown boolean);
    insert into note (shown) values (true), (false), (false);
    alter table note enable row level security;
    create policy shown on note to visitor using (shown);
    create policy everything on note to member using (true);
    grant select on note to visitor, member`);
  return app;
}

const settingsFor = (connection) => ({
  DATABASE_URL: formatConnectionUrl(connection),
  ...{ RUNTIME_SECRET: "secret", GRAPHQL_ANON_ROLE: "visitor", API_KEYS: "key:member" },
});

async function assertServes(service) {
  const notes = async (headers) => {
    const response = await fetch(`${service.url}/graphql`, {
      method: "POST",
      headers: { "content-type": "application/json", ...headers },
      body: JSON.stringify({ query: "{ note { id } }" }),
    });
    return (await response.json()).data.note.length;
  };
  assert.deepEqual([await notes({}), await notes({ "x-api-key": "key" })], [1, 3]);
  assert.deepEqual((await service.json("POST", "/invoke/hello", {})).body, { hello: true });
}

async function deployAndStop(env) {
  await using service = await startService(env);
  const code = "export const handler = () => ({ hello: true });";
  const { status, body } = await service.json("POST", "/deploy", { id: "hello", code });
  assert.ok(status < 300 && body.durable !== false, JSON.stringify(body));
}

Deno.test("The manual's production role serves, deploys, backs up and restores", async () => {
  await using temp = await tempDirectory();
  await using cluster = await startCluster();
  const app = await followRecipe(cluster);
  const env = { ...settingsFor(app), BACKUP_DIRECTORY: temp.path };
  const { code, stdout } = await runCommand(["doctor"], { env });
  assert.deepEqual([code, stdout.match(/^(warning|FAILED).*/gm)], [0, null]);
  await deployAndStop(env);

  await using service = await startService(env);
  await assertServes(service);
  const { body: { id } } = await service.json("POST", "/backups");
  assert.equal((await ended(service, id)).error, null);
  assert.equal((await service.json("POST", `/backups/${id}/restore`, { to: "copy" })).status, 202);
  assert.equal((await ended(service, id, "restore")).error, null);

  await using restored = await startService({ ...env, ...settingsFor({ ...app, dbname: "copy" }) });
  await assertServes(restored);
  // The dump holds its own backup as running, which is not a replica that died.
  assert.match((await ended(restored, id)).error, /running when this database was dumped/);
  assert.doesNotMatch(restored.output(), /The backup failed/);
});

Deno.test("The manual's production role serves and deploys on PostgreSQL 18", async () => {
  await using cluster = await startCluster({ binaries: "embedded" });
  const env = settingsFor(await followRecipe(cluster));
  await deployAndStop(env);
  await using service = await startService(env);
  await assertServes(service);
});

/** The service backs up while `rental` is rewritten, and the copy on the SFTP server restores. */
async function backUpDuringRewrite(load, rentals) {
  await using temp = await tempDirectory();
  await using cluster = await startCluster();
  await using sftp = await startSftp();
  await cluster.sql`create database rentals`;
  const server = { ...cluster.parameters, dbname: "rentals" };
  await using sql = connect(server, { max: 1 });
  await load(sql, t.environmentFor(cluster, { PGDATABASE: "rentals" }));
  const BACKUP_CONFIG = join(temp.path, "config");
  await Deno.writeTextFile(BACKUP_CONFIG, `${sftp.config}\nupload = sftp\ndelete_uploaded = yes`);
  const BACKUP_DIRECTORY = join(temp.path, "out");
  await using service = await startService({
    DATABASE_URL: formatConnectionUrl(server),
    BACKUP_DIRECTORY,
    BACKUP_CONFIG,
  });

  await sql.unsafe("begin; alter table rental add stamp timestamptz default clock_timestamp()");
  const { body: { id } } = await service.json("POST", "/backups");
  const wait = await waitFor(
    async () => (await service.json("GET", `/backups/${id}`)).body.progress.databases[0].waitingFor,
    "the progress to name the lock",
    90_000,
  );
  const [{ pid }] = await sql`select pg_backend_pid() as pid`;
  assert.deepEqual([wait.table, wait.blockers.map((each) => each.pid)], ["public.rental", [pid]]);
  await sql`commit`;
  assert.equal((await ended(service, id)).error, null);
  assert.deepEqual(t.listing(BACKUP_DIRECTORY), []);

  await t.succeeds(
    t.commandsFor(cluster, BACKUP_DIRECTORY).restore("-c", BACKUP_CONFIG, sftp.url, "--to", "copy"),
  );
  await using copy = connect({ ...server, dbname: "copy" }, { max: 1 });
  assert.deepEqual([...await copy`select count(stamp)::int from rental`], [{ count: rentals }]);
}

slowTest(
  "A backup taken while a table is rewritten restores whole from SFTP",
  () =>
    backUpDuringRewrite(
      (sql) => sql`create table rental as select generate_series(1, 5000) as id`,
      5000,
    ),
);

if (existsSync(PAGILA)) {
  slowTest(
    "Pagila, backed up while rental is rewritten, restores from SFTP with 16,044 rentals",
    () =>
      backUpDuringRewrite((_, env) => {
        const files = ["schema", "data"].map((part) => `--file=${PAGILA}/pagila-${part}.sql`);
        return t.tool("psql", ["-Xq", "--set=ON_ERROR_STOP=1", ...files], { env });
      }, 16_044),
  );
}
