// deno-lint-ignore-file require-await
import assert from "node:assert/strict";
import { runCommand, tempDirectory, waitFor } from "../support/mod.ts";
import { bodyOf, RUNNER, RUNTIME_SECRET, testOnBackends } from "./database_support.ts";
import { assertFails, FORMS, startGate } from "./support.ts";

const ADMIN = { "x-runtime-secret": RUNTIME_SECRET };

const test = testOnBackends({
  env: ({ guest }) => ({
    API_KEYS: `guest-key:${guest}`,
    GRAPHQL_PRE_REQUEST: "check_request",
    CORS_ORIGINS: "https://app.example",
  }),
  setup: ({ member, clerk }) => `
    create function check_request() returns void language plpgsql as $$ begin
      if claim('sub') = 'banned' then raise 'You are banned.'; end if;
      perform set_config('app.tenant',
        nullif(current_setting('request.headers', true), '')::json ->> 'x-tenant', true);
    end $$;
    create type mood as enum ('glad', 'so,so');
    create domain score as int;
    create table parents (id int primary key);
    create table children (parent int references parents deferrable initially deferred);
    create table shapes (a int);
    insert into shapes values (1);
    grant all on parents, children, shapes to ${member};
    reset role;
    alter role ${member} set statement_timeout = '20s';
    alter role ${member} set app.tier = 'member';
    alter role ${clerk} set work_mem = '7MB';`,
}, async (backend) => {
  const { member, clerk } = backend.roles;
  await backend.deploy("run", RUNNER, { database: true, roles: [member] });
  await backend.deploy("clerk", RUNNER, { database: true, public: true, runAs: clerk });
  backend.ann = await backend.as("ann");
  /** Runs `work` in a Worker, as Ann unless there are other headers. */
  backend.run = (work, headers = backend.ann, id = "run", signal) =>
    backend.post(`/invoke/${id}`, headers, { source: String(work) }, signal);
});

test.once("a function with roles refuses other callers before any of its code runs", async (backend) => {
  const { deploy, post, as, roles, ann } = backend;
  const code = "let calls = 0; export const handler = (_, ctx) => [++calls, ctx.caller];";
  await deploy("members", code, { roles: [roles.member] });
  const call = (headers) => post("/invoke/members", headers);
  const refused = await call({ origin: "https://app.example" });
  assertFails(refused, 401, "UNAUTHENTICATED", /bearer token/);
  assert.equal(refused.headers.get("access-control-allow-origin"), "https://app.example");
  assertFails(await call({ authorization: "Bearer a.b.c" }), 401, "UNAUTHENTICATED", /not valid/);
  assertFails(await call({ "x-api-key": "wrong" }), 401, "UNAUTHENTICATED", /API key/);
  assertFails(await call({ "x-runtime-secret": "wrong" }), 401, "UNAUTHENTICATED", /secret/);
  assertFails(
    await call(await as("ann", roles.member, { exp: 1 })),
    401,
    "UNAUTHENTICATED",
    /expired/,
  );
  assertFails(await call({ "x-api-key": "guest-key" }), 403, "FORBIDDEN", /guest_\w+" may not/);
  assertFails(await call({ ...ann, "x-database-role": roles.member }), 403, "FORBIDDEN", /Role/);
  assertFails(await call({ ...ann, "x-database-claims": "{}" }), 403, "FORBIDDEN", /Claims/);
  assertFails(
    await call({ ...ADMIN, "x-database-role": roles.guest }),
    403,
    "FORBIDDEN",
    /may not/,
  );
  const claims = { sub: "ann", role: roles.member };
  assert.deepEqual(bodyOf(await call(ann)), [1, { role: roles.member, claims }]);
  assert.deepEqual(bodyOf(await call(ADMIN)), [2, null]);

  await deploy("members", code, { roles: null });
  assertFails(await call(ann), 403, "FORBIDDEN", "forbidden");
  await deploy("members", code, { public: true });
  assert.deepEqual(bodyOf(await call({ authorization: "Bearer its-own" })), [1, null]);
  assert.equal(bodyOf(await call({ "x-api-key": "guest-key" }))[1].role, roles.guest);
});

test("statements run as the caller, with all that /graphql sets", async (backend) => {
  const { run, as, roles, ann, post } = backend;
  const who = async ({ sql }) =>
    (await sql`select current_user as role, claim('sub') as sub,
      current_setting('statement_timeout') as timeout, current_setting('work_mem') as memory,
      nullif(current_setting('app.tier', true), '') as tier,
      nullif(current_setting('app.tenant', true), '') as tenant`)[0];
  const plain = { sub: null, timeout: "31s", memory: "4MB", tier: null, tenant: null };
  const member = { ...plain, role: roles.member, sub: "ann", timeout: "20s", tier: "member" };
  assert.deepEqual(bodyOf(await run(who, { ...ann, "x-tenant": "t" })), { ...member, tenant: "t" });
  assert.deepEqual(bodyOf(await run(who, ADMIN)), { ...plain, role: roles.owner });
  const clerk = { ...plain, role: roles.clerk, memory: "7MB" };
  assert.deepEqual(bodyOf(await run(who, ann, "clerk")), { ...clerk, sub: "ann" });
  assert.deepEqual(bodyOf(await run(who, {}, "clerk")), clerk);
  assertFails(await run(who, await as("banned")), 500, "FUNCTION_ERROR", "You are banned.");

  const viewAs = {
    ...ADMIN,
    "x-database-role": roles.member,
    "x-database-claims": '{"sub":"ann"}',
  };
  assert.deepEqual(bodyOf(await run(who, viewAs)), member);
  const query = '{ claim(name: "sub") }';
  assert.deepEqual(bodyOf(await post("/graphql", viewAs, { query })).data, { claim: "ann" });
  assertFails(await run(who, { ...viewAs, "x-database-claims": "[]" }), 400, "BAD_REQUEST", /JSON/);

  const headers = ({ sql }) => sql`select current_setting('request.headers')`;
  const seen = JSON.stringify(bodyOf(await run(headers, { ...ADMIN, apikey: RUNTIME_SECRET })));
  assert.ok(seen.includes("content-type") && !seen.includes(RUNTIME_SECRET));
});

test.once("a public function has no database for a stranger, nor a superuser's role for a token", async (backend) => {
  await backend.deploy("open", RUNNER, { database: true, public: true });
  const read = ({ sql }) => sql`select 1`;
  assertFails(await backend.run(read, {}, "open"), 401, "UNAUTHENTICATED", /bearer token/);
  assert.equal(bodyOf(await backend.run(() => 1, { authorization: "Basic x" }, "open")), 1);
  for (const role of ["postgres", backend.roles.owner, backend.roles.outsider, "none"]) {
    const answer = await backend.run(read, await backend.as("eve", role), "open");
    assertFails(answer, 403, "FORBIDDEN", /may not be used/);
  }
  await backend.deploy("open", RUNNER, { database: false });
  assertFails(await backend.run(read, ADMIN, "open"), 500, "FUNCTION_ERROR", /"database": true/);
});

test("values go as parameters, and come back as their types", async ({ run }) => {
  const work = async ({ sql }) => {
    const [row] = await sql`select ${"'; drop table notes; --"} as text, ${1.5}::float8 as float,
      ${7}::int as int, ${2n ** 62n}::bigint as big, ${"0.10"}::numeric as exact, ${true} as yes,
      ${null}::int as nothing, ${new Uint8Array([0, 92, 255])} as bytes,
      ${new Date("2024-02-29T10:00:00.123Z")}::timestamptz as moment,
      '0044-03-15 BC'::date as ides, 'infinity'::timestamp as never, '1 day'::interval as span,
      ${{ a: [1, null, "é😀"], n: 1n }}::jsonb as object, ${[1, { b: 2 }]}::jsonb as list,
      ${'{"raw": true}'}::json as raw, ${["a,b", null, 'q"\\', "NULL", ""]}::text[] as texts,
      ${[[1, 2], [3, 4]]}::int[] as grid, ${[]}::int[] as empty, ${["so,so"]}::mood[] as moods,
      '[0:1]={1,2}'::score[] as scores, ${[new Date(0)]}::timestamptz[] as moments,
      ${[new Uint8Array([1])]}::bytea[] as blobs, ${[1n]}::bigint[] as bigs,
      2 = any(${[1, 2]}) as "__proto__"`;
    const shown = (value) =>
      value instanceof Date
        ? `Date ${value.toISOString()}`
        : value instanceof Uint8Array
        ? `bytes ${value}`
        : Array.isArray(value)
        ? value.map(shown)
        : value;
    return Object.entries(row).map(([name, value]) => [name, shown(value)]);
  };
  // The second time, the statement is prepared.
  for (const _ of [1, 2]) {
    assert.deepEqual(Object.fromEntries(bodyOf(await run(work))), {
      text: "'; drop table notes; --",
      float: 1.5,
      int: 7,
      big: "4611686018427387904",
      exact: "0.10",
      yes: true,
      nothing: null,
      bytes: "bytes 0,92,255",
      moment: "Date 2024-02-29T10:00:00.123Z",
      ides: "Date -000043-03-15T00:00:00.000Z",
      never: "infinity",
      span: "1 day",
      object: { a: [1, null, "é😀"], n: "1" },
      list: [1, { b: 2 }],
      raw: { raw: true },
      texts: ["a,b", null, 'q"\\', "NULL", ""],
      grid: [[1, 2], [3, 4]],
      empty: [],
      moods: ["so,so"],
      scores: [1, 2],
      moments: ["Date 1970-01-01T00:00:00.000Z"],
      blobs: ["bytes 1"],
      bigs: ["1"],
      ["__proto__"]: true,
    });
  }
});

test.matrix("what cannot be run or returned is named, and leaves no half write", async (backend) => {
  for (
    const [statement, cause] of [
      ["sql`select ${undefined}`", /Value 1 .* undefined/],
      ["sql`select ${1}, ${new Map()}`", /Value 2 .* Map/],
      ["sql`select ${new Date(NaN)}`", /Date is not valid/],
      ["sql('select 1')", /is a tag/],
      ["sql`select * from missing`", /"missing" does not exist/],
      ["sql`select missing from notes`", /column "missing"/],
      ["sql`insert into notes (author) values ('bob')`", /row-level security/],
      ["sql`select ${'\\0'}::text`", /0x00/],
      ["sql.query('select 1\\0')", /NUL/],
      ["sql`select 1; commit`", /multiple commands/],
      ["sql`commit`", /use ctx.commit/],
      ["sql`; /* /* */ */ -- x\n END`", /use ctx.commit/],
      ["sql`do $$ begin commit; end $$`", /invalid transaction termination/],
      ["sql`copy notes from stdin`", /COPY cannot/],
      ["sql.query('select 1' + ' '.repeat(2 ** 20))", /1048576 bytes of text/],
      ["sql.query('select 1', Array(65001).fill(1))", /65000 values/],
      ["sql`select ${'x'.repeat(7e6)}`", /limit of 6291456 bytes/],
      ["sql`select generate_series(1, 2e9::int), repeat('x', 1000)`", /limit of 6291456 bytes/],
      ["sql`select generate_series(1, 2e9::int)`", /250000 rows/],
      ["sql`select repeat('x', 2e7::int)`", /A row .* 6291456 bytes/],
    ]
  ) {
    const work = `async ({ sql }) => {
      await sql\`insert into notes (body) values ('bad')\`; await ${statement}; }`;
    assertFails(await backend.run(work), 500, "FUNCTION_ERROR", cause);
  }
  await backend.noneOpen();
  assert.deepEqual(await backend.notes("bad"), []);
  assert.ok(
    (await backend.lines("run")).some((line) => /"missing" does not exist\n +at /.test(line)),
  );
});

test.matrix("each form commits before it answers, and rolls back on a throw or a status of 400", async (backend) => {
  for (const [form, wrap] of Object.entries(FORMS)) {
    const code = wrap(`async ({ body, end }, ctx) => {
      await ctx.sql\`insert into notes (body) values (\${body})\`;
      if (end === "throw") throw new Error("no");
      if (end === "raise") throw ctx.error("OUT_OF_STOCK", "Too few are left.");
    }`);
    await backend.deploy("form", code, { database: true, roles: [backend.roles.member] });
    const call = (end) =>
      backend.post("/invoke/form", backend.ann, { body: `${form} ${end}`, end });
    assert.equal((await call("throw")).status, 500);
    assertFails(await call("raise"), 400, "OUT_OF_STOCK", "Too few are left.");
    bodyOf(await call("return"));
    assert.deepEqual(await backend.notes(form), [`${form} return`]);
  }
  for (const status of [399, 400]) {
    const answer = await backend.run(`async ({ sql }) => {
      await sql\`insert into notes (body) values ('status ${status}')\`;
      return Response.json({}, { status: ${status} }); }`);
    assert.equal(answer.status, status);
  }
  assert.deepEqual(await backend.notes("status"), ["status 399"]);
});

test("an error that is caught or never awaited cannot pass for success", async ({ run, notes }) => {
  const caught = await run(async ({ sql }) => {
    await sql`insert into notes (body) values ('quiet')`;
    await sql`insert into notes (body) values ('quiet')`.catch(() => {});
    return "fine";
  });
  assertFails(caught, 500, "TRANSACTION_ABORTED", /duplicate key/);
  for (const statement of ["sql`select 1 / 0`", "sql`select ${undefined}`"]) {
    const unawaited = await run(`async ({ sql }) => {
      sql\`insert into notes (body) values ('quiet')\`; ${statement}; return "fine"; }`);
    assertFails(unawaited, 500, "FUNCTION_ERROR", /by zero|undefined/);
  }
  const deferred = await run(async ({ sql }) => {
    await sql`insert into notes (body) values ('quiet')`;
    await sql`insert into children values (1)`;
  });
  assertFails(deferred, 500, "COMMIT_FAILED", /children_parent_fkey/);
  assert.deepEqual(await notes("quiet"), []);
});

test("a savepoint recovers from an error, which has the database's fields", async (backend) => {
  const answer = await backend.run(async ({ sql }) => {
    await sql`set transaction isolation level serializable`;
    const { count, command } = await sql`insert into notes (body) values ('saved')`;
    await sql`savepoint s`;
    const error = await sql`insert into notes (body) values ('saved')`.catch((error) => error);
    const after = await sql`select 1`.catch((error) => error.code);
    await sql`rollback to savepoint s`;
    const [row] = await sql`select claim('sub'), current_setting('transaction_isolation') as level`;
    return [count, command, error.code, error.table, error.constraint, after, row];
  });
  const row = { claim: "ann", level: "serializable" };
  const failure = ["23505", "notes", "notes_body_key", "TRANSACTION_ABORTED"];
  assert.deepEqual(bodyOf(answer), [1, "INSERT", ...failure, row]);
  assert.deepEqual(await backend.notes("saved"), ["saved"]);
});

test("statements that are concurrent or not awaited run in order, in the one transaction", async (backend) => {
  const answer = await backend.run(async ({ sql }) => {
    const rows = await Promise.all(
      Array.from({ length: 100 }, (_, n) => sql`select ${n}::int as n, txid_current() as id`),
    );
    ["a", "b"].forEach(async (name) => {
      await sql`insert into notes (body) values (${`loose ${name}`})`;
      await sql`update notes set body = body || '!' where body = ${`loose ${name}`}`;
    });
    return [rows.every(([{ n }], at) => n === at), new Set(rows.map(([{ id }]) => id)).size];
  });
  assert.deepEqual(bodyOf(answer), [true, 1]);
  assert.deepEqual(await backend.notes("loose"), ["loose a!", "loose b!"]);
});

test("ctx.commit keeps what came before it, and the next statement is the caller's again", async (backend) => {
  const answer = await backend.run(async ({ sql, commit }) => {
    await sql`insert into notes (body) values ('early 1')`;
    await commit();
    const [{ author }] = await sql`insert into notes (body) values ('early 2') returning author`;
    throw new Error(author);
  });
  assertFails(answer, 500, "FUNCTION_ERROR", "ann");
  assert.deepEqual(await backend.notes("early"), ["early 1"]);
});

test("nothing that a call leaves in its session reaches a later one", async ({ run }) => {
  const litter = async ({ sql }) => {
    await sql`select set_config('app.left', 'yes', false), pg_advisory_lock(1), nextval('notes_id_seq')`;
    await sql`create temp table leftover ()`;
    await sql`prepare leftover as select 1`;
    await sql`declare leftover cursor with hold for select 1`;
    await sql`listen leftover`;
    await sql`select set_config('role', current_user, false)`;
  };
  const look = async ({ sql }) => {
    const [row] = await sql`select nullif(current_setting('app.left', true), '') as setting,
      to_regclass('pg_temp.leftover') as temporary, current_user = session_user as own,
      (select count(*) from pg_locks where locktype = 'advisory' and pid = pg_backend_pid())
      + (select count(*) from pg_prepared_statements where from_sql)
      + (select count(*) from pg_cursors where is_holdable)
      + (select count(*) from pg_listening_channels()) as others, pg_sleep(0.02)::text as slept`;
    return { ...row, last: await sql`select lastval()`.catch((error) => error.code), status: 400 };
  };
  const many = (work, headers) => Promise.all(Array.from({ length: 8 }, () => run(work, headers)));
  // They all take the one advisory lock, so one that stayed would hold up the others.
  (await many(litter)).forEach(bodyOf);
  const asError = `async (ctx) => Response.json(await (${look})(ctx), { status: 400 })`;
  for (const { body } of await many(asError, ADMIN)) {
    const clean = { setting: null, temporary: null, own: true, others: "0", last: "55000" };
    assert.deepEqual(body, { ...clean, slept: "", status: 400 });
  }
  (await many(({ sql }) => sql`deallocate all`)).forEach(bodyOf);
  (await many(({ sql }) => sql`select 1`)).forEach(bodyOf);
});

test.once("a migration fails no call whose statement was prepared", async ({ run, sql }) => {
  const read = ({ sql }) => sql`select * from shapes`;
  const many = () => Promise.all(Array.from({ length: 12 }, () => run(read).then(bodyOf)));
  await many();
  await sql`alter table shapes add b text default 'b'`;
  assert.deepEqual(await many(), Array(12).fill([{ a: 1, b: "b" }]));
  const find = (a) =>
    run(`({ sql }) => sql\`select b from shapes where a = \${${a}}\``).then(bodyOf);
  await Promise.all(Array(12).fill(1).map(find));
  await sql`alter table shapes alter a type bigint using 1e12`;
  assert.deepEqual(await find(1e12), [{ b: "b" }]);
});

test.once("values are not cut to a column's former type, in a schema that is not served", async (backend) => {
  const { sql, roles: { member } } = backend;
  await sql.unsafe(`create schema hidden; create table hidden.codes (code int);
    grant usage on schema hidden to ${member}; grant all on hidden.codes to ${member};
    create function hidden.echo(day date) returns text language sql as 'select day::text'`);
  const reload = async () =>
    assert.equal((await backend.json("POST", "/graphql/reload")).status, 200);
  // Enough to reach each connection.
  const many = (work) =>
    Promise.all(Array.from({ length: 8 }, () => backend.run(work).then(bodyOf)));
  const write = ({ sql }) => sql`insert into hidden.codes values (${"007"})`;
  const read = ({ sql }) => sql`select hidden.echo(${"2020-01-02 03:04:05"})`;
  await reload();
  await many(write);
  await sql.unsafe("delete from hidden.codes; alter table hidden.codes alter code type text");
  await many(write);
  assert.deepEqual([...await sql`select distinct code from hidden.codes`], [{ code: "007" }]);
  await reload();
  await many(read);
  await sql.unsafe(`drop function hidden.echo;
    create function hidden.echo(at timestamp) returns text language sql as 'select at::text'`);
  await reload();
  assert.deepEqual(await many(read), Array(8).fill([{ echo: "2020-01-02 03:04:05" }]));
});

test("a timeout, a crash and a hang-up cancel the running statement and roll back", async (backend) => {
  const { run, deploy, backends, ann, roles } = backend;
  const sleeping = () =>
    waitFor(async () => (await backends("wait_event = 'PgSleep'")).length > 0, "the statement");
  const stall = (then = "") =>
    `async ({ sql }) => { await sql\`insert into notes (body) values ('cut')\`;
      const sleep = sql\`select pg_sleep(600)\`; ${then}; await sleep; }`;
  await deploy("brief", RUNNER, { database: true, runAs: roles.clerk, timeoutMs: 500 });
  assertFails(await run(stall(), ADMIN, "brief"), 504, "EXECUTION_TIMEOUT", /0.5s/);
  await backend.noneOpen();

  using gate = startGate();
  const crashing = run(stall(`await fetch("${gate.url}"); Deno.exit(1)`));
  await sleeping();
  gate.open();
  assertFails(await crashing, 500, "FUNCTION_CRASHED", /exited/);
  await backend.noneOpen();

  const caller = new AbortController();
  const abandoned = run(stall(), ann, "run", caller.signal).catch(() => {});
  await sleeping();
  const since = Date.now();
  caller.abort();
  await abandoned;
  await backend.noneOpen();
  assert.ok(Date.now() - since < 20_000, "the role's own statement_timeout ended it");
  assert.deepEqual(await backend.notes("cut"), []);
});

test("a lost connection fails its call alone", async ({ run, sql, backends, notes }) => {
  const calling = run(async ({ sql }) => {
    await sql`insert into notes (body) values ('lost')`;
    await sql`select pg_sleep(600)`;
  });
  const { pid } = await waitFor(async () => (await backends("wait_event = 'PgSleep'"))[0], "it");
  await sql`select pg_terminate_backend(${pid})`;
  assertFails(await calling, 503, "DATABASE_UNAVAILABLE", /unavailable/);
  assert.deepEqual(await notes("lost"), []);
  bodyOf(await run(({ sql }) => sql`select 1`));
});

test("work for waitUntil has its own transaction, and other late statements have none", async (backend) => {
  const { run, notes, lines } = backend;
  const failed = await run(async ({ sql, waitUntil }) => {
    await sql`insert into notes (body) values ('later undone')`;
    waitUntil(sql`insert into notes (body) values ('later promise')`);
    waitUntil(() => sql`insert into notes (body) values ('later function')`);
    throw new Error("no");
  });
  assert.equal(failed.status, 500);
  bodyOf(
    await run(async ({ sql }) => {
      await sql`insert into notes (body) values ('later answer')`;
      EdgeRuntime.waitUntil((async () => {
        await sql`insert into notes (body) values ('later failing')`;
        throw new Error("the work failed");
      })());
    }),
  );
  bodyOf(
    await run(async ({ sql }) => {
      setTimeout(() => sql`insert into notes (body) values ('later stray')`, 20);
    }),
  );
  await waitFor(async () => {
    const log = (await lines("run")).join("\n");
    return /the work failed/.test(log) && /call has ended/.test(log) &&
      (await notes("later")).length >= 3;
  }, "the work to end");
  await backend.noneOpen();
  assert.deepEqual(await notes("later"), ["later answer", "later function", "later promise"]);
});

test.once("a handler that goes on after its timeout cannot write through waitUntil's transaction", async (backend) => {
  using gate = startGate();
  await backend.deploy("overdue", RUNNER, { database: true, timeoutMs: 200 });
  const source = `async ({ sql, waitUntil, completed }) => {
    waitUntil(fetch("${gate.url}"));
    await completed;
    console.log(await sql\`insert into notes (body) values ('overdue')\`.catch(({ code }) => code)); }`;
  assertFails(await backend.tryCall("overdue", { source }), 504, "EXECUTION_TIMEOUT", /0.2s/);
  await waitFor(async () => (await backend.lines("overdue")).includes("CALL_ENDED"), "the refusal");
  gate.open();
  assert.deepEqual(await backend.notes("overdue"), []);
});

test("a stream has its own transaction, which commits only if the stream ends well", async (backend) => {
  using gate = startGate();
  const stream = (name, end, signal) =>
    fetch(`${backend.url}/invoke/run`, {
      method: "POST",
      headers: { ...backend.ann, "content-type": "application/json" },
      signal,
      body: JSON.stringify({
        source: `async ({ sql }) => {
          await sql\`insert into notes (body) values ('flow ${name} head')\`;
          return new Response(new ReadableStream({ async start(controller) {
            await sql\`insert into notes (body) values ('flow ${name} body')\`;
            controller.enqueue(new TextEncoder().encode("x"));
            await fetch("${gate.url}");
            ${end};
          } })); }`,
      }),
    });
  const caller = new AbortController();
  const whole = await stream("whole", "controller.close()");
  const broken = await stream("broken", "throw new Error('no')");
  await stream("left", "", caller.signal);
  await waitFor(() => gate.requests.length === 3, "the streams to write");
  const heads = ["flow broken head", "flow left head", "flow whole head"];
  assert.deepEqual(await backend.notes("flow"), heads);
  caller.abort();
  gate.open();
  await assert.rejects(broken.text());
  assert.equal(await whole.text(), "x");
  assert.deepEqual(await backend.notes("flow"), [...heads, "flow whole body"].sort());
  await backend.noneOpen();
});

test.once("hooks and schedules run as the connection's role, or as runAs", async (backend) => {
  const code = `export const handler = (_, ctx) => ctx.sql\`
    insert into notes (body) values (concat_ws(' ', 'event', \${ctx.event}::text, current_user))
    on conflict do nothing\`;`;
  const { owner, clerk } = backend.roles;
  await backend.deploy("hook", code, { database: true, hookType: "post-provision" });
  await backend.deploy("tick", code, { database: true, runAs: clerk, schedule: "* * * * * *" });
  assert.equal((await backend.fire("post-provision", { projectId: "p" }))[0].ok, true);
  await waitFor(async () => (await backend.notes("event")).length === 2, "the schedule");
  await backend.remove("tick");
  const expected = [`event post-provision ${owner}`, `event schedule ${clerk}`];
  assert.deepEqual(await backend.notes("event"), expected);
});

test.once("a deploy and doctor name a role that is unknown or not granted", async (backend) => {
  const { tryDeploy, deploy, get, sql, roles: { owner, outsider } } = backend;
  const attempt = (fields) => tryDeploy("roles", RUNNER, { database: true, ...fields });
  assertFails(await attempt({ roles: ["no one"] }), 400, "UNKNOWN_ROLE", /^roles: .*"no one"/);
  assertFails(await attempt({ runAs: "none" }), 400, "UNKNOWN_ROLE", /^runAs: .*none/);
  assertFails(await attempt({ runAs: outsider }), 400, "ROLE_NOT_GRANTED", /grant outsider_/);
  assert.equal((await backend.json("GET", "/scripts/roles")).status, 404);

  const { warnings } = await deploy("roles", RUNNER, { database: true, roles: [outsider] });
  assert.match(warnings[0], /may not switch/);
  const finding = async () =>
    (await get("/doctor")).findings.find(({ check }) => check === "function roles");
  const { status, fix } = await finding();
  assert.equal(status, "failure");
  assert.ok(fix.startsWith(`grant ${outsider} to ${owner}`));
  await sql.unsafe(fix);
  assert.equal((await deploy("roles", RUNNER)).warnings, undefined);
  await sql.unsafe(`revoke ${outsider} from ${owner}`);
  assert.deepEqual((await get("/scripts/roles")).roles, [outsider]);
});

test.once("deploy sends the database's flags, and look-alike fields are only listed", async (backend) => {
  const { deploy, tryDeploy, get, roles: { member, clerk } } = backend;
  await using folder = await tempDirectory();
  const sdl = "extend type Query { flagged: Int }\n";
  await Deno.writeTextFile(`${folder.path}/flags.js`, "const handler = () => 1;");
  await Deno.writeTextFile(`${folder.path}/flags.graphql`, `\uFEFF${sdl.replace("\n", "\r\n")}`);
  const flags = `--role ${member} --database --run-as ${clerk} --graphql flags.graphql ` +
    "--on shapes:update,insert:a --retries 0 --concurrency 2 --ordered --catch-up";
  const env = { HOWDAH_URL: backend.url, RUNTIME_SECRET };
  const { code, stderr } = await runCommand(["deploy", "flags.js", ...flags.split(" ")], {
    env,
    cwd: folder.path,
  });
  assert.equal(code, 0, stderr);
  const expected = {
    roles: [member],
    database: true,
    runAs: clerk,
    graphql: sdl,
    on: [{ table: "shapes", operations: ["insert", "update"], columns: ["a"] }],
    retries: 0,
    concurrency: 2,
    ordered: true,
    catchUp: true,
  };
  assert.partialDeepStrictEqual(await get("/scripts/flags"), expected);
  await Deno.writeTextFile(`${folder.path}/flags.graphql`, "\n");
  const empty = await runCommand(["deploy", "flags.js", "--graphql", "flags.graphql"], {
    env,
    cwd: folder.path,
  });
  assert.notEqual(empty.code, 0);
  assert.match(empty.stderr, /flags.graphql is empty.*--clear graphql/);
  const own = { database: "shop", roles: "admin", on: ["push"], run_as: "x", role: "y", retry: 1 };
  const answer = await deploy("flags", "const handler = () => 1;", own);
  assert.deepEqual([answer.ignored, answer.unchanged], [Object.keys(own), true]);
  for (
    const [fields, cause] of [
      [{ retries: -1 }, /^retries/],
      [{ on: [{ table: "shapes", operations: ["truncate"] }] }, /insert, update or delete/],
      [{ on: [{ table: "shapes", column: "a" }] }, /column/],
      [{ roles: ["a\0"] }, /name of a database role/],
    ]
  ) assertFails(await tryDeploy("flags", RUNNER, fields), 400, "INVALID_REQUEST", cause);

  // As an earlier release stored it.
  await backend
    .sql`update howdah.function_version set options = '{"public": true}' where id = 'flags'`;
  const { versions } = await get("/scripts/flags/versions");
  await backend.remove("flags");
  assert.partialDeepStrictEqual(versions[0], { public: true, database: false, retries: 10 });
});
