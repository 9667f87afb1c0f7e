import type { Bench } from "../harness/bench.ts";
import { graphqlCall } from "../harness/call.ts";
import { checkSameData, race } from "../harness/race.ts";
import { comparison, type Row, type Target } from "../harness/report.ts";
import { median } from "../harness/statistics.ts";
import { startBaseline, startHowdah } from "../sides/howdah.ts";
import { timeDeploys } from "./functions.ts";
import { INSERT, removeReviews } from "./insert.ts";
import { manyTables, type Start, timeStart } from "./startup.ts";

/** No slower, with room for the noise of the disk. */
const AS_FAST = { atLeast: 0.95 };

/** The working tree beside an earlier commit. The reads have it as a side in their own scenarios. */
export async function baseline(bench: Bench): Promise<Row[]> {
  return [
    ...await compareStarts(bench, 100),
    ...await compareStarts(bench, 1000, { atMost: 1.5 }),
    await compareDeploys(bench),
    ...await baselineInsert(bench),
  ];
}

/** The insert alone. It waits for the disk, so it varies the most, and needs many rounds. */
export async function baselineInsert(bench: Bench): Promise<Row[]> {
  const { howdah: query, inputs = [], expected, dataset, scalars } = INSERT;
  const database = await bench.database(dataset);
  await using ours = await startHowdah(bench, database);
  await using theirs = await startBaseline(bench, database);
  const loads = [ours, theirs].map((server) => ({
    server,
    calls: inputs.map(({ variables }) => graphqlCall(query, variables, server.admin)),
    expected,
  }));
  await checkSameData(loads, scalars);
  const [now, before] = await race(bench, loads);
  await removeReviews(bench, now!.requests + before!.requests);
  const other = { name: theirs.name, value: before!.perSecond };
  return [comparison("A single-row insert", now!.perSecond, other, "req/s", AS_FAST)];
}

async function compareDeploys(bench: Bench): Promise<Row> {
  const env = { FUNCTION_SPARE_HOSTS: "0" };
  const ours = await timeDeploys(bench, env, 0);
  const value = await timeDeploys(bench, env, 0, startBaseline);
  return comparison(
    "A deploy with no spare host",
    ours,
    { name: bench.options.baseline, value },
    "ms",
  );
}

async function compareStarts(bench: Bench, count: number, target?: Target): Promise<Row[]> {
  const database = await bench.database(manyTables(count));
  const RUNTIME_SECRET = crypto.randomUUID();
  const start = (launch: typeof startBaseline): Promise<Start> =>
    timeStart(
      () => launch(bench, database, { RUNTIME_SECRET }),
      "{ shop { name } }",
      { "x-runtime-secret": RUNTIME_SECRET },
    );
  const rounds: [Start, Start][] = [];
  for (let round = 0; round <= bench.options.rounds; round++) {
    rounds.push([await start(startHowdah), await start(startBaseline)]);
  }
  // Round 0 unpacks the commit and fills Deno's cache of compiled code.
  const middle = (side: 0 | 1, key: keyof Start): number =>
    median(rounds.slice(1).map((pair) => pair[side][key]));
  const other = (key: keyof Start): { name: string; value: number } => (
    { name: bench.options.baseline, value: middle(1, key) }
  );
  const tables = `${count.toLocaleString("en-US")} tables`;
  return [
    comparison(`First answer, ${tables}`, middle(0, "seconds"), other("seconds"), "s", target),
    comparison(`Memory, ${tables}`, middle(0, "megabytes"), other("megabytes"), "MB"),
  ];
}
