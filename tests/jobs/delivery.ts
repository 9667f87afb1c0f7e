import assert from "node:assert/strict";
import { waitFor } from "../support/mod.ts";
import { shareService, startInbox } from "./support.ts";

const SETUP = `
  create table effects (place serial, name text, value text);
  create table counters (id int primary key, n int);
  create table keyless (name text, n int);
  create table chain (n int)`;

/** How events and jobs are delivered, which is the same with and without a pooler. */
export function testDelivery({ pooler, test = Deno.test }) {
  const shared = shareService(SETUP, { pooler });
  const effects = async (name) =>
    (await shared.db.sql`select value from effects where name = ${name} order by place`)
      .map(({ value }) => value);
  const write = (name, value) =>
    `await ctx.sql\`insert into effects (name, value) values ('${name}', \${String(${value})})\`;`;
  const deploy = (id, body, fields) =>
    shared.s.deploy(id, `export async function handler(data, ctx) { ${body} }`, {
      database: true,
      ...fields,
    });

  Deno.test("a job is retried after a second, and only the attempt that succeeds leaves its writes", async () => {
    const { s } = shared;
    using inbox = startInbox(({ attempt }) => assert.ok(attempt > 1, "not yet"));
    await deploy("flaky", write("flaky", "ctx.attempt") + inbox.report);
    const { id } = await s.enqueue("flaky", { n: 1 });
    assert.partialDeepStrictEqual(await s.until("flaky", "done"), [{ id, attempts: 2 }]);
    assert.deepEqual(await effects("flaky"), ["2"]);
    assert.partialDeepStrictEqual(inbox.calls[1], { data: { n: 1 }, event: "job", attempt: 2 });
    assert.ok(inbox.calls[1].time - inbox.calls[0].time >= 1000);
  });

  Deno.test("an attempt that was given up for lost cannot commit, early or at its end", async () => {
    const { db, s } = shared;
    for (const [name, ending] of [["late", ""], ["early", "await ctx.commit();"]]) {
      const released = Promise.withResolvers();
      using inbox = startInbox(({ attempt }) => attempt === 1 && released.promise);
      await deploy(name, write(name, "ctx.attempt") + inbox.report + ending);
      const { id } = await s.enqueue(name);
      await inbox.events(1);
      // What another replica does once this one has missed its beats.
      await db.sql`update howdah.queue_job set replica = gen_random_uuid() where id = ${id}`;
      await db.sql`select howdah.recover_jobs(gen_random_uuid(), 0, '{}', true)`;
      await s.until(name, "done");
      released.resolve();
      const refused = new RegExp(`attempts_total{function="${name}",outcome="error"} 1`);
      await waitFor(async () => refused.test(await s.metrics()), "the first attempt's end");
      assert.deepEqual(await effects(name), ["2"]);
      assert.partialDeepStrictEqual(await s.jobs(name), [{ status: "done", attempts: 2 }]);
    }
  });

  Deno.test("ctx.enqueue is part of its call's transaction, also for a role with no grant", async () => {
    const { db, s } = shared;
    const clerk = await db.addRole();
    await db.admin.unsafe(`grant ${clerk.name} to ${db.owner}`);
    await deploy("receipt", write("receipt", "data.n"));
    await deploy(
      "order",
      `const job = await ctx.enqueue(data.to ?? "receipt", data, data.options);
      if (data.fail) throw new Error("no");
      return { ...job, ...(await ctx.sql\`select current_user\`)[0] };`,
      { runAs: clerk.name },
    );
    assert.equal((await s.tryCall("order", { n: 1, fail: true })).status, 500);
    assert.match((await s.tryCall("order", { to: "ghost" })).body.error, /not found: ghost/);
    assert.partialDeepStrictEqual(await s.call("order", { n: 2 }), {
      added: true,
      current_user: clerk.name,
    });
    const options = { key: "k", runAt: "2099-01-01T00:00:00Z" };
    const same = await Promise.all([3, 4, 5].map((n) => s.call("order", { n, options })));
    assert.equal(new Set(same.map(({ id }) => id)).size, 1);
    assert.equal(same.filter(({ added }) => added).length, 1);
    await s.until("receipt", "done");
    assert.deepEqual((await s.jobs("receipt")).map(({ status }) => status), ["done", "waiting"]);
    assert.deepEqual(await effects("receipt"), ["2"]);
  });

  Deno.test("ordered events of a row come in commit order, across a retry and a change of key", async () => {
    const { db, s } = shared;
    using inbox = startInbox(({ data, attempt }) => assert.ok(data.new?.n !== 1 || attempt > 1));
    await s.deploy("ordered", inbox.code, { on: [{ table: "counters" }], ordered: true });
    await db.sql.begin(async (older) => {
      // This transaction begins first, and changes the row last.
      await older`insert into counters values (9, 90)`;
      await db.sql`insert into counters values (1, 0)`;
      await db.sql`update counters set n = 1 where id = 1`;
      await older`update counters set id = 2, n = 2 where id = 1`;
    });
    await db.sql.unsafe(
      "update counters set n = 3 where id = 2; insert into counters values (1, 50)",
    );
    await s.until("ordered", "done", 6);
    const seen = inbox.calls.map(({ data }) => data.new.n);
    assert.deepEqual(seen.filter((n) => n < 10), [0, 1, 1, 2, 3]);
    assert.ok(seen.indexOf(50) > seen.indexOf(2), "the key's next row waits for its last");
    await s.remove("ordered");
  });

  test("ctx.commit() in a job keeps what was written, and the job still ends with its handler", async () => {
    const { s } = shared;
    const body = `${write("steps", "'kept'")} await ctx.commit(); ${
      write("steps", "'lost'")
    } throw "no"`;
    await deploy("steps", body, { retries: 0 });
    await s.enqueue("steps");
    await s.until("steps", "failed");
    assert.deepEqual(await effects("steps"), ["kept"]);
  });

  test("a statement that the database refuses fails the job with its cause, and leaves no half write", async () => {
    const { db, s } = shared;
    await db.sql`create table late_check (n int unique deferrable initially deferred)`;
    const body = `${write("half", 1)} await ctx.sql\`insert into late_check values (1), (1)\``;
    await deploy("half", body, { retries: 0 });
    await s.enqueue("half");
    assert.match((await s.until("half", "failed"))[0].error, /late_check_n_key/);
    assert.deepEqual(await effects("half"), []);
  });

  test("ctx.error fails a job whatever its code, and an event has the claims of a GraphQL caller", async () => {
    const { db, s } = shared;
    const member = await db.addRole();
    await db.admin.unsafe(
      `grant ${member.name} to ${db.owner}; grant all on effects, effects_place_seq to ${member.name}`,
    );
    await deploy("claims", 'throw ctx.error("TOO_MANY_CALLS", data.claims.sub)', {
      on: [{ table: "effects" }],
      retries: 0,
    });
    const response = await s.fetch("/graphql", {
      method: "POST",
      headers: {
        "content-type": "application/json",
        "x-database-role": member.name,
        "x-database-claims": '{"sub":"ada"}',
      },
      body: JSON.stringify({ query: 'mutation { createEffects(input: {name: "x"}) { name } }' }),
    });
    assert.deepEqual(await response.json(), { data: { createEffects: { name: "x" } } });
    assert.partialDeepStrictEqual(await s.until("claims", "failed"), [{
      error: "ada",
      attempts: 1,
    }]);
    await s.remove("claims");
  });

  test("after a failed event the row's later ones go on, and a retry puts it behind them", async () => {
    const { db, s } = shared;
    let isBroken = true;
    const released = Promise.withResolvers();
    using inbox = startInbox(({ data: { new: { n } } }) =>
      n === 3 ? released.promise : assert.ok(n !== 1 || !isBroken, "broken \0 é")
    );
    await s.deploy("keyless", inbox.code, {
      on: [{ table: "keyless" }],
      ordered: true,
      retries: 0,
    });
    await db.sql.unsafe(`insert into keyless values ('a', 1);
      update keyless set n = 2; update keyless set n = 1; update keyless set n = 3;
      update keyless set n = 4; update keyless set n = 5`);
    await inbox.events(4);
    const [first, , third, running, fifth] = await s.jobs("keyless");
    assert.partialDeepStrictEqual([first, third], [{ status: "failed" }, { status: "failed" }]);
    assert.match(first.error, /broken \0 é/);
    assert.equal((await s.json("DELETE", `/jobs/${running.id}`)).body.code, "JOB_RUNNING");
    isBroken = false;
    assert.equal((await s.json("POST", `/jobs/${first.id}/retry`)).body.status, "waiting");
    assert.equal((await s.json("DELETE", `/jobs/${fifth.id}`)).status, 200);
    released.resolve();
    await s.until("keyless", "done", 4);
    const seen = inbox.calls.map(({ data }) => data.new.n);
    assert.deepEqual([seen.slice(0, 4), seen.slice(4).sort()], [[1, 2, 1, 3], [1, 5]]);
  });

  test("a chain of events stops at a depth of 16 as a failed job, also through jobs", async () => {
    const { db, s } = shared;
    await deploy(
      "chain",
      `if (ctx.event === "row" && data.new.n % 2) await ctx.enqueue("chain", data);
      else await ctx.sql\`insert into chain values (\${data.new.n + 1})\``,
      { on: [{ table: "chain" }] },
    );
    await db.sql`insert into chain values (0)`;
    const [stopped] = await s.until("chain", "failed");
    assert.match(stopped.error, /depth of 16/);
    assert.deepEqual([...await db.sql`select max(n) from chain`], [{ max: 16 }]);
  });

  test("a stuck row holds up no other row, and a function that hoards connections no other function", async () => {
    const { db, s } = shared;
    const released = Promise.withResolvers();
    using inbox = startInbox(({ data }) => data.new?.id === 200 || released.promise);
    await s.deploy("hot", inbox.code, { on: [{ table: "counters" }], ordered: true });
    await deploy("hoarder", `await ctx.sql\`select 1\`; ${inbox.report} throw "no"`, {
      retries: 0,
    });
    await deploy("healthy", write("healthy", 1));
    await db.sql.unsafe(`
      insert into counters values (100, 0);
      do $$ begin for i in 1..1500 loop update counters set n = i where id = 100; end loop; end $$;
      select howdah.enqueue('hoarder') from generate_series(1, 2500)`);
    await s.until("hoarder", "running", 8);
    await db.sql`insert into counters values (200, 0)`;
    await s.enqueue("healthy");
    await s.until("healthy", "done");
    await s.until("hot", "done");
    const running = [await s.jobs("hot", "running"), await s.jobs("hoarder", "running")];
    assert.deepEqual(running.map(({ length }) => length), [1, 8]);
    assert.match(await s.metrics(), /^howdah_job_backlog{function="hoarder"} 2492$/m);
    assert.deepEqual((await s.json("DELETE", "/jobs?status=waiting&function=hot")).body, {
      deleted: 1500,
    });
    await s.json("DELETE", "/jobs?status=waiting&function=hoarder");
    released.resolve();
    await db.sql`update counters set n = -1 where id = 100`;
    await s.until("hot", "done", 3);
  });

  test("a function runs as many jobs at once as its concurrency, which a deploy changes", async () => {
    const { db, s } = shared;
    const code = `let now = 0, most = 0;
      export async function handler({ ask }) {
        if (ask) return most;
        most = Math.max(most, ++now);
        await new Promise((resolve) => setTimeout(resolve, 30));
        now--;
      }`;
    for (const [round, concurrency] of [3, 1].entries()) {
      await s.deploy("narrow", code, { concurrency });
      await db.sql`select howdah.enqueue('narrow') from generate_series(1, 12)`;
      await s.until("narrow", "done", 12 * (round + 1));
      assert.equal(await s.call("narrow", { ask: true }), concurrency);
    }
  });
}
