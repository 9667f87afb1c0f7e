import assert from "node:assert/strict";
import { waitFor } from "../support/mod.ts";
import { bearer, clientOf, JWT_SECRET, SECRET, sharedApi, uniqueRole } from "./support.ts";

const READER = uniqueRole("reader");
const api = sharedApi(
  `create role ${READER};
   create table note (id int primary key, owner text);
   insert into note select n, 'user' || n from generate_series(1, 50) n;
   grant select on note to ${READER};
   alter table note enable row level security;
   create policy own on note using (owner = current_setting('request.jwt.claims')::json ->> 'sub');
   create function pid() returns int stable language sql as 'select pg_backend_pid()';
   create function gate(key int) returns int stable language sql
     as 'select pg_advisory_xact_lock_shared(key); select pg_backend_pid()';`,
  // A poll would replace the sessions whenever another test makes a superuser.
  { DATABASE_POOL_SIZE: "4", GRAPHQL_SCHEMA_POLL_MS: "0", RUNTIME_SECRET: SECRET, JWT_SECRET },
);

/** Holds three connections, all but the one for quick reads, until it is disposed of. */
async function occupyPool() {
  const holder = await api.sql.reserve();
  await holder`select pg_advisory_lock(1)`;
  const waiting = [1, 2, 3].map((n) => api.data(`{ g${n}: gate(key: 1) }`));
  await waitFor(async () => {
    const blocked = await holder`
      select from pg_stat_activity where datname = current_database() and wait_event = 'advisory'`;
    return blocked.length === 3;
  }, "three reads to wait for the lock");
  return {
    async [Symbol.asyncDispose]() {
      await holder`select pg_advisory_unlock(1)`;
      holder.release();
      await Promise.all(waiting);
    },
  };
}

/**
 * A read that a loaded machine made slow counts as slow for a while, and longer once it has
 * waited under load. So each attempt has a document of its own.
 */
async function underLoad(client, selection) {
  for (let attempt = 1;; attempt++) {
    const read = () => client.data(`query attempt${attempt} ${selection}`);
    for (let run = 0; run < 5; run++) await read();
    let reading;
    {
      await using _ = await occupyPool();
      let answer;
      reading = read().then((data) => answer = data);
      await waitFor(() => answer, "an answer", 1000).catch(() => {});
      if (answer) return answer;
    }
    await reading;
    assert.ok(attempt < 20, "The quick read always waited behind the slow ones.");
  }
}

Deno.test("a read that is known to be quick passes slow ones that hold every other connection", async () => {
  const reader = clientOf(api.service, await bearer({ role: READER, sub: "user7" }));
  const own = await underLoad(reader, "{ pid note { id } }");
  assert.deepEqual(own.note, [{ id: 7 }]);
  const all = await underLoad(api, "{ pid noteAggregate { count } }");
  assert.deepEqual(all, { pid: own.pid, noteAggregate: { count: 50 } });
});

Deno.test("callers that share connections under load get only their own rows", async () => {
  const pids = new Set();
  await Promise.all(Array.from({ length: 50 }, async (_, index) => {
    const reader = clientOf(api.service, await bearer({ role: READER, sub: `user${index + 1}` }));
    for (let run = 0; run < 20; run++) {
      const { pid, note } = await reader.data("{ pid note { id } }");
      assert.deepEqual(note, [{ id: index + 1 }]);
      pids.add(pid);
    }
  }));
  assert.ok(pids.size <= 4, `${pids.size} connections were used.`);
});
