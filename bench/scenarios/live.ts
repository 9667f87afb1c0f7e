import { setTimeout as sleep } from "node:timers/promises";
import { createClient } from "graphql-ws";
import type { Bench, Dataset } from "../harness/bench.ts";
import { graphqlCall, scalarsOf, send } from "../harness/call.ts";
import { treeMemoryOf } from "../harness/memory.ts";
import { figure, type Row } from "../harness/report.ts";
import { median, percentile } from "../harness/statistics.ts";
import { type Howdah, startHowdah } from "../sides/howdah.ts";

const SUBSCRIBERS = 1000;
const QUERIES = 10;
const WARMUP_WRITES = 5;
const WRITES_PER_SECOND = 5;
const DEADLINE_MS = 30_000;

/** The live queries name `station`, and nothing else does. A write changes all their results. */
const RADIO: Dataset = {
  name: "radio",
  statements: [`
    create table programme (programme_id int primary key, playing int not null);
    create table station (station_id int primary key, name text, programme_id int references programme);
    insert into programme values (1, 0);
    insert into station select n, 'Station ' || n, 1 from generate_series(1, ${QUERIES}) n`],
};

export async function live(bench: Bench): Promise<Row[]> {
  const database = await bench.database(RADIO);
  const { sql } = database;
  await sql`create schema statistics`;
  await sql`create extension pg_stat_statements schema statistics`;
  await sql`alter role store in database radio set pg_stat_statements.track = 'top'`;
  const countStatements = async (): Promise<number> =>
    (await sql`
      select coalesce(sum(calls), 0)::int as calls from statistics.pg_stat_statements
      where query ~ '\\mstation\\M'`)[0]!.calls;

  await using server = await startHowdah(bench, database);
  await using clients = new AsyncDisposableStack();
  /** For each value of `playing`, when each subscriber saw it. */
  const sightings = new Map<number, number[]>();
  let failure: unknown;
  async function whenSeen(playing: number, count: number): Promise<number[]> {
    const deadline = performance.now() + DEADLINE_MS;
    while ((sightings.get(playing)?.length ?? 0) < count) {
      if (failure !== undefined) {
        throw new Error(`A subscription failed: ${JSON.stringify(failure)}`);
      }
      if (performance.now() > deadline) throw new Error("Not every subscriber saw a result.");
      await sleep(5);
    }
    return sightings.get(playing)!;
  }
  for (let index = 0; index < SUBSCRIBERS; index++) {
    clients.defer(subscribe(server, 1 + index % QUERIES, (playing) => {
      if (!sightings.has(playing)) sightings.set(playing, []);
      sightings.get(playing)!.push(performance.now());
    }, (error) => failure = error));
    // In batches, so that the queue of connections to accept does not overflow.
    if ((index + 1) % 100 === 0) await whenSeen(0, index + 1);
  }

  const write = `mutation ($playing: Int!) {
    updateProgramme(input: {programme_id: 1, playing: $playing}) { playing } }`;
  const writes = bench.options.seconds * bench.options.rounds * WRITES_PER_SECOND;
  const delays: number[] = [];
  const statements: number[] = [];
  for (let playing = 1; playing <= WARMUP_WRITES + writes; playing++) {
    const before = await countStatements();
    const start = performance.now();
    await send(server, graphqlCall(write, { playing }, server.admin));
    const times = await whenSeen(playing, SUBSCRIBERS);
    await sleep(100);
    if (playing <= WARMUP_WRITES) continue;
    delays.push(...times.map((time) => time - start));
    statements.push(await countStatements() - before);
  }
  // A poll adds a round of its own to the few writes that it coincides with; hence the median.
  const perRound = median(statements);
  if (perRound === 0) throw new Error("The database counted no statement of a live query.");
  return [
    figure("A round, by pg_stat_statements", perRound, "statements", { atMost: QUERIES }),
    figure("From sending a write to seeing it, median", median(delays), "ms"),
    figure("The same, 95th percentile", percentile(delays, 0.95), "ms", { atMost: 100 }),
    figure("Memory", treeMemoryOf(server.pid), "MB"),
  ];
}

/** Follows a station on a WebSocket of its own. Returns the function that closes it. */
function subscribe(
  { port, admin }: Howdah,
  station: number,
  onPlaying: (playing: number) => void,
  onError: (error: unknown) => void,
): () => void {
  const url = `ws://127.0.0.1:${port}/graphql`;
  const query = `subscription {
    station(where: {station_id: {eq: ${station}}}) { name programme { playing } } }`;
  return createClient({ url, connectionParams: admin, retryAttempts: 0 }).subscribe({ query }, {
    next(result): void {
      const [name, playing] = scalarsOf(result.data);
      if (name === `Station ${station}`) onPlaying(Number(playing));
      else onError(result);
    },
    error: onError,
    complete: () => {},
  });
}
