import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { notes, NOTES_PER_USER } from "../data/notes.ts";
import { type Bench, type Database, progress } from "../harness/bench.ts";
import { graphqlCall, send } from "../harness/call.ts";
import { coresOf, postmasterOf } from "../harness/cpu.ts";
import { memoryOf } from "../harness/memory.ts";
import { comparison, figure, type Row } from "../harness/report.ts";
import { type Server, startServer } from "../harness/server.ts";
import { median, percentile } from "../harness/statistics.ts";
import { runWrk } from "../harness/wrk.ts";
import { DENO_RUN, type Howdah, startHowdah } from "../sides/howdah.ts";
import { type Note, NoteUsers, userHeaders } from "./note_users.ts";

/** With the default options, a minute: every live query is read at least that often. */
const IDLE_RUNS = 30;
const WRITES_PER_ROUND = 6;
/** Writes follow each other after a pause of up to this, so some come while all are being read. */
const MAX_PAUSE_MS = 500;
const OTHER_WRITES_PER_SECOND = 10;
/** Between the last subscription and the reading of the memory. */
const SETTLE_MS = 4000;
const CATCH_UP_MS = 500;

type Headers = readonly Record<string, string>[];

export async function liveUsers(bench: Bench): Promise<Row[]> {
  const { users: count, seconds } = bench.options;
  const database = await bench.database(notes(count));
  const env = { JWT_SECRET: crypto.randomUUID(), GRAPHQL_MAX_SUBSCRIPTIONS: String(count) };
  const headers = await userHeaders(env.JWT_SECRET, count);
  const bare = await bareKilobytes(bench, headers);

  await using server = await startHowdah(bench, database, env);
  await send(server, graphqlCall("{ note { note_id } }", {}, headers[0]));
  using users = new NoteUsers(server, (user) => `user-${user}`);
  const { took, kilobytes } = await subscribeAll(server, users, headers);
  const processes = [server.pid, await postmasterOf(bench)];
  const rows = [
    figure("Subscribing all, a hundred at a time", took, "s", { atMost: 30 }),
    comparison("Memory for each", kilobytes, { name: "Bare server", value: bare }, "kB", {
      atMost: 1.5,
    }),
    figure(
      "With nothing changing, the database included",
      await coresOf(bench, processes, IDLE_RUNS * seconds),
      "cores",
      { under: 0.15 },
    ),
    ...await writeDelays(bench, server, database, users, headers),
  ];
  const rounds = await costOfRounds(bench, server, headers[0]!);
  return [...rows, ...rounds, ...await readsBeside(bench, server, database, env)];
}

/** With their table written so often that one round follows another. */
async function costOfRounds(bench: Bench, server: Howdah, writer: Headers[number]): Promise<Row[]> {
  const rename = `mutation ($title: String!) {
    updateNote(input: {note_id: 1, title: $title}) { done } }`;
  const seconds = 3 * bench.options.seconds;
  const processes = [server.pid, await postmasterOf(bench)];
  const readsSoFar = async (): Promise<number> => {
    const url = `http://127.0.0.1:${server.port}/metrics`;
    const metrics = await (await fetch(url, { headers: server.admin })).text();
    return Number(/^howdah_graphql_live_runs_total (\d+)/m.exec(metrics)![1]);
  };
  const before = await readsSoFar();
  const [service, database] = await whileWriting(
    () => send(server, graphqlCall(rename, { title: crypto.randomUUID() }, writer)),
    () => Promise.all(processes.map((pid) => coresOf(bench, [pid], seconds))),
  );
  const perSecond = (await readsSoFar() - before) / seconds;
  return [
    figure("With their table written ten times a second", service! + database!, "cores"),
    figure("The service's CPU for each read then", service! * 1e6 / perSecond, "µs"),
    figure("The database's", database! * 1e6 / perSecond, "µs"),
    figure("Memory after that", memoryOf(server.pid, "VmRSS"), "MB"),
  ];
}

async function subscribeAll(
  server: Server,
  users: NoteUsers,
  headers: Headers,
): Promise<{ took: number; kilobytes: number }> {
  const [before, start] = [memoryOf(server.pid, "VmRSS"), performance.now()];
  await users.subscribe(headers);
  const took = (performance.now() - start) / 1000;
  await sleep(SETTLE_MS);
  return { took, kilobytes: (memoryOf(server.pid, "VmRSS") - before) * 1000 / headers.length };
}

async function bareKilobytes({ signal }: Bench, headers: Headers): Promise<number> {
  const note = Array(NOTES_PER_USER)
    .fill({ note_id: 50_000, owner: "user-5000", title: "Note 50000", done: false });
  await using server = await startServer("Bare server", () => ({
    command: [...DENO_RUN, join(import.meta.dirname!, "../sides/socket_server.ts")],
    env: { DATA: JSON.stringify({ note }) },
  }), signal);
  using users = new NoteUsers(server, () => "user-5000");
  return (await subscribeAll(server, users, headers)).kilobytes;
}

/** From sending a write until the note's owner has it, for each way to write. */
async function writeDelays(
  { options }: Bench,
  server: Howdah,
  { sql }: Database,
  users: NoteUsers,
  headers: Headers,
): Promise<Row[]> {
  const mutate = (field: string, caller: Record<string, string>): Promise<unknown> =>
    send(server, graphqlCall(`mutation { ${field} { done } }`, {}, caller));
  const update = (id: number): string => `updateNote(input: {note_id: ${id}, title: "New"})`;
  const updated = (id: number) => (all: readonly Note[]): boolean =>
    all.some(({ note_id, title }) => note_id === id && title === "New");
  const deleted = (id: number) => (all: readonly Note[]): boolean =>
    all.every(({ note_id }) => note_id !== id);
  const remove = (id: number): string => `deleteNote(input: {note_id: ${id}})`;
  const ways: [string, (id: number) => Promise<unknown>, typeof updated][] = [
    ["An update by its owner", (id) => mutate(update(id), headers[id - 1]!), updated],
    ["An update by the administrator", (id) => mutate(update(id), server.admin), updated],
    ["An update in SQL", (id) => sql`update note set title = 'New' where note_id = ${id}`, updated],
    ["A delete by its owner", (id) => mutate(remove(id), headers[id - 1]!), deleted],
    ["A delete by the administrator", (id) => mutate(remove(id), server.admin), deleted],
    ["A delete in SQL", (id) => sql`delete from note where note_id = ${id}`, deleted],
  ];
  const rows: Row[] = [];
  let writes = 0;
  for (const [name, write, fits] of ways) {
    const delays: number[] = [];
    while (delays.length < options.rounds * WRITES_PER_ROUND) {
      // Steps of a large prime spread the users, and the pauses, evenly.
      const user = 1 + ++writes * 7919 % headers.length;
      await sleep(writes * 7919 % MAX_PAUSE_MS);
      const start = performance.now();
      const seen = users.sees(user, fits(user)).then(() => delays.push(performance.now() - start));
      await Promise.all([seen, write(user)]);
    }
    progress(`  ${name}: median ${median(delays).toFixed(0)} ms`);
    rows.push(figure(`${name}, 95th percentile`, percentile(delays, 0.95), "ms", { atMost: 500 }));
  }
  return rows;
}

/**
 * Reads by key beside the subscribers, and on a second service that has none. That one has a
 * database of its own, and the first is stopped while it is timed, so that it bears none of their cost.
 */
async function readsBeside(
  bench: Bench,
  server: Howdah,
  database: Database,
  env: Record<string, string>,
): Promise<Row[]> {
  const { seconds, warmup, rounds } = bench.options;
  const own = await bench.database({ ...notes(1), name: "notes_unwatched" });
  await using alone = await startHowdah(bench, own, env);
  const query = "query ($id: Int!) { productByKey(product_id: $id) { name } }";
  const visit = 'mutation { createVisit(input: {page: "/"}) { page } }';
  const rows: Row[] = [];
  for (const way of ["through the API", "in SQL"]) {
    const rate = (side: Howdah, { sql }: Database, seconds: number): Promise<number> => {
      const calls = [1, 250, 500, 999].map((id) => graphqlCall(query, { id }, side.admin));
      const load = { server: side, calls, expected: "Product" };
      return whileWriting(
        () =>
          way === "in SQL"
            ? sql`insert into visit (page) values ('/')`
            : send(side, graphqlCall(visit, {}, side.admin)),
        async () => (await runWrk(bench, load, { seconds })).perSecond,
      );
    };
    const [beside, without]: [number[], number[]] = [[], []];
    for (let round = 0; round <= rounds; round++) {
      const length = round === 0 ? warmup : seconds;
      beside.push(await rate(server, database, length));
      Deno.kill(server.pid, "SIGSTOP");
      without.push(await rate(alone, own, length).finally(() => Deno.kill(server.pid, "SIGCONT")));
      // It first sends the pings that fell due while it was stopped.
      await sleep(CATCH_UP_MS);
    }
    rows.push(comparison(
      `Reads while another table is written ${way}`,
      median(beside.slice(1)),
      { name: "Without subscribers", value: median(without.slice(1)) },
      "req/s",
      { atLeast: 0.8 },
    ));
  }
  return rows;
}

async function whileWriting<T>(write: () => Promise<unknown>, work: () => Promise<T>): Promise<T> {
  const writes: Promise<unknown>[] = [];
  const timer = setInterval(() => {
    const written = Promise.resolve(write());
    written.catch(() => {});
    writes.push(written);
  }, 1000 / OTHER_WRITES_PER_SECOND);
  const result = await work().finally(() => clearInterval(timer));
  await Promise.all(writes);
  return result;
}
