import assert from "node:assert/strict";
import { buildClientSchema, buildSchema, getIntrospectionQuery, printSchema } from "graphql";
import { createLogger } from "../../foundation/log.ts";
import { NameStore } from "../../graphql/name_store.ts";
import { formatConnectionUrl, openState } from "../../postgres/mod.ts";
import {
  createDatabase,
  runCommand,
  slowTest,
  startCluster,
  startService,
  waitFor,
} from "../support/mod.ts";
import { clientOf, sharedApi, uniqueRole } from "./support.ts";

const api = sharedApi("", { GRAPHQL_SCHEMA_POLL_MS: "3600000" });

const BLOOD =
  `create type blood as enum ('B-'); create table donor (id serial primary key, type blood);`;
const ADD_POSITIVE = "alter type blood add value 'B+' before 'B-'";
const fee = (type) =>
  `create function fee(n ${type}) returns text stable language sql as $$ select '${type}' $$;`;

async function migrate(...statements) {
  for (const statement of statements) await api.sql.unsafe(statement);
  await api.reload();
}

/** The label that `client` stores when it writes this enum value. */
async function stores(value, client = api, sql = api.sql) {
  const { createDonor } = await client.data(
    `mutation { createDonor(input: {type: ${value}}) { id } }`,
  );
  return (await sql`select type::text from donor where id = ${createDonor.id}`)[0].type;
}

async function members(type, client = api) {
  const { __type } = await client.data(`{ __type(name: "${type}") {
    fields { name description } enumValues { name description } } }`);
  return __type.fields ?? __type.enumValues;
}
const namesOf = async (type, client) => (await members(type, client)).map(({ name }) => name);

Deno.test("an enum value keeps its label when a look-alike comes, and is not handed on", async () => {
  await api.use(BLOOD);
  await migrate(ADD_POSITIVE);
  const [positive, negative] = await members("blood");
  assert.deepEqual([negative, positive.description], [{ name: "B_", description: "B-" }, "B+"]);
  assert.deepEqual([await stores("B_"), await stores(positive.name)], ["B-", "B+"]);
  assert.match(api.service.output(), /name B_ has been served for B-, so the label .*B\+/);

  await migrate("alter type blood rename to blood_group");
  assert.equal(await stores("B_"), "B-");
  await migrate(`create type abo as enum ('B+', 'B-', 'O');
    alter table donor alter type type abo using type::text::abo`);
  assert.deepEqual([await stores("B_"), await stores(positive.name)], ["B-", "B+"]);
  await migrate("alter type abo rename value 'B-' to 'B?'");
  assert.ok(!(await namesOf("abo")).includes("B_"));
});

Deno.test("@label names a label, also with a name whose holder has gone", async () => {
  await api.use(`${BLOOD} create type odd as enum ('it''s', 'a b', 'x');
    comment on type odd is E'Odd.\n@label ''it''''s'' ITS\r\n@LABEL x true @label ''nope'' N';
    alter table donor add odd odd;`);
  assert.deepEqual(await namesOf("odd"), ["ITS", "a_b", "_true"]);
  assert.match(api.service.output(), /@label on public.odd names no label.*nope/);
  await migrate(ADD_POSITIVE, "comment on type blood is '@label ''B+'' B_POSITIVE'");
  assert.deepEqual([await stores("B_"), await stores("B_POSITIVE")], ["B-", "B+"]);
  await migrate("comment on type blood is '@label ''B+'' B_'");
  assert.equal(await stores("B_"), "B-");
  await migrate("comment on type blood is ''", "alter type blood rename value 'B-' to 'B−'");
  await migrate("comment on type blood is '@label ''B−'' B_'");
  assert.equal(await stores("B_"), "B−");
});

Deno.test("a function keeps its name from a new overload, until a tag hands it over", async () => {
  await api.use(fee("int"));
  await migrate(fee("bigint"));
  assert.deepEqual(await api.data("{ fee(n: 1) }"), { fee: "int" });
  const [suffixed] = (await namesOf("Query")).filter((name) => name !== "fee");
  await migrate("drop function fee(int)");
  assert.deepEqual(await namesOf("Query"), [suffixed]);
  await migrate("comment on function fee is '@name fee'");
  assert.deepEqual(await api.data("{ fee(n: 1) }"), { fee: "bigint" });
});

Deno.test("a function stays itself when it gains a default parameter, or its type is renamed", async () => {
  const find = (parameters) =>
    `create function find(${parameters}) returns table (n int) stable language sql as 'select 1';`;
  await api.use(`create type mood as enum ('a'); ${find("m mood")}`);
  await migrate(`drop function find; ${find("m mood, top int default 5")}`);
  await migrate("alter type mood rename to humour");
  assert.deepEqual(await api.data("{ find(m: a) { __typename } }"), {
    find: [{ __typename: "find_Row" }],
  });
});

Deno.test("a relation keeps its name through a second key, a column of its name, and renames", async () => {
  await api.use(`create table author (id int primary key); insert into author values (1), (2);
    create table book (id int primary key, writer_id int references author);
    insert into book values (7, 1);`);
  const query = "{ book { author { id } } author(id: 1) { books { id } } }";
  const expected = { book: [{ author: { id: 1 } }], author: [{ books: [{ id: 7 }] }] };
  for (
    const ddl of [
      "alter table book add author_id int default 2 references author",
      "alter table book add author text",
      "alter table author add books int",
      "alter table book rename writer_id to by_id",
      "alter table author rename to person; comment on table person is '@name author'",
      "alter table person rename to author; comment on table author is null",
    ]
  ) {
    await migrate(ddl);
    assert.deepEqual(await api.data(query), expected, ddl);
  }
  await migrate("alter table book drop by_id");
  assert.ok(!(await namesOf("book")).includes("author"));
  assert.ok(!(await namesOf("author")).includes("books"));
});

Deno.test("filters, flat arguments, nested writes and derived names keep their meaning", async () => {
  await api.use(
    `create table users (id int primary key, price int, "or" int, size_gt int, size int);
    insert into users values (1, 5, 6, 7, 8); create table note (id int, user_id int references users);`,
  );
  await migrate(`alter table users add price_gt int default 0, add or_ int default 0, drop size_gt;
    alter table note add users_create int;
    create table "user" (id int); create table "usersAggregate" (id int); create table "users_Filter" (id int);`);
  assert.deepEqual(await api.ids("users(price_gt: 4, where: {or_: {eq: 6}})"), [1]);
  assert.equal(await api.code("{ users(size_gt: 7) { id } }"), "GRAPHQL_VALIDATION_FAILED");
  await api.data(`mutation { createUser(input: {id: 2}) { id }
    createNoteWithRelations(input: {users_create: {id: 3}}) { id } }`);
  const count = "query ($where: users_Filter) { usersAggregate(where: $where) { count } }";
  assert.deepEqual(await api.data(count), { usersAggregate: { count: 3 } });
});

Deno.test("a table that is renamed to its singular keeps the mutations that had that spelling", async () => {
  const tag = "comment on table users is '@name user'";
  for (const ddl of ['alter table users rename to "user"', tag]) {
    await api.use("create table users (id int primary key)");
    await migrate(ddl);
    await api.data("mutation { createUser(input: {id: 1}) { id } }");
    assert.deepEqual(await api.ids("user"), [1]);
  }
});

slowTest(
  "replicas that see a change at once, a restart and the schema command all agree",
  async () => {
    await api.use(`${BLOOD} ${fee("int")}`);
    const env = { DATABASE_URL: api.database.url };
    const sdl = async (service) =>
      printSchema(buildClientSchema(
        await clientOf(service).data(getIntrospectionQuery({ inputValueDeprecation: true })),
      ));
    {
      await using replica = await startService(env);
      await api.sql.unsafe(`${ADD_POSITIVE}; ${fee("bigint")}`);
      await Promise.all([api.reload(), replica.json("POST", "/graphql/reload")]);
      assert.equal(await sdl(replica), await sdl(api.service));
    }
    await api.sql`alter type blood add value 'B!' before 'B+'`;
    const { stdout } = await runCommand(["schema"], { env });
    await using restarted = await startService(env);
    const values = buildSchema(stdout).getType("blood").getValues();
    assert.deepEqual(
      values.map(({ name, description }) => ({ name, description })),
      await members("blood", clientOf(restarted)),
    );
    assert.equal(await stores("B_", clientOf(restarted)), "B-");
  },
);

Deno.test("of two replicas that store names at once, the second must start over", async () => {
  const log = createLogger({ write() {} });
  const state = openState(api.database.parameters, { log });
  await using _ = { [Symbol.asyncDispose]: state.close };
  const [first, second] = [1, 2].map(() => new NameStore(state, "other", log));
  for (const name of ["B_", "C_"]) {
    for (const store of [first, second]) await store.load();
    assert.equal(await first.save({ ...first.holders, [name]: { [name]: "minus" } }), true);
    assert.equal(await second.save({ ...second.holders, [name]: { [name]: "plus" } }), false);
    await second.load();
    assert.deepEqual(second.holders[name], { [name]: "minus" });
  }
  await api.sql`delete from howdah.graphql_names where first_schema = 'other'`;
});

Deno.test("a name that is taken out of the state by hand is free again", async () => {
  await api.use(fee("int"));
  await migrate(`drop function fee; ${fee("bigint")}`);
  assert.equal(await api.code("{ fee(n: 1) }"), "GRAPHQL_VALIDATION_FAILED");
  await migrate(`update howdah.graphql_names
    set holders = holders::jsonb #- '{Query,fee}', generation = generation + 1`);
  assert.deepEqual(await api.data("{ fee(n: 1) }"), { fee: "bigint" });
});

slowTest("a standby serves the names that its primary has stored", async () => {
  // The embedded PostgreSQL has no pg_basebackup.
  await using primary = await startCluster({ binaries: "installed" });
  await using database = await createDatabase(BLOOD, { cluster: primary });
  await (await startService({ DATABASE_URL: database.url }))[Symbol.asyncDispose]();
  await database.sql.unsafe(ADD_POSITIVE);
  await using standby = await startCluster({ standbyOf: primary });
  await using service = await startService({
    DATABASE_URL: formatConnectionUrl({ ...standby.parameters, dbname: database.name }),
  });
  const [, negative] = await members("blood", clientOf(service));
  assert.deepEqual(negative, { name: "B_", description: "B-" });
});

Deno.test("a running service puts back the names that an older dump lacks", async () => {
  await api.use("create table donor (id serial primary key)");
  const [{ older }] = await api.sql`select holders::text as older from howdah.graphql_names`;
  await migrate("create type blood as enum ('B-'); alter table donor add type blood");
  await api.sql`update howdah.graphql_names set holders = ${older}::text::json`;
  await migrate(ADD_POSITIVE);
  assert.equal(await stores("B_"), "B-");
  const [{ holders }] = await api.sql`select holders from howdah.graphql_names`;
  assert.equal(holders["values of blood"].B_, "B-");
});

Deno.test("a role that cannot keep state remembers names in the process, and warns", async () => {
  const role = uniqueRole("plain");
  await using database = await createDatabase(`${BLOOD} create role ${role} login password 'x';
    grant all on donor, donor_id_seq to ${role};`);
  await using service = await startService({
    DATABASE_URL: formatConnectionUrl({ ...database.parameters, user: role, password: "x" }),
  });
  await database.sql.unsafe(ADD_POSITIVE);
  await waitFor(async () => (await namesOf("blood", clientOf(service))).length === 2);
  assert.equal(await stores("B_", clientOf(service), database.sql), "B-");
  assert.equal(service.output().match(/remembered only until a restart/g).length, 1);
});

slowTest(
  "while a separate state database is down at the start, a contested name is not served",
  async () => {
    await using cluster = await startCluster();
    await using database = await createDatabase(BLOOD);
    const env = {
      DATABASE_URL: database.url,
      STATE_DATABASE_URL: cluster.url,
      GRAPHQL_SCHEMA_POLL_MS: "100",
    };
    await (await startService(env))[Symbol.asyncDispose]();
    await database.sql.unsafe(ADD_POSITIVE);
    assert.match((await runCommand(["schema"], { env })).stdout, /"""B-"""\n {2}B_\n/);
    await cluster.stop();
    await using service = await startService(env);
    const client = clientOf(service);
    assert.ok(!(await namesOf("blood", client)).includes("B_"));
    assert.match(service.output(), /stored GraphQL names cannot be read/);
    await cluster.start();
    await waitFor(async () => (await namesOf("blood", client)).includes("B_"), "the stored names");
    assert.equal(await stores("B_", client, database.sql), "B-");
  },
);

Deno.test("a name that has lost characters has the original in its description", async () => {
  await api.use(`create type "a-e" as enum ('x'); create type "a-c" as ("a-f" int);
    create table "a-t" ("zip code" int constraint "a-k" primary key, e "a-e", c "a-c");
    comment on column "a-t"."zip code" is 'Five digits.';
    create function "a-q"("a-p" int) returns int stable language sql as 'select 1';`);
  const schema = buildClientSchema(await api.data(getIntrospectionQuery()));
  const field = (type, name) => schema.getType(type).getFields()[name];
  assert.deepEqual(
    [
      ...["a_e", "a_c", "a_t"].map((name) => schema.getType(name)),
      field("a_c", "a_f"),
      field("a_t", "zip_code"),
      field("Query", "a_q"),
      field("Query", "a_q").args[0],
      schema.getType("a_t_Constraint").getValue("a_k"),
    ].map(({ description }) => description.split("\n\n").at(-1)),
    ["a-e", "a-c", "a-t", "a-f", "zip code", "a-q", "a-p", "a-k"],
  );
  assert.equal(field("a_t", "zip_code").description, "Five digits.\n\nzip code");
});
