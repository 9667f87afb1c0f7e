import type { Bench, Dataset } from "../harness/bench.ts";
import { type Call, graphqlCall } from "../harness/call.ts";
import { checkSameData, race, standingRows, type Targets } from "../harness/race.ts";
import { comparison, type Row, type Target } from "../harness/report.ts";
import type { Load } from "../harness/wrk.ts";
import { startFloor } from "../sides/floor.ts";
import { startBaseline, startHowdah } from "../sides/howdah.ts";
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
  /** PostGraphile cannot be told in which order to give them. */
  readonly anyOrder?: boolean;
  /** For the ratios to PostGraphile. */
  readonly targets: Targets;
  /** Enters the floor too. If its target `suffices`, only that or PostGraphile's must be met. */
  readonly floor?: { readonly target?: Target; readonly suffices?: boolean };
  /** Enters the commit that `--baseline` names among the peers, with this target for the ratio. */
  readonly baseline?: Target;
  /** Of the load, if not the usual number. */
  readonly connections?: number;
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
  // The further sides, with which only the throughput is compared.
  const targets = new Map<string, Target | undefined>();
  if (bench.options.peers && contest.baseline) {
    const server = servers.use(await startBaseline(bench, database, env));
    loads.push({ server, calls: ask(contest.howdah, server.admin), expected });
    targets.set(server.name, contest.baseline);
  }
  if (contest.floor) {
    const { server, calls } = await startFloor(bench, database, loads[0]!.calls);
    loads.push({ server: servers.use(server), calls, expected });
    targets.set(server.name, contest.floor.target);
  }
  await checkSameData(loads, contest.scalars, contest.anyOrder);

  const standings = await race(bench, loads, { connections: contest.connections });
  const howdah = standings[0]!;
  const rows = standingRows(
    howdah,
    bench.options.peers ? standings[1] : undefined,
    contest.targets,
  );
  const further = standings.filter(({ name }) => targets.has(name)).map(({ name, perSecond }) =>
    comparison(
      "Throughput",
      howdah.perSecond,
      { name, value: perSecond },
      "req/s",
      targets.get(name),
    )
  );
  const rates = [...rows.splice(0, 1), ...further];
  return {
    rows: [...contest.floor?.suffices ? eitherOf(rates) : rates, ...rows],
    requests: standings.reduce((sum, { requests }) => sum + requests, 0),
  };
}

/** Where one of the rows holds, those that do not are no miss. */
function eitherOf(rows: readonly Row[]): readonly Row[] {
  if (!rows.some(({ holds }) => holds)) return rows;
  return rows.map((row) =>
    row.holds === false ? { ...row, target: `${row.target}, or the other`, holds: undefined } : row
  );
}
