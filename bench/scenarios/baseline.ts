import { formatConnectionUrl } from "../../postgres/mod.ts";
import { SMALL_STORE } from "../data/store.ts";
import { type Bench, progress } from "../harness/bench.ts";
import { graphqlCall } from "../harness/call.ts";
import { checkSameData, race } from "../harness/race.ts";
import { comparison, type Row } from "../harness/report.ts";
import { median } from "../harness/statistics.ts";
import { type Checkout, checkOutBaseline, startHowdah } from "../sides/howdah.ts";
import type { Contest } from "./contest.ts";
import { INSERT, removeReviews } from "./insert.ts";
import { hundredRows, nestedAlbums, rowByKey } from "./reads.ts";
import { manyTables, type Start, timeStart } from "./startup.ts";

/** No slower, with room for the noise between two runs. */
const AS_FAST = { atLeast: 0.95 };

/** The working tree beside an earlier commit, on what both can do. */
export async function baseline(bench: Bench): Promise<Row[]> {
  const earlier = await checkOutBaseline(bench);
  const rows = await compareStarts(bench, earlier);
  const contests = {
    "One row by key": rowByKey(SMALL_STORE),
    "100 rows": hundredRows(SMALL_STORE),
    "20 albums": nestedAlbums(SMALL_STORE),
    "A single-row insert": INSERT,
  };
  for (const [title, contest] of Object.entries(contests)) {
    progress(`  ${title}`);
    rows.push(await compareThroughput(bench, earlier, title, contest));
  }
  return rows;
}

/** The insert alone. It waits for the disk, so it varies the most, and needs many rounds. */
export async function baselineInsert(bench: Bench): Promise<Row[]> {
  const earlier = await checkOutBaseline(bench);
  return [await compareThroughput(bench, earlier, "A single-row insert", INSERT)];
}

async function compareStarts(bench: Bench, earlier: Checkout): Promise<Row[]> {
  const database = await bench.database(manyTables(1000));
  const RUNTIME_SECRET = crypto.randomUUID();
  const state = await ownState(bench);
  const start = (checkout?: Checkout): Promise<Start> =>
    timeStart(
      () => startHowdah(bench, database, { RUNTIME_SECRET, ...checkout && state }, checkout),
      "{ shop { name } }",
      { "x-runtime-secret": RUNTIME_SECRET },
    );
  const rounds: [Start, Start][] = [];
  for (let round = 0; round <= bench.options.rounds; round++) {
    rounds.push([await start(), await start(earlier)]);
  }
  // Round 0 fills Deno's cache of compiled code.
  const middle = (side: 0 | 1, key: keyof Start): number =>
    median(rounds.slice(1).map((pair) => pair[side][key]));
  const other = (key: keyof Start): { name: string; value: number } => (
    { name: earlier.name, value: middle(1, key) }
  );
  return [
    comparison("First answer, 1,000 tables", middle(0, "seconds"), other("seconds"), "s", {
      atMost: 1.5,
    }),
    comparison("Memory, 1,000 tables", middle(0, "megabytes"), other("megabytes"), "MB"),
  ];
}

async function compareThroughput(
  bench: Bench,
  earlier: Checkout,
  title: string,
  contest: Contest,
): Promise<Row> {
  const { howdah: query, inputs = [{}], expected } = contest;
  const database = await bench.database(contest.dataset);
  await using ours = await startHowdah(bench, database);
  await using theirs = await startHowdah(bench, database, await ownState(bench), earlier);
  const loads = [ours, theirs].map((server) => ({
    server,
    calls: inputs.map(({ variables }) => graphqlCall(query, variables, server.admin)),
    expected,
  }));
  await checkSameData(loads, contest.scalars);
  const [now, before] = await race(bench, loads);
  if (contest === INSERT) await removeReviews(bench, now!.requests + before!.requests);
  const other = { name: earlier.name, value: before!.perSecond };
  return comparison(title, now!.perSecond, other, "req/s", AS_FAST);
}

/** An earlier release refuses the state schema of a later one, so it gets a database of its own. */
async function ownState(bench: Bench): Promise<Record<string, string>> {
  const { parameters } = await bench.database({ name: "baseline_state", statements: [] });
  return { STATE_DATABASE_URL: formatConnectionUrl(parameters) };
}
