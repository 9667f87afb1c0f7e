import { LARGE_STORE } from "../data/store.ts";
import { type Bench, type Database, progress } from "../harness/bench.ts";
import { graphqlCall } from "../harness/call.ts";
import { memoryOf } from "../harness/memory.ts";
import { comparison, quantity, type Row } from "../harness/report.ts";
import { median } from "../harness/statistics.ts";
import { CONNECTIONS, COUNTER, COUNTER_VALUES, runWrk } from "../harness/wrk.ts";
import { startHowdah } from "../sides/howdah.ts";
import type { Contest } from "./contest.ts";
import { TRACK_COLUMNS } from "./reads.ts";

const FLAT = { atMost: 1.15 };

export const LITERALS: Contest = {
  dataset: LARGE_STORE,
  howdah: `{ track(where: {track_id: {eq: ${COUNTER}}}) { ${TRACK_COLUMNS.howdah} } }`,
  postgraphile: `{ trackByTrackId(trackId: ${COUNTER}) { ${TRACK_COLUMNS.postgraphile} } }`,
  scalars: 5,
  expected: '"milliseconds"',
  targets: { perSecond: { atLeast: 2 } },
};

interface Sample {
  readonly documents: number;
  readonly service: number;
  readonly database: number;
}

/**
 * The heap grows to its working size in the first quarter of the documents, and then rises and
 * falls with each collection. So this compares the medians of the second quarter and the last.
 */
export async function literalMemory(bench: Bench): Promise<Row[]> {
  const wanted = bench.options.documents;
  if (wanted > COUNTER_VALUES) throw new Error(`--documents can be ${COUNTER_VALUES} at most.`);
  const database = await bench.database(LITERALS.dataset);
  await using server = await startHowdah(bench, database);
  const calls = [graphqlCall(LITERALS.howdah, undefined, server.admin)];
  const load = { server, calls, expected: LITERALS.expected };
  const samples: Sample[] = [];
  for (let documents = 0; documents < wanted || samples.length < 4;) {
    const counted = documents + samples.length * CONNECTIONS;
    documents += (await runWrk(bench, load, { seconds: 1, counted })).requests;
    const service = memoryOf(server.pid, "VmRSS");
    samples.push({ documents, service, database: await backendMemory(database) });
  }
  const quarter = (index: number): Sample[] =>
    samples.filter((_, at) => Math.floor(4 * at / samples.length) === index);
  const middle = (index: number, key: keyof Sample): number =>
    median(quarter(index).map((sample) => sample[key]));
  const total = samples.at(-1)!.documents.toLocaleString("en-US");
  return ([["service", "Service's process"], ["database", "Backends, unshared"]] as const)
    .map(([key, label]) => {
      progress(
        `  ${label}: ${[0, 1, 2, 3].map((at) => quantity(middle(at, key), "MB")).join(", ")}`,
      );
      const earlier = { name: "Second quarter", value: middle(1, key) };
      return comparison(`${label}, last quarter of ${total}`, middle(3, key), earlier, "MB", FLAT);
    });
}

/** Prepared statements and their plans live here. Shared buffers would only blur them. */
async function backendMemory({ sql, parameters }: Database): Promise<number> {
  const backends = await sql`
    select pid from pg_stat_activity
    where datname = current_database() and usename = ${parameters.user!}`;
  return backends.reduce((sum, { pid }) => sum + memoryOf(pid, "RssAnon"), 0);
}
