import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { startCluster, waitFor } from "../support/mod.ts";
import { createOwnedDatabase, startJobs } from "./support.ts";

const SETUP = `
  create table counters (id int primary key, n int not null, doomed boolean not null default false);
  create table effects (place serial, event text, id int, n int, doomed boolean)`;
const CODE = `export async function handler({ id, new: row }, ctx) {
  await ctx.sql\`insert into effects (event, id, n, doomed)
    values (\${id}, \${row.id}, \${row.n}, \${row.doomed})\`;
}`;
const WRITERS = 3;

/**
 * Changes `rows` rows `versions` times each, while two replicas are killed in turn and PostgreSQL
 * crashes once. With `hurry`, a dead replica's last beat is dated back, in place of the wait for it.
 */
export async function checkCrashes({ rows, versions, pooler, hurry }) {
  await using cluster = await startCluster();
  await using db = await createOwnedDatabase(SETUP, { cluster, pooler });
  await using stack = new AsyncDisposableStack();
  const start = async () => stack.use(await startJobs(db.env));
  const replicas = await Promise.all([start(), start()]);
  const on = [{ table: "counters" }];
  await replicas[0].deploy("count", CODE, { on, ordered: true, database: true });

  const total = rows * versions;
  const count = async (text) => (await db.sql.unsafe(`select (${text})::int as n`))[0].n;
  const delivered = () => count("select count(*) from effects");
  let isOver = false;
  stack.defer(() => isOver = true);
  const write = async (turn) => {
    for (; !isOver; turn++) {
      const from = turn * 10 % rows;
      try {
        const written = await count("select sum(n) from counters");
        if (written === total) return;
        // Writers stay a little ahead of delivery, so that they are at work when a fault comes.
        if (written - await delivered() > total / 8) {
          await sleep(200);
          continue;
        }
        await db.sql.begin(async (sql) => {
          const doomed = turn % 7 === 0;
          await sql`
            insert into counters select id, 1, ${doomed} from generate_series(${from}::int, ${
            from + 9
          }) id
            on conflict (id) do update set n = counters.n + 1, doomed = ${doomed}
            where counters.n < ${versions}`;
          if (doomed) throw new Error("rolled back");
        });
      } catch {
        // It was rolled back, or the server is down.
        await sleep(20);
      }
    }
  };
  const writing = Promise.all(Array.from({ length: WRITERS }, (_, turn) => write(turn)));

  const kill = async (index) => {
    await replicas[index].stop("SIGKILL");
    if (hurry) {
      await db.sql`update howdah.queue_replica set seen_at = seen_at - interval '1 minute'`;
    }
    replicas[index] = await start();
  };
  const crash = async () => {
    await cluster.stop("immediate");
    await cluster.start();
  };
  for (const [phase, fault] of [() => kill(0), crash, () => kill(1)].entries()) {
    const wanted = total * (phase + 1) / 5;
    await waitFor(async () => await delivered() >= wanted, `${wanted} effects`, 600_000);
    await fault();
  }
  await writing;
  await waitFor(
    async () => {
      if (hurry) {
        await db.sql`update howdah._private_jobs set locked_at = locked_at - interval '2 s'`;
      }
      return await count("select count(*) from howdah.queue_job where status = 'done'") >= total;
    },
    "every event",
    600_000,
  );

  assert.deepEqual([await delivered(), await count("select count(distinct event) from effects")], [
    total,
    total,
  ]);
  assert.equal(await count("select count(*) from effects where doomed"), 0);
  const inOrder = `select count(*) from (select id from effects group by id
    having array_agg(n order by place) = array(select generate_series(1, ${versions}))) ordered`;
  assert.equal(await count(inOrder), rows);
  assert.equal(await count("select count(*) from howdah.queue_job"), total);
}
