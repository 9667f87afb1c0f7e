import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { waitFor } from "../support/mod.ts";
import { metric, sharedApi } from "./support.ts";

// One connection, so that every read is pipelined behind the one before it.
const api = sharedApi(
  `create table entry (id int);
   create function gate(key int) returns int stable language sql
     as 'select pg_advisory_xact_lock_shared(key); select key';
   -- One cancel is two signals, to the process and to its group. The second can come at any point
   -- of the first one's handler.
   create function stubborn(key int) returns int stable language plpgsql as $$ begin
     begin return gate(key); exception when query_canceled then return gate(key + 1); end;
   exception when query_canceled then return gate(key + 1);
   end $$;`,
  { DATABASE_POOL_SIZE: "1" },
);

const GATE = "query ($key: Int!) { gate(key: $key) }";
const running = (count) =>
  waitFor(async () => await metric(api.service, "howdah_graphql_running") === count);
const waitsAt = (key) =>
  waitFor(async () => {
    const [lock] = await api.sql`
      select pid from pg_locks where locktype = 'advisory' and objid = ${key} and not granted
        and database = (select oid from pg_database where datname = current_database())`;
    return lock?.pid;
  }, `a statement to wait at gate ${key}`);

async function closeGates(...keys) {
  const holder = await api.sql.reserve();
  for (const key of keys) await holder`select pg_advisory_lock(${key})`;
  return {
    open: (key) => holder`select pg_advisory_unlock(${key})`,
    async [Symbol.asyncDispose]() {
      await holder`select pg_advisory_unlock_all()`;
      holder.release();
    },
  };
}

/** Sends a request, and returns the function by which its client goes away. */
function visit(query, variables) {
  const client = new AbortController();
  api.service.fetch("/graphql", {
    method: "POST",
    headers: { "content-type": "application/json" },
    body: JSON.stringify({ query, variables }),
    signal: client.signal,
  }).catch(() => {});
  return () => client.abort();
}

Deno.test("a client that leaves does not disturb the slow statement ahead of its own", async () => {
  await api.data(GATE, { key: 0 });
  await using gates = await closeGates(1, 2);
  const slow = api.send(GATE, { key: 1 });
  await waitsAt(1);
  const leave = visit(GATE, { key: 2 });
  await running(2);
  leave();
  // The driver gives up on a connection that is silent for five seconds after a cancel.
  await sleep(5500);
  await gates.open(1);
  assert.deepEqual((await slow).body, { data: { gate: 1 } });
  await running(0);
});

Deno.test("a read that a neighbour's cancel hits runs again", async () => {
  await api.data(GATE, { key: 0 });
  await api.data("{ stubborn(key: 1) }");
  await using gates = await closeGates(1, 2, 3);
  const leave = visit("{ stubborn(key: 1) }");
  await waitsAt(1);
  const neighbour = api.send(GATE, { key: 3 });
  await running(2);
  leave();
  await waitsAt(2);
  await gates.open(2);
  // Stands in for a signal that arrives late, which cannot be brought about at will.
  await api.sql`select pg_cancel_backend(${await waitsAt(3)})`;
  await gates.open(3);
  assert.deepEqual((await neighbour).body, { data: { gate: 3 } });
});

Deno.test("a cancel that is never answered fails neither the read nor the write behind it", async () => {
  const write = "mutation { createEntry(input: {id: 1}) { id } }";
  await api.data(write);
  await api.data(GATE, { key: 0 });
  await api.data("{ stubborn(key: 1) }");
  {
    await using _ = await closeGates(1, 2);
    const leave = visit("{ stubborn(key: 1) }");
    await waitsAt(1);
    const read = api.send(GATE, { key: 3 });
    await running(2);
    const written = api.send(write);
    await running(3);
    leave();
    assert.deepEqual((await written).body, { data: { createEntry: { id: 1 } } });
    assert.deepEqual((await read).body, { data: { gate: 3 } });
  }
  assert.deepEqual(await api.ids("entry"), [1, 1]);
});

Deno.test("a statement that an operator cancels stays cancelled", async () => {
  await using _ = await closeGates(1);
  const code = api.code(GATE, { key: 1 });
  await api.sql`select pg_cancel_backend(${await waitsAt(1)})`;
  assert.equal(await code, "TIMEOUT");
});

Deno.test("a procedure is cancelled also while it commits", async () => {
  await api.sql.unsafe(`
    create table late (id int);
    create function delay() returns trigger language plpgsql as 'begin perform gate(4); return new; end';
    create constraint trigger delay after insert on late initially deferred
      for each row execute function delay();
    create procedure add_late() language sql as 'insert into late values (1)';`);
  await api.reload();
  await using _ = await closeGates(4);
  const leave = visit("mutation { add_late }");
  await waitsAt(4);
  leave();
  await running(0);
  assert.deepEqual(await api.ids("late"), []);
});

Deno.test("writes that share a connection each get their own outcome, whichever is cancelled", async () => {
  await api.sql`create table queued (id int primary key check (gate(id) > 0))`;
  const WRITE = "mutation ($id: Int!) { createQueued(input: {id: $id}) { id } }";
  await waitFor(() => api.data(WRITE, { id: 9 }));
  {
    await using gates = await closeGates(1, 2, 3);
    const first = api.send(WRITE, { id: 1 });
    await waitsAt(1);
    // These wait for the one connection together.
    const leave = visit(WRITE, { id: 2 });
    await running(2);
    const leaveWaiting = visit(WRITE, { id: 7 });
    await running(3);
    leaveWaiting();
    await running(2);
    const others = [];
    for (const id of [3, 9, 4]) {
      others.push(api.send(WRITE, { id }));
      await running(2 + others.length);
    }
    await gates.open(1);
    assert.deepEqual((await first).body, { data: { createQueued: { id: 1 } } });
    const pid = await waitsAt(2);
    leave();
    assert.equal(await waitsAt(3), pid);
    await gates.open(3);
    const outcomes = (await Promise.all(others))
      .map(({ body }) => body.data?.createQueued?.id ?? body.errors[0].message);
    assert.deepEqual([outcomes[0], outcomes[2]], [3, 4]);
    assert.match(outcomes[1], /duplicate key|already exists/);
  }
  assert.deepEqual((await api.ids("queued")).toSorted(), [1, 3, 4, 9]);
});
