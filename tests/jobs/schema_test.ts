import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import fc from "fast-check";
import { createLogger } from "../../foundation/log.ts";
import { sessionQuery } from "../../graphql/catalog/session.ts";
import { QueueDatabase } from "../../jobs/database.ts";
import { backoffMs } from "../../jobs/delivery/backoff.ts";
import { installQueue, MIGRATIONS } from "../../jobs/schema/install.ts";
import { Triggers } from "../../jobs/triggers/triggers.ts";
import { sourcesIn } from "../support/imports.ts";
import { ROOT, SEEDED, waitFor } from "../support/mod.ts";
import { createOwnedDatabase } from "./support.ts";

/** The SHA-256 of each migration of the queue. Users' databases have run these: only add lines. */
const RELEASED = [
  "b7861a43bbbb41f11be37d2df0835e9f0664a116bb5b7e25c592513ebc8568f9",
  "135f2321a92c84f86157152c432a4aebc33c683f804fb78a324fee459e35f881",
  "4084c89f9155287c51cd51c9f0a3a38a75a460ca5542d6cf3f4a65e0db040ef1",
  "9f15b693d2f340c042589f67778516f964b2cfc17bfe009a6664db4e256d1ae7",
  "e668685fe700da70bb2a89ad861f07614da3f77f6da857401d274bde12ca1b5b",
  "a2537938add1110d666bc14c5c36c0dd0fde789735410c6549294e3ba2b7c94c",
  "2c6014a4f632ddcf9ee8edabcae0c37ae366438c6685af13f05959f5b92c2cf7",
];
/** More of graphile-worker's own would need a new migration of ours, or they would never run. */
const ENGINE_VERSION = 20;

const log = createLogger({ level: "error" });

async function openQueue(setupSql) {
  const db = await createOwnedDatabase(setupSql);
  const database = new QueueDatabase(db.parameters, false);
  return {
    ...db,
    database,
    install: () => database.begin((sql) => installQueue(sql, log)),
    [Symbol.asyncDispose]: () => database.close().then(db[Symbol.asyncDispose]),
  };
}

Deno.test("no released migration of the queue has changed", () => {
  const hashes = MIGRATIONS.map((sql) => createHash("sha256").update(sql).digest("hex"));
  assert.deepEqual(hashes, RELEASED);
});

Deno.test("graphile-worker is loaded only by an import that waits for the queue's first use", () => {
  const uses = sourcesIn("jobs").flatMap((file) =>
    Deno.readTextFileSync(`${ROOT}/${file}`).match(/^.*"graphile-worker".*$/gm) ?? []
  );
  assert.ok(uses.length > 0);
  assert.deepEqual(
    uses.filter((line) => !/^(import )?type |^ +const .* await import/.test(line)),
    [],
  );
});

Deno.test("replicas may create the queue together, and refuse one of a later release", async () => {
  await using db = await openQueue(
    "alter default privileges grant execute on functions to pg_monitor",
  );
  await Promise.all([db.install(), db.install()]);
  const [found] = await db.sql`select max(id) as engine,
    has_function_privilege('pg_monitor', 'howdah.enqueue(text, jsonb)', 'execute') as granted
    from howdah._private_migrations`;
  assert.deepEqual(found, { engine: ENGINE_VERSION, granted: false });
  await db.sql`update howdah.queue_version set version = version + 1`;
  await assert.rejects(db.install(), { code: "QUEUE_TOO_NEW" });
});

Deno.test("creating the queue does not tell an application's own graphile-worker to shut down", async () => {
  await using db = await openQueue();
  const heard = [];
  await db.sql.listen("worker:migrate", (payload) => heard.push(payload));
  await db.install();
  await db.sql`select pg_notify('worker:migrate', 'last')`;
  await waitFor(() => heard.includes("last"));
  assert.deepEqual(heard, ["last"]);
});

Deno.test("the queue needs only its schema, and says so to a role that cannot have it", async () => {
  await using db = await openQueue();
  await db.admin.unsafe(`revoke create on database ${db.name} from ${db.owner}`);
  await assert.rejects(db.install(), {
    code: "QUEUE_UNAVAILABLE",
    message: /owns the schema "howdah"/,
  });
  await db.admin.unsafe(`create schema howdah authorization ${db.owner}`);
  await db.install();
});

Deno.test("row events cost GraphQL's writes no reset of the session, and break no publication", async () => {
  await using db = await openQueue("create table notes (id int primary key)");
  await db.admin`create publication everything for all tables`;
  const on = [{ table: "notes", operations: ["insert"], columns: null }];
  const subscriber = { id: "watch", options: { on, ordered: true } };
  await new Triggers(db.database, {}, log).deploy(subscriber, () => true, assert.fail);
  const resets = async () => Object.values((await sessionQuery(db.sql))[0])[0].statefulWrites;
  assert.equal(await resets(), false);
  await db.sql`insert into notes values (1)`;
  assert.ok(await db.database.value("select moved from howdah.relay_jobs('watch', 1, 1)") > 0);
  await db.sql`create trigger own before update on notes
    for each row execute function suppress_redundant_updates_trigger()`;
  assert.equal(await resets(), true);
});

Deno.test("plans that were made for an empty queue read none of a long history", async () => {
  await using db = await openQueue();
  await db.install();
  await db.sql`alter table howdah.queue_job set (autovacuum_enabled = off)`;
  await using session = await db.sql.reserve();
  const lifeOfTwoJobs = `do $$
    declare me uuid := gen_random_uuid(); j howdah.queue_job;
    begin
      perform howdah.add_to_outbox('f', 'row', '{}', '{1}') from generate_series(1, 2);
      for turn in 1..2 loop
        perform howdah.relay_jobs(target, 8, 1) from howdah.survey_queue();
        j.id := (howdah.find_jobs('f', '{queued}', 1e9::int, 1))[1];
        execute 'select * from howdah.queue_job where id = $1' into strict j using j.id;
        perform howdah.step_attempts(me, array[j.id], '{0}', '{}', array[j.id], jsonb_build_object(concat_ws(' ', 'f', j.ticket, j.id), 1), 9);
        perform howdah.recover_jobs(me, 1, '{1}', true), howdah.commit_job(j.id, j.ticket, true);
      end loop;
      perform howdah.retry_jobs(array[j.id]), howdah.delete_jobs(array[j.id], '{done}'), howdah.expire_jobs();
    end $$`;
  await session`vacuum analyze`;
  await session.unsafe(lifeOfTwoJobs);
  await db
    .sql`insert into howdah.queue_job (function, event, payload, status, depth, run_at, created_at, finished_at)
    select 'f', 'job', '{}', 'done', 0, now(), now(), now() from generate_series(1, 2000)`;
  const rowsRead = async () =>
    Number(
      (await session`select seq_tup_read + idx_tup_fetch as n from pg_stat_xact_user_tables
      where relid = 'howdah.queue_job'::regclass`)[0].n,
    );
  await session`begin`;
  const before = await rowsRead();
  await session.unsafe(lifeOfTwoJobs);
  const read = await rowsRead() - before;
  await session`commit`;
  assert.ok(read > 0 && read < 200, `${read} rows`);
});

Deno.test("the wait before a retry grows from one second to an hour", () => {
  assert.deepEqual([1, 2, 10, 1000].map((attempt) => backoffMs(attempt, 0)), [
    1e3,
    2.5e3,
    36e5,
    36e5,
  ]);
  const random = fc.double({ min: 0, max: 1, noNaN: true });
  fc.assert(
    fc.property(fc.integer({ min: 1, max: 1000 }), random, random, (attempt, a, b) => {
      const [wait, next] = [backoffMs(attempt, a), backoffMs(attempt + 1, b)];
      return wait >= 1000 && wait <= next && next <= 3_600_000;
    }),
    SEEDED,
  );
});
