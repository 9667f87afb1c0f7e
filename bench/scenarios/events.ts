import { setTimeout as sleep } from "node:timers/promises";
import { connect, formatConnectionUrl, type Sql } from "../../postgres/mod.ts";
import type { Bench, Database, Dataset } from "../harness/bench.ts";
import { send } from "../harness/call.ts";
import { watchGrowth } from "../harness/memory.ts";
import { comparison, figure, type Row } from "../harness/report.ts";
import { startServer } from "../harness/server.ts";
import { median } from "../harness/statistics.ts";
import { DENO_RUN, type Howdah, ROOT, startHowdah } from "../sides/howdah.ts";

const TABLES = ["plain", "ordered", "bare", "unwatched"];
const EVENTS: Dataset = {
  name: "events",
  statements: TABLES.map((name) =>
    `create table ${name} (id bigint generated always as identity primary key, body text not null)`
  ),
};
const EMPTY = "export const handler = () => {}";
const WRITERS = 8;
const LATENCY_SAMPLES = 21;
const STALL_MS = 120_000;

/** From the start of one statement that inserts many rows, until the last has been handled. */
export async function eventRates(bench: Bench): Promise<Row[]> {
  const { events, rounds } = bench.options;
  const database = await bench.database(EVENTS);
  await using sql = connect(database.parameters, { max: 1 });
  await using howdah = await startHowdah(bench, database);
  await using _bare = await startServer("graphile-worker", () => ({
    command: [...DENO_RUN, `${ROOT}/bench/sides/bare_queue.ts`],
    env: { DATABASE_URL: formatConnectionUrl(database.parameters) },
  }), bench.signal);
  await deploy(howdah, "plain", EMPTY);
  await deploy(howdah, "ordered", EMPTY, true);

  const rates = { plain: [] as number[], ordered: [] as number[], bare: [] as number[] };
  for (let round = 0; round <= rounds; round++) {
    for (const table of ["bare", "plain", "ordered"] as const) {
      const startedAt = performance.now();
      await fill(sql, table, events);
      if (table !== "bare") await drained(howdah, table, (round + 1) * events);
      else await until(async () => (await sql`select from bare_queue.jobs limit 1`).length, 0);
      if (round > 0) rates[table].push(events / (performance.now() - startedAt) * 1000);
    }
    await sql`vacuum analyze`;
  }
  await checkDone(sql, 2 * (rounds + 1) * events);
  const bare = { name: "graphile-worker", value: median(rates.bare) };
  const rows = [
    comparison("Events into an empty handler", median(rates.plain), bare, "jobs/s", {
      atLeast: 0.5,
    }),
    comparison("The same, ordered", median(rates.ordered), bare, "jobs/s", { atLeast: 0.25 }),
    figure("From a write to its handler, when idle", await latency(howdah, sql), "ms", {
      under: 20,
    }),
  ];
  await cleanUp(howdah, database);
  return rows;
}

/** The service delivers the events meanwhile, on the same cores. */
export async function eventWrites(bench: Bench): Promise<Row[]> {
  const database = await bench.database(EVENTS);
  await using sql = connect(database.parameters, { max: WRITERS });
  const time = async (table: string): Promise<number> => {
    const { seconds } = bench.options;
    const deadline = performance.now() + seconds * 1000;
    let count = 0;
    await Promise.all(Array.from({ length: WRITERS }, async () => {
      for (; performance.now() < deadline; count++) {
        await sql`insert into ${sql(table)} (body) values ('One row of a few words.')`;
      }
    }));
    return count / seconds;
  };
  const compare = async (measure: string, after: (count: number) => unknown): Promise<Row> => {
    const [watched, unwatched]: [number[], number[]] = [[], []];
    for (let round = 0; round < bench.options.rounds; round++) {
      unwatched.push(await time("unwatched"));
      watched.push(await time("plain"));
      await after(Math.round(watched.reduce((a, b) => a + b) * bench.options.seconds));
    }
    const without = { name: "no event", value: median(unwatched) };
    return comparison(measure, median(watched), without, "req/s", { atLeast: 0.7 });
  };

  const rows: Row[] = [];
  {
    await using howdah = await startHowdah(bench, database);
    await deploy(howdah, "plain", EMPTY);
    rows.push(
      await compare(
        "Inserts, while their events are delivered",
        (n) => drained(howdah, "plain", n),
      ),
    );
  }
  rows.push(
    await compare("Inserts, with the service stopped", () => sql`truncate howdah.queue_outbox`),
  );
  await using howdah = await startHowdah(bench, database);
  await cleanUp(howdah, database);
  return rows;
}

/** The first tenth warms the service up, and memory must not grow over the rest. */
export async function eventBacklog(bench: Bench): Promise<Row[]> {
  const { backlog } = bench.options;
  const database = await bench.database(EVENTS);
  await using sql = connect(database.parameters, { max: 1 });
  await using howdah = await startHowdah(bench, database);
  await deploy(howdah, "plain", EMPTY);
  const startedAt = performance.now();
  await fill(sql, "plain", backlog);
  const committedAt = performance.now();
  await until(async () => Math.min(await handled(howdah, "plain"), backlog / 10), backlog / 10);
  using memory = watchGrowth(howdah.pid);
  await drained(howdah, "plain", backlog);
  const rows = [
    figure(`One statement of ${backlog} rows commits in`, (committedAt - startedAt) / 1000, "s"),
    figure("Its backlog drains at", backlog / (performance.now() - committedAt) * 1000, "jobs/s"),
    figure("After the first tenth, the service grows by", memory.peak(), "MB", { under: 50 }),
  ];
  await cleanUp(howdah, database);
  return rows;
}

function deploy(howdah: Howdah, id: string, code: string, ordered = false): Promise<unknown> {
  const body = JSON.stringify({ id, code, ordered, on: [{ table: id, operations: ["insert"] }] });
  return send(howdah, { path: "/deploy", headers: howdah.admin, body });
}

async function fill(sql: Sql, table: string, count: number): Promise<void> {
  await sql`insert into ${
    sql(table)
  } (body) select 'Row ' || n from generate_series(1, ${count}::int) n`;
}

/** The handler reads the clock, so neither its answer nor this process's polling counts. */
async function latency(howdah: Howdah, sql: Sql): Promise<number> {
  const code = `const delays = [];
    export const handler = ({ new: row }) => row ? void delays.push(Date.now() - row.body) : delays;`;
  await deploy(howdah, "plain", code);
  for (let sample = 0; sample < LATENCY_SAMPLES; sample++) {
    await sleep(300);
    await sql`insert into plain (body) values (${String(Date.now())})`;
  }
  const call = { path: "/invoke/plain", headers: howdah.admin, body: "{}" };
  await until(async () => (await send<number[]>(howdah, call)).length, LATENCY_SAMPLES);
  return median(await send<number[]>(howdah, call));
}

async function handled({ port, admin: headers }: Howdah, id: string): Promise<number> {
  const { scripts } = await (await fetch(`http://127.0.0.1:${port}/scripts`, { headers })).json();
  return scripts.find((script: { id: string }) => script.id === id).invocations;
}

function drained(howdah: Howdah, id: string, count: number): Promise<void> {
  return until(() => handled(howdah, id), count);
}

/** Each event has ended as done, in its first attempt. */
function checkDone(sql: Sql, count: number): Promise<void> {
  const done = (): Promise<{ count: number }[]> =>
    sql`select count(*)::int from howdah.queue_job where status = 'done' and attempts = 1`;
  return until(async () => (await done())[0]!.count, count);
}

/** Throws if what `read` gives stands still short of `goal`. */
async function until(read: () => Promise<number>, goal: number): Promise<void> {
  let [last, movedAt] = [await read(), performance.now()];
  while (last !== goal) {
    await sleep(25);
    const now = await read();
    if (now !== last) [last, movedAt] = [now, performance.now()];
    if (performance.now() - movedAt > STALL_MS) throw new Error(`It stays at ${now}, not ${goal}.`);
  }
}

/** So that the next scenario finds no function, job or row of this one. */
async function cleanUp({ port, admin: headers }: Howdah, { sql }: Database): Promise<void> {
  for (const id of ["plain", "ordered"]) {
    await (await fetch(`http://127.0.0.1:${port}/delete/${id}`, { method: "DELETE", headers }))
      .text();
  }
  await sql.unsafe(`truncate ${TABLES}; truncate howdah.queue_job`);
  await sql`checkpoint`;
}
