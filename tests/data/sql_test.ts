import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import fc from "fast-check";
import { statementsIn } from "../../data/sql/script.ts";
import { SEEDED, tempDirectory, waitFor } from "../support/mod.ts";
import { running, shareService } from "./setup.ts";

const t = shareService(`
  create table notes (id serial primary key, body text unique deferrable initially deferred);
  insert into notes (body) values ('kept');
  select lo_from_bytea(4242, 'kept');
  create function add_note() returns void language sql as $$ insert into notes (body) values ('f') $$;
  create function bump() returns int8 language sql as $$ select nextval('notes_id_seq') $$;
  create function unlink() returns int language sql as $$ select lo_unlink(4242) $$;
  create function unlock_and_add() returns void language plpgsql as $$ begin
    reset transaction_read_only; insert into notes values (99, 'u'); end $$;
  create procedure add_and_commit() language plpgsql as $$ begin
    commit; set transaction read write; insert into notes values (98, 'p'); commit; end $$;
  create table work (n int);
  
`);

const write = { write: true };
const work = async () => (await t.sql`delete from work returning n`).map(({ n }) => n);

Deno.test("each statement gives its own result, with every digit, and NULL apart from empty text", async () => {
  const script =
    `-- two; statements\nselect 9007199254740993 as a, 1.10 as a, null, '', ';' ;\n/* ; */ show jit`;
  const { results: [first, second], error } = await t.service.run(script);
  assert.equal(error, undefined);
  assert.deepEqual(first.rows, [["9007199254740993", "1.10", null, "", ";"]]);
  assert.deepEqual(first.columns.slice(0, 2), [
    { name: "a", type: "bigint", numeric: true },
    { name: "a", type: "numeric", numeric: true },
  ]);
  assert.deepEqual([script.slice(second.start, second.end), second.rows], ["show jit", [["off"]]]);
  assert.deepEqual((await t.service.run(" ; -- nothing")).results, []);
});

Deno.test("a script is split where its statements end, whatever they hold and however lines end", () => {
  const piece = fc.constantFrom(
    "'a;''b'",
    "E'\\';'",
    '"x;"',
    "$$;$$",
    "$é$ $$; $é$",
    "(;)",
    "/* ; /* ; */ */ 1",
    "-- ;\n1",
    "'😀\n;'",
  );
  const statement = fc.array(piece, { maxLength: 4 }).map((pieces) =>
    `select ${pieces.join(" ")};`
  );
  const between = fc.constantFrom("", " ", "\n", " -- c;\n", "/* select ; */", ";");
  fc.assert(
    fc.property(
      fc.array(fc.tuple(between, statement)),
      fc.constantFrom("\n", "\r\n", "\r"),
      (parts, end) => {
        const script = `\ufeff${parts.flat().join("")}select 1`.replaceAll("\n", end);
        const expected = [...parts.map(([, text]) => text.replaceAll("\n", end)), "select 1"];
        assert.deepEqual(statementsIn(script).map(({ text }) => text), expected);
      },
    ),
    SEEDED,
  );
});

Deno.test("an error has its place in the script, and the results before it", async () => {
  const script = "select '😀';\nselect '😀😀', nope from notes";
  for (const explain of [undefined, "plan"]) {
    const { results, error } = await t.service.run(script, { explain });
    assert.deepEqual([results.length, error.code, error.position], [
      1,
      "42703",
      script.indexOf("nope"),
    ]);
  }
  assert.equal((await t.service.run("select 'open")).error.code, "42601");
  assert.equal((await t.service.run("selec 1")).error.code, "42601");
  for (const text of ["\\dt", "select 1 \\gset", "copy notes to stdout", "copy notes from stdin"]) {
    assert.equal((await t.service.run(text, write)).error.code, "NOT_SUPPORTED", text);
  }
});

Deno.test("a read-only run writes nothing, whatever statements it holds", async () => {
  await using folder = await tempDirectory();
  await Deno.chmod(folder.path, 0o777);
  const file = `${folder.path}/written`;
  const insert = "insert into notes values (50, 'x')";
  const hidden = `with w as (${insert} returning 1) select * from w`;
  const state = async () => [
    ...await t.sql`select (select json_agg(n) from notes n) as notes, last_value,
      (select array_agg(lo_get(oid)::text) from pg_largeobject_metadata) as objects,
      (select count(*) from pg_class) as relations,
      (select reltuples from pg_class where relname = 'notes') as analyzed,
      (select count(*) from pg_prepared_xacts) as prepared from notes_id_seq`,
  ];
  const before = await state();
  const scripts = [
    insert,
    hidden,
    "select add_note()",
    "select * into made from notes",
    "select * from notes for update",
    "create temp table made ()",
    "truncate notes",
    "analyze notes",
    "vacuum notes",
    "checkpoint",
    "lock notes",
    ...[
      "commit",
      "rollback",
      "end",
      "abort",
      "commit and chain",
      "commit; begin",
      "COMMIT /* */ WORK",
      "savepoint s; rollback to s",
      "set transaction read write",
      "commit; set transaction read write",
      "rollback; begin read write",
      "start transaction read write",
      "set transaction_read_only = off",
      "reset transaction_read_only",
      "reset all",
      `set "transaction_read_only" to default`,
      "set default_transaction_read_only = off; commit",
      "set session characteristics as transaction read write; commit",
      "select set_config('transaction_read_only', 'off', true)",
      "select set_config('transaction_' || 'read_only', null, true)",
      "prepare transaction 'left'",
      "commit prepared 'left'",
      "discard all",
      "select 1 --\r; commit",
    ].flatMap((first) => [`${first}; ${hidden}; commit`, `${first}; select bump()`]),
    "select unlock_and_add(); commit",
    "call add_and_commit()",
    `do $$ begin commit; ${insert}; end $$`,
    `copy notes to '${file}'`,
    `copy notes to program 'cat > ${file}'`,
    `select lo_export(4242, '${file}')`,
    `explain analyze ${insert}`,
    "explain analyze create table made as select 1",
    "explain analyze select * into made from notes",
    `prepare p as ${insert}; execute p`,
    "select nextval('notes_id_seq')",
    "select setval('notes_id_seq', 9)",
    "select lo_unlink(4242)",
    "select lo_put(4242, 0, 'x')",
    'select pg_catalog."lo_create"(0)',
    "select (4242::oid).lo_unlink",
    'select U&"lo\\005funlink"(4242)',
    "select 1 --\r, lo_unlink(4242)",
    "select query_to_xml('select lo_unlink(4242)', true, true, '')",
    "select unlink(); commit",
    "select pg_notify('c', '')",
    "select pg_stat_reset()",
    "select pg_terminate_backend(0)",
    "select pg_create_physical_replication_slot('left')",
  ];
  const passed = [];
  for (const script of scripts) {
    const { error, committed } = await t.service.run(script);
    if (!/^(READ_ONLY|NOT_SUPPORTED|25006|0A000)$/.test(error?.code) || committed > 0) {
      passed.push([script, error]);
    }
  }
  assert.deepEqual(passed, []);
  assert.equal((await t.service.run(insert, { explain: "analyze" })).error.code, "READ_ONLY");
  assert.deepEqual(await state(), before);
  assert.equal(existsSync(file), false);
});

Deno.test("a read-only run may name what it may not call, and use settings, cursors and transactions", async () => {
  const { error, results } = await t.service.run(`begin isolation level repeatable read;
    set local work_mem = '8MB'; show transaction_isolation; declare c cursor for table notes; fetch c;
    select proname from pg_proc where proname = 'lo_unlink' /* pg_terminate_backend(1) */;
    commit; show transaction_isolation; show transaction_read_only; explain update notes set id = 1`);
  assert.equal(error, undefined);
  assert.deepEqual(results.flatMap(({ rows }) => rows.slice(0, 1)).slice(0, 5), [
    ["repeatable read"],
    ["1", "kept"],
    ["lo_unlink"],
    ["read committed"],
    ["on"],
  ]);
});

Deno.test("a run that writes is one transaction, unless it says otherwise", async () => {
  const outcome = async (script) => {
    const { committed, error } = await t.service.run(
      script.replace(/\+(\d)/g, "insert into work values ($1)"),
      write,
    );
    return [await work(), committed, error?.code];
  };
  assert.deepEqual(await outcome("+1; +2"), [[1, 2], 2, undefined]);
  assert.deepEqual(await outcome("+1; select 1 / 0"), [[], 0, "22012"]);
  assert.deepEqual(await outcome("begin; +1; commit; +2; select 1 / 0"), [[1], 3, "22012"]);
  assert.deepEqual(await outcome("begin; +1; rollback"), [[], 0, undefined]);
  assert.deepEqual(await outcome("begin; +1"), [[], 0, undefined]);
  assert.deepEqual(await outcome("begin read only; select; commit; +1"), [[1], 4, undefined]);
  assert.deepEqual(await outcome("+1; savepoint s; +2; rollback to s"), [[1], 4, undefined]);
  assert.deepEqual(await outcome("+1; insert into notes values (7, 'kept')"), [[], 0, "23505"]);
  assert.deepEqual(await outcome("+1; vacuum work"), [[], 0, "25001"]);
  const { results } = await t.service.run("set jit = on; commit; show jit", write);
  assert.deepEqual(results[2].rows, [["on"]]);
});

Deno.test("a statement that cannot be in a transaction runs by itself", async () => {
  const committing = "do $$ begin insert into work values (1); commit; raise notice 'done'; end $$";
  for (const script of ["vacuum work", "create index concurrently on work (n)", committing]) {
    const { error, committed, notices } = await t.service.run(script, write);
    assert.deepEqual([error, committed], [undefined, 1], script);
    assert.equal(notices.includes("NOTICE: done"), script === committing);
  }
  const { uncertain } = await t.service.run(committing.replace("notice", "exception"), write);
  assert.deepEqual([uncertain, await work()], [true, [1, 1]]);
});

Deno.test("a read stops at the row limit, and a write does all its work", async () => {
  const [endless] =
    (await t.service.run("select generate_series(1, 1e12::int8)", { limit: 3 })).results;
  assert.deepEqual([endless.rows, endless.truncated, endless.count], [
    [["1"], ["2"], ["3"]],
    true,
    null,
  ]);
  const [exact] = (await t.service.run("values (1), (2), (3)", { limit: 3 })).results;
  assert.deepEqual([exact.truncated, exact.count], [false, 3]);
  await t
    .sql`create function add_work(int) returns void language sql as 'insert into work values ($1)'`;
  const [all] =
    (await t.service.run("select add_work(generate_series(1, 50))", { ...write, limit: 3 }))
      .results;
  assert.deepEqual([all.rows.length, all.count, (await work()).length], [3, 50, 50]);
});

Deno.test("an answer has a bounded size, however large the values are", async () => {
  const [{ rows, truncated }] =
    (await t.service.run("select repeat('x', 150000) from generate_series(1, 200)")).results;
  assert.deepEqual([rows[0][0].start.length, rows.length < 120, truncated], [100_000, true, true]);
});

Deno.test("a plan is given for a write without running it, and an analyzed one is rolled back", async () => {
  const planOf = async (more) =>
    (await t.service.run("insert into work values (1); commit", more)).results[0].plan;
  assert.equal((await planOf({ explain: "plan" })).Plan["Node Type"], "ModifyTable");
  assert.equal((await planOf({ explain: "analyze", ...write })).Plan.Plans[0]["Actual Rows"], 1);
  assert.deepEqual(await work(), []);
  assert.equal(
    (await t.service.run("drop table work", { explain: "plan", ...write })).error.code,
    "NOT_SUPPORTED",
  );
});

Deno.test("with every connection for runs taken, one more is refused, and Data and GraphQL go on", async () => {
  const ids = ["a", "b", "c"];
  const runs = ids.map((id) => t.service.run("select pg_sleep(600) as busy", { id }));
  await waitFor(async () => (await running(t.sql, "as busy")).length === 3);
  assert.equal((await t.service.call("/sql", { sql: "select" })).body.code, "TOO_MANY_RUNS");
  assert.equal((await t.service.rows("notes")).rows.length, 1);
  assert.deepEqual((await t.service.ok("/graphql", { query: "{ notes { id } }" })).data, {
    notes: [{ id: 1 }],
  });
  for (const id of ids) await t.service.ok("/sql/cancel", { id });
  await Promise.all(runs);
});

Deno.test("a run is cancelled by its id, or when its client goes, and keeps nothing", async () => {
  const script = "insert into work values (1); select pg_sleep(600) as slow";
  const count = async () => (await running(t.sql, "as slow")).length;
  const named = t.service.run(script, { ...write, id: "slow" });
  await waitFor(count);
  assert.deepEqual(await t.service.ok("/sql/cancel", { id: "slow" }), { found: true });
  assert.deepEqual([(await named).error.code, await count()], ["CANCELLED", 0]);
  assert.deepEqual(await t.service.ok("/sql/cancel", { id: "slow" }), { found: false });

  const leaving = new AbortController();
  const left = assert.rejects(t.service.run(script, write, { signal: leaving.signal }));
  await waitFor(count);
  leaving.abort();
  await left;
  await waitFor(async () => await count() === 0);
  assert.deepEqual(await work(), []);
});

Deno.test("completion is given the tables, columns and functions", async () => {
  const { tables, functions, searchPath } = await t.service.ok("/sql/names");
  assert.deepEqual(tables.find(({ table }) => table === "notes").columns, [["id", "integer"], [
    "body",
    "text",
  ]]);
  assert.ok(functions.some(({ name }) => name === "bump"));
  assert.deepEqual(searchPath, ["pg_catalog", "public"]);
});
