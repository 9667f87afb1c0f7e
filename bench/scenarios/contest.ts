import type { Bench, Dataset } from "../harness/bench.ts";
import { type Call, graphqlCall } from "../harness/call.ts";
import { checkSameData, race, standingRows, type Targets } from "../harness/race.ts";
import { comparison, type Row, type Target } from "../harness/report.ts";
import type { Load } from "../harness/wrk.ts";
import { startFloor } from "../sides/floor.ts";
import { startHowdah } from "../sides/howdah.ts";
import { startPostgraphile } from "../sides/postgraphile.ts";

/** One question, put to Howdah and to PostGraphile in the dialect of each. */
export interface Contest {
  readonly dataset: Dataset;
  readonly howdah: string;
  readonly postgraphile: string;
  /** Requests take these in turn. One without headers reaches Howdah as the administrator. */
  readonly inputs?: readonly { readonly variables?: object; readonly headers?: Call["headers"] }[];
  /** For both servers. */
  readonly env?: Readonly<Record<string, string>>;
  /** How many scalars an answer has, and text that each holds. */
  readonly scalars: number;
  readonly expected: string;
  /** For the ratios to PostGraphile. */
  readonly targets: Targets;
  /** Enters the floor too. */
  readonly floor?: { readonly target?: Target };
}

/** Runs it on fresh servers. `requests` counts those that were answered under load. */
export async function runContest(
  bench: Bench,
  contest: Contest,
): Promise<{ rows: Row[]; requests: number }> {
  const { inputs = [{}], env, expected } = contest;
  const database = await bench.database(contest.dataset);
  const ask = (query: string, fallback?: Call["headers"]): Call[] =>
    inputs.map(({ variables, headers }) => graphqlCall(query, variables, headers ?? fallback));

  await using servers = new AsyncDisposableStack();
  const service = servers.use(await startHowdah(bench, database, env));
  const loads: Load[] = [{ server: service, calls: ask(contest.howdah, service.admin), expected }];
  if (bench.options.peers) {
    const server = servers.use(await startPostgraphile(bench, database, env));
    loads.push({ server, calls: ask(contest.postgraphile), expected });
  }
  if (contest.floor) {
    const { server, calls } = await startFloor(bench, database, loads[0]!.calls);
    loads.push({ server: servers.use(server), calls, expected });
  }
  await checkSameData(loads, contest.scalars);

  const standings = await race(bench, loads);
  const howdah = standings[0]!;
  const rows = standingRows(
    howdah,
    bench.options.peers ? standings[1] : undefined,
    contest.targets,
  );
  if (contest.floor) {
    const { name, perSecond: value } = standings.at(-1)!;
    const { target } = contest.floor;
    rows.splice(1, 0, comparison("Throughput", howdah.perSecond, { name, value }, "req/s", target));
  }
  return { rows, requests: standings.reduce((sum, { requests }) => sum + requests, 0) };
}
