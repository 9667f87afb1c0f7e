import assert from "node:assert/strict";
import { Watcher } from "../../graphql/live/watcher.ts";
import { createDatabase, startCluster, startService, waitFor } from "../support/mod.ts";
import { checks, gather, readsOf, ROLES, SELECTIONS, urlAs, USERS, WORLD } from "./live_world.ts";
import { bearer, clientOf, JWT_SECRET } from "./support.ts";

const held = new AsyncDisposableStack();
let database, sql, service;
const start = (user, env) =>
  startService({
    DATABASE_URL: urlAs(user, database.parameters),
    JWT_SECRET,
    GRAPHQL_RATE_LIMIT: "0",
    GRAPHQL_SCHEMA_POLL_MS: "0",
    ...env,
  });

// On a cluster that others write to, something would always have been committed.
Deno.test.beforeAll(async () => {
  const cluster = held.use(await startCluster({ config: { autovacuum: "off" } }));
  await cluster.sql.unsafe(ROLES);
  ({ sql } = database = held.use(await createDatabase(WORLD, { cluster })));
  service = held.use(
    await start("keeper", { GRAPHQL_LIVE_POLL_MS: "40", GRAPHQL_MAX_TOTAL_ROWS: "10000" }),
  );
});
Deno.test.afterAll(() => held.disposeAsync());

/** Waits for three polls in which nothing is read, with `work` before each look. */
function restsDuring(work) {
  return waitFor(async () => {
    const before = await readsOf(service);
    for (let look = 0; look < 12; look++) {
      await work();
      await checks(service, 1);
    }
    return await readsOf(service) === before;
  }, "the live queries to rest");
}

async function define(script) {
  await sql.begin((sql) => sql.unsafe(`set local role keeper; ${script}`));
  assert.equal((await service.json("POST", "/graphql/reload")).status, 200);
}

Deno.test("nothing is read while nothing is committed, or only other tables change", async () => {
  const { diary, worth, gauge, tally } = SELECTIONS;
  await using crowd = await gather(service, [diary, worth, gauge, tally]);
  await crowd.agree("at first");
  await restsDuring(() => {});
  await restsDuring(() => sql`insert into noise (level) values (1)`);
  // Those who are read again while others write must come to rest as well.
  const timer = setInterval(() => sql`insert into noise (level) values (1)`.execute(), 3);
  try {
    await sql`update diary set body = body + 1`;
    await crowd.agree("after a write");
    await restsDuring(() => {});
  } finally {
    clearInterval(timer);
  }
});

Deno.test("a write through any replica wakes just those whom its triggers and foreign keys reach", async () => {
  await sql`insert into diary values (500, 'u0'), (501, 'u0')`;
  await sql`insert into tag (diary_id) values (500), (501)`;
  // It never polls, and cannot scan a table to see whether it has changed.
  await using deaf = await start("doorman", { GRAPHQL_LIVE_POLL_MS: "3600000" });
  await using crowd = await gather(deaf, [SELECTIONS.gauge, "tagAggregate { count }"]);
  await crowd.agree("at first");
  await waitFor(async () =>
    (await sql`select from pg_stat_activity
      where usename = 'doorman' and state = 'idle' and query like 'listen%graphql%'`).length
  );
  for (const [writer, id] of [[deaf, 500], [service, 501]]) {
    const { data } = clientOf(writer, await bearer({ role: "person", sub: "u0", device: 2 }));
    for (const field of ["createBell(input: {level: 7})", `deleteDiary(input: {id: ${id}})`]) {
      const before = await readsOf(deaf);
      await data("mutation { createNoise(input: {level: 1}) { id } }");
      await data(`mutation { ${field} { id } }`);
      await crowd.agree(field);
      assert.equal(await readsOf(deaf) - before, USERS.length, field);
    }
  }
});

Deno.test("a result follows the clock and the server's state, however a query comes to read them", async () => {
  const bodies = {
    keyword: "language sql as 'select current_timestamp::text'",
    stored: "language sql return localtimestamp::text",
    cast: "language sql return 'now'::text::timestamptz::text",
    array: "language sql return ('{now}'::text::timestamptz[])::text",
    nested: `language plpgsql as 'begin return "hidden" . "STAMP"(); end'`,
    fallback: "language sql as 'select hidden.given()'",
    attribute: "language sql as 'select b.stamped from board b limit 1'",
    chance: "language sql as 'select random()::text'",
    system: "language sql as 'select max(query_start)::text from pg_stat_activity'",
  };
  await define(`
    create function hidden."STAMP"() returns text language sql as 'select clock_timestamp()::text';
    create function hidden.given(t timestamptz = now()) returns text stable language sql as 'select t::text';
    create function stamped(board) returns text stable language sql as 'select timeofday()';
    ${
    Object.entries(bodies).map(([name, body]) => `
      create function hidden.by_${name}() returns text stable security definer ${body};
      create view by_${name} as select hidden.by_${name}() as value;
      grant select on by_${name} to person;`).join("")
  }`);
  await using crowd = await gather(
    service,
    Object.keys(bodies).map((name) => `by_${name} { value }`),
  );
  for (const [at, name] of Object.keys(bodies).entries()) {
    const { results } = crowd.people[0].watches[at];
    await waitFor(() => results.filter(({ data }) => data).length >= 8, name, 15_000);
  }
});

Deno.test("a result follows text search rules and the database's own privileges", async () => {
  await define(`
    create text search configuration hidden.words (copy = english);
    create text search dictionary hidden.plain (template = simple);
    create view parsed as select to_tsvector('hidden.words', 'the dogs ' || hidden.uid())::text words,
      has_database_privilege(current_database(), 'create') builds;
    grant select on parsed to person`);
  await using crowd = await gather(service, ["parsed { words builds }"]);
  const changes = [
    "alter text search configuration hidden.words alter mapping for asciiword with hidden.plain",
    "alter text search dictionary hidden.plain (stopwords = english)",
    `grant create on database "${database.name}" to person`,
  ];
  for (const change of changes) {
    await restsDuring(() => {});
    await sql.unsafe(change);
    await crowd.agree(change);
  }
  assert.equal(crowd.people[0].watches[0].results.length, changes.length + 1);
});

Deno.test("a query never rests on a table whose storage may change without a commit", async () => {
  await sql`create access method outside type table handler heap_tableam_handler`;
  await define("create table far (id int) using outside; grant select on far to person");
  await using crowd = await gather(service, ["far { id }"]);
  await crowd.agree("at first");
  const goal = await readsOf(service) + 6 * USERS.length;
  await waitFor(async () => await readsOf(service) >= goal);
});

Deno.test("a mark vouches for no read if a standby moved on while it was taken", async () => {
  for (const [after, vouched] of [["7:7: 0/1", 1], ["7:7: 0/2", 0]]) {
    // Every look reaches a standby that is still where the first one began.
    const send = (statements) =>
      Promise.resolve(statements.map((_, at) => [at === 3 ? after : "7:7: 0/1"]));
    const watcher = new Watcher({ send, adoptRoles() {} }, 1000, undefined, () => undefined);
    // Nor does any mark in the look that takes it, as it is newer than that look's position.
    assert.equal((await watcher.look([], 0)).settled.marks.size, 0);
    assert.equal((await watcher.look([], 1)).settled.marks.size, vouched);
  }
});

Deno.test("a look names the keys whose rows were written or deleted", async () => {
  await define(`
    create table slip (id int primary key, "Key" text, shelf int, unique (shelf, id));
    create index on slip ("Key");
    insert into slip select n, 'k' || n % 3, 100 + n from generate_series(1, 6) n`);
  const send = (statements) =>
    sql.begin((sql) =>
      Array.fromAsync(statements, async ({ text, values }) => {
        const typed = values.map((value) => sql.typed(value, 705));
        return (await sql.unsafe(text, typed).values())[0].map(String);
      })
    );
  const watcher = new Watcher({ send, adoptRoles() {} }, 1000, undefined, () => undefined);
  const topic = { names: ['"public"."slip"'], queries: USERS.length };
  const hintsAfter = async (change) => {
    await sql.unsafe(change);
    return (await watcher.look([topic], performance.now())).hints.toSorted();
  };
  assert.deepEqual(await hintsAfter("select"), []);
  assert.deepEqual(await hintsAfter("select"), []);
  assert.deepEqual(await hintsAfter("delete from slip where id = 1"), ["101", "k1"]);
  assert.deepEqual(await hintsAfter(`delete from slip where "Key" = 'k2'`), ["102", "105", "k2"]);
  assert.deepEqual(await hintsAfter("insert into slip values (7, 'k0', 107)"), ["107", "7", "k0"]);
  assert.deepEqual(await hintsAfter("select"), []);
  assert.deepEqual(await hintsAfter("delete from slip where id = 7"), ["107", "k0"]);
  assert.deepEqual(await hintsAfter("truncate slip"), ["103", "104", "106", "k0", "k1"]);
});

Deno.test("callers who are read together share no failure, row count or setting", async () => {
  await define(`
    create table hidden.divisor (who text, value int);
    create view quotient as select who as viewer, 12 / value as value from hidden.divisor
      where who = hidden.uid();
    create table shelf (id int primary key); create table jar (id int primary key, shelf_id int references shelf);
    insert into shelf values (1); insert into jar select n, 1 from generate_series(1, 5001) n;
    create function hidden.cached() returns text stable language sql as 'select hidden.uid()';
    create view remembered as select hidden.cached() as viewer, (select sum(value)::int from hidden.divisor) n;
    insert into hidden.divisor select 'u' || n, 1 from generate_series(0, 15) n;
    grant select on quotient, shelf, jar, remembered to person`);
  const jars = "shelf { jars(orderBy: {id: ASC}) { __typename } }";
  await using crowd = await gather(service, [
    "quotient { viewer value }",
    "remembered { viewer n }",
    jars,
  ]);
  await crowd.agree("at first");
  await restsDuring(() => {});

  const before = await readsOf(service);
  await sql`insert into jar values (0, 1)`;
  await crowd.agree("more rows than the limit, taken together");
  // A batch that fails is read a second time, in parts.
  assert.equal(await readsOf(service) - before, USERS.length);

  await sql`update hidden.divisor set value = case who when 'u3' then 0 else 2 end`;
  await crowd.agree("one failure");
  const failed = crowd.people.filter(({ watches }) =>
    watches[0].results.some((each) => each.errors)
  );
  assert.deepEqual(failed.map(({ sub }) => sub), ["u3"]);

  // The schema is not reloaded, so only the batch itself can notice.
  await sql.begin((sql) =>
    sql.unsafe(`
      update hidden.divisor set value = 3;
      create or replace function hidden.cached() returns text stable language sql as $$
        select coalesce(nullif(current_setting('app.who', true), ''), set_config('app.who', hidden.uid(), true))
      $$`)
  );
  await crowd.agree("a function that remembers its first caller");
});

Deno.test("callers who are read together each have their own headers, pre-request check and policy", async () => {
  await define(`
    create table memo (id serial primary key, owner text);
    insert into memo (owner) select 'u' || n from generate_series(0, 15) n, generate_series(0, n);
    create view heard as select count(*)::int n,
      current_setting('request.headers', true)::json ->> 'x-viewer' as viewer from memo;
    create table hidden.banned (who text);
    create function hidden.gate() returns void stable security definer language plpgsql as $$ begin
      if hidden.uid() in (select who from hidden.banned) then raise 'banned'; end if; end $$;
    grant all on memo, memo_id_seq, heard to person`);
  // It looks only after a write, and at the definitions only once.
  await using deaf = await start("keeper", {
    GRAPHQL_LIVE_POLL_MS: "3600000",
    GRAPHQL_PRE_REQUEST: "hidden.gate",
  });
  await define(`
    create function hidden.earliest() returns text stable language sql as $$
      select coalesce(nullif(current_setting('app.who', true), ''), set_config('app.who', hidden.uid(), true))
    $$;
    create policy dormant on memo using (owner = hidden.earliest())`);
  await using crowd = await gather(deaf, ["heard { viewer n }", "memoAggregate { count }"]);
  const write = () =>
    crowd.people[0].client.data('mutation { createMemo(input: {owner: "u0"}) { id } }');
  await crowd.agree("at first");
  await write();
  await crowd.agree("after a write");

  await sql`insert into hidden.banned values ('u3'), ('u4')`;
  await write();
  for (const { sub, watches } of crowd.people) {
    await watches[1].sees(["u3", "u4"].includes(sub) ? null : { memoAggregate: { count: 138 } });
  }

  await sql.unsafe("delete from hidden.banned; alter table memo enable row level security");
  await write();
  await crowd.agree("a policy that remembers its first caller comes into use");
});

Deno.test("queries and live queries come under other policies as soon as their role does", async () => {
  await using crowd = await gather(service, [SELECTIONS.board]);
  const all = [{ id: 1 }, { id: 2 }, { id: 3 }];
  const changes = [
    ["grant auditor to person", all],
    ["revoke auditor from person", []],
    ["alter role person bypassrls", all],
    ["alter role person nobypassrls", []],
  ];
  // It has no subscriber, so only the reload can notice.
  await using plain = await start("keeper", { DATABASE_POOL_SIZE: "1" });
  const { data } = clientOf(plain, await bearer({ role: "person", sub: "u0" }));
  await crowd.agree("at first");
  await data(`{ ${SELECTIONS.board} }`);
  for (const [change, board] of changes) {
    await sql.unsafe(change);
    await plain.json("POST", "/graphql/reload");
    assert.deepEqual(await data(`{ ${SELECTIONS.board} }`), { board }, change);
    for (const { watches } of crowd.people) await watches[0].sees({ board });
  }
});
