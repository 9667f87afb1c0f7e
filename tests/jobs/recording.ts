import assert from "node:assert/strict";
import { createLogger } from "../../foundation/log.ts";
import { QueueDatabase } from "../../jobs/database.ts";
import { dataOf } from "../../jobs/delivery/job_data.ts";
import { Triggers } from "../../jobs/triggers/triggers.ts";
import { connect } from "../../postgres/mod.ts";
import { createOwnedDatabase } from "./support.ts";

/** A trigger keeps its table's column types in its plan. One session writes across migrations. */
export async function checkColumnChanges(cluster) {
  await using stack = new AsyncDisposableStack();
  const db = stack.use(
    await createOwnedDatabase(
      `create type pair as (a int); create domain pairs as pair[]; create type mood as enum ('ok');
      create table flat (n int, mood mood); create table nested (p pairs);
      create table parted (n int) partition by list (n); create table part partition of parted default`,
      { cluster },
    ),
  );
  const database = stack.adopt(new QueueDatabase(db.parameters, false), (one) => one.close());
  const operations = ["insert", "delete"];
  const on = ["flat", "nested", "parted"].map((table) => ({ table, operations, columns: null }));
  await new Triggers(database, {}, createLogger({ level: "error" }))
    .deploy({ id: "f", options: { on, ordered: false } }, () => true, assert.fail);
  const writer = stack.use(connect(db.superuser, { max: 1 }));
  await writer`set track_functions = 'pl'`;

  /** Often enough for PostgreSQL to settle on one plan. Gives the row that all the events hold. */
  async function written(statement) {
    for (let i = 0; i < 8; i++) await writer.unsafe(statement);
    const events = await db.sql`delete from howdah.queue_outbox returning event, payload`;
    const rows = events.map((event) => JSON.parse(dataOf(event))).map((data) =>
      data.new ?? data.old
    );
    assert.deepEqual(rows, Array(8).fill(rows[0]));
    return rows[0];
  }
  const FLAT = "insert into flat values (1)";
  const ONE = "delete from flat where ctid = (select ctid from flat limit 1)";
  assert.deepEqual(await written(FLAT), { n: 1, mood: null });
  assert.deepEqual(await written(ONE), { n: 1, mood: null });

  const lookUps = async () =>
    (await writer`select pg_stat_get_xact_function_calls('howdah.exact_columns'::regproc) as n`)[0]
      .n;
  await writer`begin`;
  await writer`select howdah.exact_columns(0)`;
  const before = await lookUps();
  assert.ok(before > 0);
  await writer.unsafe(FLAT);
  assert.equal(await lookUps(), before, "a write does not read the catalog");
  await writer`rollback`;

  await db.sql`alter table flat alter n type bigint, drop mood`;
  assert.deepEqual(await written(FLAT), { n: "1" });
  assert.deepEqual(await written(ONE), { n: "1" });
  await db.sql`alter table flat rename n to m`;
  assert.deepEqual(await written(FLAT), { m: "1" });
  await writer.unsafe(`begin; alter table flat alter m type int; ${`${FLAT};`.repeat(8)} rollback`);
  assert.deepEqual(await written(FLAT), { m: "1" });

  // What an older snapshot shows of the catalog does not outlive its transaction.
  await writer.unsafe("begin isolation level repeatable read; select 1");
  await db.sql`alter table flat add late numeric default 2`;
  await writer.unsafe(`${`${FLAT};`.repeat(8)} rollback`);
  assert.deepEqual(await written(FLAT), { m: "1", late: "2" });

  await written("insert into nested values (array[row(1)::pair])");
  await db.sql`alter type pair add attribute b bigint`;
  assert.deepEqual(await written("insert into nested values (array[row(1, 2)::pair])"), {
    p: [{ a: 1, b: "2" }],
  });

  await written("insert into parted values (1)");
  await db.sql`alter table parted add big bigint default 3`;
  assert.deepEqual(await written("insert into parted values (1)"), { n: 1, big: "3" });
}
