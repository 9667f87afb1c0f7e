import assert from "node:assert/strict";
import { assertFails } from "../runtime/support.ts";
import { waitFor } from "../support/mod.ts";
import { shareService, startInbox, triggersOn } from "./support.ts";

const shared = shareService();
const NOTHING = "export const handler = () => {}";

/** Creates tables, and points the one function that most tests use at them. */
async function watch(setupSql, on, fields) {
  const inbox = startInbox();
  await shared.db.sql.unsafe(setupSql);
  await shared.s.deploy("watch", inbox.code, { on, ordered: false, ...fields });
  return inbox;
}

const changes = (events) => events.map(({ operation, old, new: now }) => [operation, old, now]);

Deno.test("a deploy that is refused names the cause, and leaves no function, trigger or queue", async () => {
  const { db, s } = shared;
  await db.sql.unsafe("create table kept (id int); create view seen as select 1 as id");
  await db.admin`create table foreign_owned (id int)`;
  for (
    const [entry, code, message] of [
      [{ table: "absent" }, "UNKNOWN_TABLE", /no table "absent"/],
      [{ table: "Kept" }, "UNKNOWN_TABLE", /no table "Kept"/],
      [{ table: "kept; drop table kept" }, "UNKNOWN_TABLE", /no table/],
      [{ table: "seen" }, "UNKNOWN_TABLE", /"seen" is a view/],
      [{ table: "howdah.queue_outbox" }, "UNKNOWN_TABLE", /internal/],
      [{ table: "pg_class" }, "UNKNOWN_TABLE", /internal/],
      [
        { table: "kept", columns: ["id", "ghost"] },
        "UNKNOWN_COLUMN",
        /public.kept has no column "ghost"/,
      ],
      [{ table: "kept", operations: ["insert"], columns: ["x"] }, "UNKNOWN_COLUMN", /column "x"/],
      [
        { table: "foreign_owned" },
        "TABLE_NOT_ALLOWED",
        /TRIGGER privilege on public.foreign_owned/,
      ],
    ]
  ) {
    assertFails(
      await s.tryDeploy("bad", NOTHING, { on: [{ table: "kept" }, entry] }),
      400,
      code,
      message,
    );
  }
  assertFails(await s.tryDeploy("bad", "}", { on: [{ table: "kept" }] }), 400, "INVALID_CODE", /./);
  assert.deepEqual((await s.get("/scripts")).scripts, []);
  assert.deepEqual(await triggersOn(db, "kept"), []);
  assert.equal((await db.sql`select to_regclass('howdah.queue_job') as job`)[0].job, null);
});

Deno.test("a committed change is an event whoever writes, and one that is rolled back is none", async () => {
  const { db } = shared;
  using inbox = await watch("create table notes (id serial primary key, body text)", [{
    table: "notes",
  }]);
  const writer = await db.addRole();
  await db.sql.unsafe(`grant all on notes, notes_id_seq to ${writer.name}`);
  await assert.rejects(writer.sql.unsafe("insert into notes values (9, 'no'); select 1 / 0"));
  await writer.sql.begin(async (sql) => {
    await sql`select set_config('request.jwt.claims', '{"sub": "ada"}', true)`;
    await sql`insert into notes (body) values ('a')`;
    assert.equal((await sql`select lastval()::int`)[0].lastval, 1);
    await sql.savepoint((sql) => sql.unsafe("insert into notes values (8, 'no'); select 1 / 0"))
      .catch(() => {});
  });
  await writer.sql.unsafe("set local request.jwt.claims = '{oops'; update notes set body = 'b'");
  await writer.sql`delete from notes`;

  const events = await inbox.events(3);
  assert.deepEqual(changes(events), [
    ["insert", null, { id: 1, body: "a" }],
    ["update", { id: 1, body: "a" }, { id: 1, body: "b" }],
    ["delete", { id: 1, body: "b" }, null],
  ]);
  assert.deepEqual(Object.keys(events[0]), [
    "id",
    "table",
    "operation",
    "old",
    "new",
    "claims",
    "at",
  ]);
  assert.deepEqual(events.map(({ claims }) => claims), [{ sub: "ada" }, null, null]);
  assert.ok(Math.abs(Date.parse(events[0].at) - inbox.calls[0].time) < 60_000);
  assert.partialDeepStrictEqual(inbox.calls[0], {
    event: "row",
    attempt: 1,
    data: { table: "notes" },
  });
});

Deno.test("bigint and numeric arrive as strings at any depth, whatever the writer's settings", async () => {
  using inbox = await watch(
    `create domain cents as bigint; create domain prices as numeric[];
    create type item as (amount cents, count int, parts numeric[]); create type mood as enum ('ok');
    create table typed (big bigint, exact numeric, nan numeric, cents cents, grid bigint[][],
      prices prices, lines item[], small int, real float8, mood mood, doc json, at timestamptz,
      span interval, bytes bytea, "__proto__" bigint, nothing bigint)`,
    [{ table: "typed" }],
    { ordered: true },
  );
  await shared.db.sql.unsafe(String.raw`
    set local timezone = 'Asia/Tokyo'; set local intervalstyle = 'iso_8601';
    set local bytea_output = 'escape'; set local extra_float_digits = -10;
    insert into typed values (9007199254740993, 1.10, 'NaN', 5, '{{1,null},{3,4}}', '{0.10}',
      array[(7, 2, '{1.50}')::item], 3, 0.123456789012, 'ok', '{"a": 1, "nul": "\u0000"}',
      '2030-01-02 03:04:05Z', '26 hours', '\x00ff', 1, null)`);
  const [event] = await inbox.events(1);
  assert.deepEqual(event.new, {
    big: "9007199254740993",
    exact: "1.10",
    nan: "NaN",
    cents: "5",
    grid: [["1", null], ["3", "4"]],
    prices: ["0.10"],
    lines: [{ amount: "7", count: 2, parts: ["1.50"] }],
    small: 3,
    real: 0.123456789012,
    mood: "ok",
    doc: { a: 1, nul: "\0" },
    at: "2030-01-02T03:04:05+00:00",
    span: "26:00:00",
    bytes: "\\x00ff",
    ["__proto__"]: "1",
    nothing: null,
  });
});

Deno.test("operations and columns choose the events, and entries that overlap make one", async () => {
  const table = String.raw`Odd $$ schema.it's "a" \u table`;
  const column = String.raw`it's \u $$`;
  const quoted = String.raw`"Odd $$ schema"."it's ""a"" \u table"`;
  using inbox = await watch(
    `create schema "Odd $$ schema"; create table ${quoted} (id int, "${column}" text, b text, c json)`,
    [
      { table, operations: ["update"], columns: [column] },
      { table, operations: ["update", "delete"], columns: [column, "b"] },
    ],
  );
  await shared.db.sql.unsafe(String.raw`
    insert into ${quoted} values (1, null, null, '"\u0000"');
    update ${quoted} set id = 2, b = b;
    update ${quoted} set id = 3, "${column}" = 'x', b = 'x';
    update ${quoted} set id = 4, c = '"\ud800"';
    update ${quoted} set id = 5, b = null;
    delete from ${quoted}`);
  const events = await inbox.events(3);
  assert.deepEqual(events.map((event) => [event.table, event.new?.id]), [
    [table, 3],
    [table, 5],
    [table, undefined],
  ]);
});

Deno.test("COPY, upserts, cascades and partitions make events, and TRUNCATE makes none", async () => {
  const { db } = shared;
  using inbox = await watch(
    `create table owners (id int primary key); insert into owners values (1);
    create table pets (id int primary key, owner int references owners on delete cascade)
      partition by range (id);
    create table pets_low partition of pets for values from (0) to (10)`,
    [{ table: "public.pets" }],
  );
  await db.admin`copy pets from program 'echo 1,1' csv`;
  await db.sql.unsafe(`
    create table pets_high (owner int, id int not null);
    alter table pets attach partition pets_high for values from (10) to (20);
    insert into pets_high values (null, 11);
    insert into pets values (1, 1), (2, null) on conflict (id) do update set owner = 1;
    update pets set id = 12 where id = 2;
    delete from owners;
    truncate pets;
    insert into pets values (3, null)`);
  const events = await inbox.events(8);
  assert.deepEqual(events.map((event) => `${event.operation} ${(event.new ?? event.old).id}`), [
    ...["insert 1", "insert 11", "update 1", "insert 2"],
    ...["delete 2", "insert 12", "delete 1", "insert 3"],
  ]);
  assert.deepEqual([...new Set(events.map(({ table }) => table))], ["public.pets"]);
});

Deno.test("migrations break no writer, and events follow a renamed table or column", async () => {
  const { db, s } = shared;
  using inbox = await watch(
    "create table cars (id int primary key, state text, size int, extra int)",
    [{ table: "cars", columns: ["state", "extra"] }],
    { ordered: true },
  );
  await db.sql.unsafe(`
    insert into cars values (1, 'a', 1);
    alter table cars drop extra, alter size type bigint, add colour text;
    alter table cars rename state to phase; alter table cars rename id to number;
    alter table cars rename to vehicles;
    update vehicles set colour = 'red';
    update vehicles set phase = 'b'`);
  assert.deepEqual((await inbox.events(2)).map((event) => [event.table, event.new]), [
    ["cars", { id: 1, state: "a", size: 1, extra: null }],
    ["cars", { number: 1, phase: "b", size: "1", colour: "red" }],
  ]);
  await waitFor(() => /has no column \\"state/.test(s.output()), "a warning");
  await db.sql.unsafe("update vehicles set colour = 'blue'; update vehicles set phase = 'c'");
  assert.equal((await inbox.events(3))[2].new.phase, "c");
  const { findings } = await s.get("/doctor");
  assert.partialDeepStrictEqual(findings.find(({ check }) => check === "jobs"), {
    status: "failure",
    message: 'watch: There is no table "cars": the table of that name is now public.vehicles.',
  });

  await db.sql.unsafe("drop table vehicles; create table cars (id int, state text, extra int)");
  await waitFor(async () => (await triggersOn(db, "cars")).length === 3, "new triggers");
  await db.sql`insert into cars values (7)`;
  assert.equal((await inbox.events(4))[3].new.id, 7);
});

Deno.test("a table that the role does not own needs only TRIGGER, also to lose its triggers", async () => {
  const { db, s } = shared;
  const other = await db.addRole();
  await db.admin.unsafe(`create schema theirs authorization ${other.name}`);
  await other.sql.unsafe(`create table theirs.t (id int) partition by list (id);
    grant usage on schema theirs to ${db.owner}; grant trigger on theirs.t to ${db.owner}`);
  using inbox = await watch("select", [{ table: "theirs.t" }]);
  await other.sql.unsafe(
    "create table theirs.p partition of theirs.t default; insert into theirs.t values (1)",
  );
  assert.deepEqual(changes(await inbox.events(1)), [["insert", null, { id: 1 }]]);
  await s.remove("watch");
  assert.deepEqual([await triggersOn(db, "theirs.t"), await triggersOn(db, "theirs.p")], [[], []]);
  assert.equal((await db.sql`select from pg_proc where proname like 'on_row_%'`).length, 0);
});

Deno.test("a locked table refuses a new trigger soon, and holds up neither a redeploy nor a delete", async () => {
  const { db, s } = shared;
  using inbox = await watch("create table busy (id int)", [{ table: "busy" }]);
  await db.sql.begin(async (sql) => {
    await sql`insert into busy values (1)`;
    const refused = await s.tryDeploy("late", NOTHING, { on: [{ table: "busy" }] });
    assertFails(refused, 409, "TABLE_LOCKED", /public.busy is locked/);
    await s.deploy("watch", `${inbox.code};`, { on: [{ table: "busy", columns: ["id"] }] });
    await s.remove("watch");
    await db.sql`insert into busy values (2)`;
  });
  const failed = await s.until("watch", "failed");
  assert.deepEqual(failed.map(({ error }) => error), ["There is no function watch."]);
  assert.equal((await s.json("GET", "/scripts/late")).status, 404);
  await waitFor(async () => (await triggersOn(db, "busy")).length === 0, "the triggers to go");
});

Deno.test("a rollback brings back the triggers of its version", async () => {
  const { db, s } = shared;
  using _inbox = await watch("create table before (id int); create table after (id int)", [
    { table: "before", operations: ["insert"] },
  ]);
  const counts =
    async () => [(await triggersOn(db, "before")).length, (await triggersOn(db, "after")).length];
  await s.deploy("watch", NOTHING, { on: [{ table: "after" }] });
  assert.deepEqual(await counts(), [0, 3]);
  await s.json("POST", "/scripts/watch/rollback", { version: 1 });
  assert.deepEqual(await counts(), [1, 0]);
  await s.deploy("watch", NOTHING, { on: null });
  assert.deepEqual(await counts(), [0, 0]);
});

Deno.test("a role with CREATEDB may turn events off, and an ordinary writer can neither silence nor forge one", async () => {
  const { db } = shared;
  using inbox = await watch(
    `create table mail (id int); create table audit (id int);
    create function audit() returns trigger language plpgsql security definer
      as 'begin insert into audit values (new.id); return null; end';
    create trigger audit after insert on mail for each row execute function audit();
    grant insert on mail to public`,
    [{ table: "mail", operations: ["insert"] }],
  );
  const [operator, writer] = [await db.addRole("createdb"), await db.addRole()];
  const silently = (id) => `set local howdah.row_events = off; insert into mail values (${id})`;
  await operator.sql.unsafe(silently(1));
  await assert.rejects(writer.sql.unsafe(silently(2)), /may not set howdah.row_events/);
  await db.admin.unsafe(`grant ${writer.name} to ${db.owner}`);
  await assert.rejects(
    db.sql.unsafe(`set local role ${writer.name}; ${silently(3)}`),
    /may not set/,
  );
  await writer.sql.unsafe("set local howdah.depth = 99; insert into mail values (4)");

  await db.sql.unsafe(`grant usage on schema howdah to ${writer.name}`);
  const [{ name }] = await db.sql`select tgfoid::regproc as name from pg_trigger
    where tgrelid = 'mail'::regclass and tgname <> 'audit'`;
  for (
    const forgery of [
      `create temp table t (id int); create trigger t after insert on t for each row execute function ${name}()`,
      "select howdah.add_to_outbox('watch', 'row', '{}', null)",
      "select howdah.add_keyed_job('watch', '{}', null, null)",
    ]
  ) await assert.rejects(writer.sql.unsafe(forgery), { code: "42501" });
  assert.deepEqual((await inbox.events(1)).map((event) => event.new.id), [4]);
  assert.deepEqual((await db.sql`select id from audit order by id`).map(({ id }) => id), [1, 4]);
});

Deno.test("a row too large to deliver is written, and its event fails with the cause", async () => {
  const { db, s } = shared;
  await db.sql`create table large (body text)`;
  await s.deploy("large", NOTHING, { on: [{ table: "large" }] });
  await db.sql`insert into large values (repeat('x', 7000000))`;
  assert.match((await s.until("large", "failed"))[0].error, /over the limit of 6291456 bytes/);
});
