import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { connect } from "../../postgres/mod.ts";
import {
  createMigration,
  migrate,
  readMigrations,
  readStatus,
  resolve,
} from "../../project/migrations/mod.ts";
import { createDatabase, startPgBouncer, waitFor } from "../support/mod.ts";
import { createFolder, recordingReporter, savedForms } from "./folder.ts";

const OWNER = `owner_${crypto.randomUUID().slice(0, 8)}`;
const OTHER = `${OWNER}_other`;
let database, parameters;

Deno.test.beforeAll(async () => {
  database = await createDatabase(`
    create role ${OWNER} login password 'p'; create role ${OTHER}; grant ${OTHER} to ${OWNER}`);
  await database.sql.unsafe(`alter database ${database.name} owner to ${OWNER}`);
  parameters = { ...database.parameters, user: OWNER, password: "p" };
});

Deno.test.afterAll(() => database[Symbol.asyncDispose]());

/** A folder with these migrations, and an empty database whose owner is no superuser. */
async function setUp(files) {
  await database.sql.unsafe(`
    drop schema if exists howdah_project, public, shop cascade;
    create schema public authorization ${OWNER}`);
  const folder = await createFolder();
  const write = (files) =>
    folder.write(
      Object.fromEntries(Object.entries(files).map(([name, text]) => [`migrations/${name}`, text])),
    );
  await write(files);
  const reporter = recordingReporter();
  const using = (action) => async (target, ...rest) =>
    action(
      { database: parameters, reporter, ...target },
      await readMigrations(folder.path),
      ...rest,
    );
  const states = async () => (await using(readStatus)()).map(({ state }) => state);
  const { lines } = reporter;
  return { ...folder, write, lines, states, migrate: using(migrate), resolve: using(resolve) };
}

const column = async (query) => (await database.sql.unsafe(query).values()).map(([value]) => value);
const tables = () =>
  column("select tablename from pg_tables where schemaname = 'public' order by 1");
const indexes = () =>
  column(`select indexrelid::regclass || ' ' || indisvalid from pg_index
    where indrelid = 'item'::regclass order by 1`);

/** The id of the backend that waits for a lock in a statement with these words. */
function blockedAt(words) {
  return waitFor(async () =>
    (await database.sql`
      select pid from pg_stat_activity where datname = current_database()
        and wait_event_type = 'Lock' and position(${words} in query) > 0`)[0]?.pid
  );
}

/** Holds a transaction open after `statement`, until it is released. */
async function hold(statement) {
  const session = await database.sql.reserve();
  await session.unsafe(`begin; ${statement}`);
  return () => session.unsafe("rollback").finally(() => session.release());
}

Deno.test("each file is applied once, in the order of its number", async () => {
  await using project = await setUp({
    "10_more.SQL": "insert into log values ('ten')",
    "9_start.sql": "create table log (word text);\ninsert into log values ('nine; é');\n",
    "README.md": "Not SQL",
    ".9_start.sql.swp": "",
  });
  assert.deepEqual(await project.states(), ["pending", "pending"]);
  assert.deepEqual(await column("select to_regnamespace('howdah_project')::text"), [null]);
  assert.deepEqual([await project.migrate(), await project.migrate()], [2, 0]);
  assert.deepEqual(await column("select word from log"), ["nine; é", "ten"]);
  assert.deepEqual(await tables(), ["log"]);
  assert.deepEqual(await project.states(), ["applied", "applied"]);
});

Deno.test("a file that fails leaves nothing, and the error has its line", async () => {
  await using project = await setUp({});
  for (
    const [statement, expected] of [
      [
        "select '😀😀😀😀😀😀😀😀',\n  nope;",
        /^migrations\/1_a.sql:4: column "nope" does not exist\. Nothing/,
      ],
      ["\ninsert into a values (1), (1);", /:4: duplicate key.*Key \(id\)=\(1\) already exists/],
      ["create index concurrently on a (id);", /:3: .*Make "-- no transaction" the first line/],
      ["begin; commit;\nselect 1;", /:3: this COMMIT would end the file's transaction early/],
      ["do $$ begin commit; end $$;", /:3: invalid transaction termination/],
      ["/* why */ ROLLBACK;", /:3: a transaction in this file may end only with a plain COMMIT/],
      ["begin;\nselect 1;", /:3: this BEGIN has no COMMIT/],
      ["\nselect 'open;\nselect 1;", /:4: a quote, .* is never closed/],
      ["/* open\nselect 1;", /:3: a quote, comment, .* is never closed/],
      ["\\i other.sql", /:3: \\i is a command of psql/],
    ]
  ) {
    await project.write({
      "1_a.sql": `-- One\ncreate table a (id int primary key);\n${statement}`,
    });
    await assert.rejects(project.migrate(), { message: expected });
    assert.deepEqual(await tables(), []);
  }
});

Deno.test("a file may have its own transaction, role, search path and rows, and none reaches the next", async () => {
  await using project = await setUp({
    "1_own.sql": `\\restrict key
      set statement_timeout = 0;
      BEGIN ISOLATION LEVEL SERIALIZABLE;
      create schema shop authorization ${OTHER};
      set role ${OTHER};
      set search_path = shop;
      create table item (name text, isolation text default current_setting('transaction_isolation'));
      savepoint before; drop table item; rollback to before;
      COPY item (name) FROM stdin;\ncommit;\n\\.
      COMMIT;`,
    "2_next.sql": "create table next as select current_user::text as who",
  });
  await project.migrate();
  assert.deepEqual(await column("select name || isolation from shop.item"), [
    "commit;serializable",
  ]);
  assert.deepEqual(await column("select tableowner from pg_tables where tablename = 'item'"), [
    OTHER,
  ]);
  assert.deepEqual(await column("select who from public.next"), [OWNER]);
});

Deno.test("a changed, missing, renamed, late or twice numbered file stops everything", async () => {
  const first = "create table a ();\n";
  await using project = await setUp({ "02_a.sql": first });
  await project.migrate();
  await project.write({ "05_b.sql": "create table b ()" });
  for (
    const [change, undo, expected] of [
      [{ "02_a.sql": "create table A ()" }, { "02_a.sql": first }, /02_a.sql has changed since/],
      [{ "02_a.sql": null }, { "02_a.sql": first }, /02_a.sql has been applied, and is missing/],
      [
        { "02_a.sql": null, "02_z.sql": first },
        { "02_a.sql": first, "02_z.sql": null },
        /is missing: give 02_z.sql that name again/,
      ],
      [{ "01_c.sql": "select" }, { "01_c.sql": null }, /01_c.sql is new.* a number above 2\./],
      [{ "5_c.sql": "select" }, { "5_c.sql": null }, /05_b.sql and 5_c.sql have the same number/],
      [{ "c.sql": "select" }, { "c.sql": null }, /c.sql must have a name such as/],
      [{ "06_c.sql.txt": "select" }, { "06_c.sql.txt": null }, /06_c.sql.txt must have a name/],
    ]
  ) {
    await project.write(change);
    await assert.rejects(project.migrate(), { message: expected });
    await project.write(undo);
  }
  assert.deepEqual(await tables(), ["a"]);
});

Deno.test("a file is the same however it was saved, or the error names its encoding", async () => {
  const text = "-- no transaction\ncreate table a as select 'é\nü' as text;\nvacuum a;\n";
  await using project = await setUp({ "1_a.sql": savedForms(text)["UTF-16LE"] });
  await project.migrate();
  assert.deepEqual(await column("select text from a"), ["é\nü"]);
  for (const form of [text, text.trim(), ...Object.values(savedForms(text))]) {
    await project.write({ "1_a.sql": form });
    assert.deepEqual(await project.states(), ["applied"]);
  }
  for (const form of [Buffer.from(text, "latin1"), Buffer.from("select 1", "utf16le")]) {
    await project.write({ "1_a.sql": form });
    await assert.rejects(project.states(), { message: /^migrations\/1_a.sql .*save it as UTF-8/ });
  }
});

Deno.test("a new file gets the next number, and is left alone until it has a statement", async () => {
  await using project = await setUp({ "0009_a.sql": "select" });
  assert.equal(
    await createMigration(project.path, "Add ../Orders"),
    "migrations/0010_add_orders.sql",
  );
  await project.migrate();
  assert.deepEqual(await project.states(), ["applied", "empty"]);
  await project.write({ "0010_add_orders.sql": "create table orders ()" });
  assert.equal(await project.migrate(), 1);
});

const ITEMS =
  "create table item (id int); insert into item values (1), (1); create table log (n int)";
const indexing = (statement) =>
  `-- no transaction\ninsert into log values (1);\n${statement};\ninsert into log values (2);`;

Deno.test("a file without a transaction goes on where it failed, and leaves no invalid index", async () => {
  const text = indexing(
    "set lock_timeout = '1min';\ncreate unique index concurrently on item (id)",
  );
  await using project = await setUp({ "1_a.sql": ITEMS, "2_b.sql": text });
  await assert.rejects(project.migrate(), {
    message: /2_b.sql:4: could not create unique index.*stay applied/,
  });
  assert.deepEqual([await project.states(), await indexes()], [["applied", "unfinished"], []]);

  await project.write({ "2_b.sql": text.replace("(1)", "(3)") });
  await assert.rejects(project.migrate(), { message: /partly applied, and that part has changed/ });
  await project.write({
    "2_b.sql": text.replace("unique ", "").replace(
      "(2)",
      "(length(current_setting('lock_timeout')))",
    ),
  });
  await project.migrate();
  assert.match(project.lines.join("\n"), /2_b.sql is partly applied: going on at line 4/);
  assert.deepEqual(await column("select n from log"), [1, "1min".length]);
  assert.deepEqual(await indexes(), ["item_id_idx true"]);
});

for (const ending of ["goes on", "is ended"]) {
  Deno.test(`an index build that is cut off, and whose backend ${ending}, is reported and built once`, async () => {
    await using project = await setUp({ "1_a.sql": ITEMS });
    await project.migrate();
    const name = ending === "goes on" ? "" : '"By id"';
    await project.write({ "2_b.sql": indexing(`create index concurrently ${name} on item (id)`) });
    const release = await hold("insert into item values (2)");
    const kill = new AbortController();
    const killed = assert.rejects(project.migrate({ signal: kill.signal }));
    const pid = await blockedAt("howdah migrate */ create index");
    kill.abort();
    await killed;
    if (ending === "is ended") await database.sql`select pg_terminate_backend(${pid})`;
    const next = project.migrate();
    if (ending === "goes on") {
      await waitFor(() => project.lines.some((line) => /^Waiting/.test(line)));
    }
    await release();
    await next;
    const outcome = ending === "goes on" ? "took effect and is not repeated" : "is to run again";
    assert.match(
      project.lines.join("\n"),
      new RegExp(`2_b.sql:3: an earlier run was cut off.*${outcome}`),
    );
    assert.deepEqual(await column("select n from log"), [1, 2]);
    assert.deepEqual(await indexes(), [`${name || "item_id_idx"} true`]);
  });
}

Deno.test("a procedure that was cut off between its commits waits for the user's word", async () => {
  await using project = await setUp({ "1_a.sql": ITEMS });
  await project.migrate();
  const body = "do $$ begin insert into log values (7); commit; delete from item; end $$";
  await project.write({ "2_b.sql": indexing(body) });
  const release = await hold("lock item");
  const killed = assert.rejects(project.migrate(), { message: /connection was lost while .*2_b/ });
  await database.sql`select pg_terminate_backend(${await blockedAt("howdah migrate */ do")})`;
  await killed;
  await release();
  await assert.rejects(project.migrate(), {
    message: /2_b.sql:3: .*may be half applied.*resolve done/,
  });
  await project.resolve({}, true);
  await project.migrate();
  assert.deepEqual(await column("select n from log"), [1, 7, 2]);
  await assert.rejects(project.resolve({}, true), { message: /nothing to resolve/ });
});

Deno.test("several runs at once apply each file once, also through a pooler", async () => {
  await using pooler = await startPgBouncer(parameters, { poolSize: 2 });
  for (const route of [parameters, pooler.parameters]) {
    await using project = await setUp({
      "1_a.sql": ITEMS,
      "2_b.sql": indexing("create index concurrently on item (id)"),
      "3_c.sql": "insert into log values (3)",
    });
    const counts = await Promise.all([1, 2, 3].map(() => project.migrate({ database: route })));
    assert.equal(counts.reduce((sum, count) => sum + count), 3);
    assert.deepEqual(await column("select n from log"), [1, 2, 3]);
    assert.deepEqual(await indexes(), ["item_id_idx true"]);
  }
});

Deno.test("through a pooler's only connection, nothing that a file sets is left behind", async () => {
  await using pooler = await startPgBouncer(parameters, { poolSize: 1 });
  await using project = await setUp({
    "1_a.sql": `create temp table scratch (); set work_mem = '77MB'; set role ${OTHER}`,
  });
  await project.migrate({ database: pooler.parameters });
  await using next = connect(pooler.parameters, { max: 1, prepare: false });
  const [left] = await next`
    select current_user::text, current_setting('work_mem'), to_regclass('scratch')::text`.values();
  assert.deepEqual(left, [OWNER, "4MB", null]);
});

Deno.test("behind a pooler, a SET that could not last is refused before the file begins", async () => {
  await using pooler = await startPgBouncer(parameters);
  await using project = await setUp({
    "1_a.sql": "-- no transaction\ncreate table a ();\nset lock_timeout = 1;\nvacuum a;",
  });
  await assert.rejects(project.migrate({ database: pooler.parameters }), {
    message: /1_a.sql:3: a SET .* does not last behind a pooler/,
  });
  assert.deepEqual(await tables(), []);
});

Deno.test("another tool's down migration is refused, as a part and as a file", async () => {
  const up = "create table if not exists users ();\n";
  const marks = ["-- migrate:down", "-- +goose Down", "-- +migrate Down notransaction"];
  for (const mark of [...marks, "---- create above / drop below ----"]) {
    await using folder = await createFolder({
      "migrations/1_a.sql": `${up}${mark}\ndrop table users`,
    });
    await assert.rejects(readMigrations(folder.path), { message: /1_a.sql:2: .* down migration/ });
  }
  await using folder = await createFolder({ "migrations/1_cool_down.up.sql": `-- Down\n${up}` });
  assert.equal((await readMigrations(folder.path)).length, 1);
  await folder.write({ "migrations/1_cool_down.down.sql": "drop table users" });
  await assert.rejects(readMigrations(folder.path), {
    message: /down.down.sql: .* down migration/,
  });
});
