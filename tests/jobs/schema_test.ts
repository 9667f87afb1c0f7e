import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import fc from "fast-check";
import { createLogger } from "../../foundation/log.ts";
import { sessionQuery } from "../../graphql/catalog/session.ts";
import { QueueDatabase } from "../../jobs/database.ts";
import { backoffMs } from "../../jobs/delivery/backoff.ts";
import { installQueue, MIGRATIONS } from "../../jobs/schema/install.ts";
import { Triggers } from "../../jobs/triggers/triggers.ts";
import { SEEDED } from "../support/mod.ts";
import { createOwnedDatabase } from "./support.ts";

/** The SHA-256 of each migration of the queue. Users' databases have run these: only add lines. */
const RELEASED = [
  "564bfd92b14a7325805f75e1e018240f2450d9a7753f9fc34220eb736d666f2f",
  "135f2321a92c84f86157152c432a4aebc33c683f804fb78a324fee459e35f881",
  "628cc8e593017a701d5abc96b92ada00720fd2f43aabcf905ef4a326809202a8",
  "28820fc78123b6c3e0574e4ebf9acbdbcfe2c3b94053e2df03e9d6cbbb81ecd2",
  "aea1bdcb0637ba871f454d36b11dc9f7025ce89781a0581313b065333651f779",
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

Deno.test("replicas may create the queue together, and refuse one of a later release", async () => {
  await using db = await openQueue(
    "alter default privileges grant execute on functions to pg_monitor",
  );
  await Promise.all([db.install(), db.install()]);
  const [found] = await db.sql`select max(id) as engine,
    has_function_privilege('pg_monitor', 'howdah.enqueue(text, jsonb)', 'execute') as granted
    from howdah.migrations`;
  assert.deepEqual(found, { engine: ENGINE_VERSION, granted: false });
  await db.sql`update howdah.queue set version = version + 1`;
  await assert.rejects(db.install(), { code: "QUEUE_TOO_NEW" });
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
  assert.ok(await db.database.value("select howdah.relay_jobs('watch')") > 0);
  await db.sql`create trigger own before update on notes
    for each row execute function suppress_redundant_updates_trigger()`;
  assert.equal(await resets(), true);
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
