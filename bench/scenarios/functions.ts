import { setTimeout as sleep } from "node:timers/promises";
import { SMALL_STORE } from "../data/store.ts";
import type { Bench } from "../harness/bench.ts";
import { type Call, send } from "../harness/call.ts";
import { checkSameData, race, standingRows } from "../harness/race.ts";
import { comparison, figure, type Row } from "../harness/report.ts";
import { median } from "../harness/statistics.ts";
import type { Load } from "../harness/wrk.ts";
import { type Howdah, type startBaseline, startHowdah } from "../sides/howdah.ts";
import { startWorkerd } from "../sides/workerd.ts";

const DEPLOYS_PER_ROUND = 7;
/** The first deploys wait for the service to start, or find spares that later ones would not. */
const UNTIMED_DEPLOYS = 3;
/** Long enough for a spare host to start, and for the last version's host to end. */
const DEPLOY_PAUSE_MS = 300;

/** What Howdah does around a `handler`. */
const JSON_IN_AND_OUT =
  "export default { fetch: async (request) => Response.json(handler(await request.json())) };";

function greeter(word: string): string {
  return `function handler(data) { return { greeting: "${word}, " + data.name }; }`;
}

function greet(headers: Call["headers"] = {}): Call {
  return { path: "/invoke/greet", headers, body: JSON.stringify({ name: "Ada" }) };
}

async function deploy(server: Howdah, code: string): Promise<void> {
  const body = JSON.stringify({ id: "greet", code });
  await send(server, { path: "/deploy", headers: server.admin, body });
}

export async function functionCalls(bench: Bench): Promise<Row[]> {
  await using servers = new AsyncDisposableStack();
  const service = servers.use(await startHowdah(bench, await bench.database(SMALL_STORE)));
  const code = greeter("Hello");
  const expected = "Hello, Ada";
  await deploy(service, code);
  const loads: Load[] = [{ server: service, calls: [greet(service.admin)], expected }];
  if (bench.options.peers) {
    const server = servers.use(await startWorkerd(bench, `${code}\n${JSON_IN_AND_OUT}`));
    loads.push({ server, calls: [greet()], expected });
  }
  await checkSameData(loads, 1);
  const [howdah, workerd] = await race(bench, loads);
  const [alone, peer] = await race(bench, loads, { connections: 1, seconds: 1, warmup: 1 });
  const measure = "Median on one connection";
  return [...standingRows(howdah!, workerd, { perSecond: { atLeast: 1.3 } }), {
    ...peer &&
      comparison(measure, alone!.medianMs, { name: peer.name, value: peer.medianMs }, "ms"),
    ...figure(measure, alone!.medianMs, "ms", { under: 1 }),
  }];
}

export async function deploys(bench: Bench): Promise<Row[]> {
  const withSpare = await timeDeploys(bench, {}, DEPLOY_PAUSE_MS);
  const backToBack = await timeDeploys(bench, {}, 0);
  const without = await timeDeploys(bench, { FUNCTION_SPARE_HOSTS: "0" }, DEPLOY_PAUSE_MS);
  return [
    figure("Median with a spare host ready", withSpare, "ms", { under: 20 }),
    figure("Median back to back", backToBack, "ms", { under: 50 }),
    figure("Median with `FUNCTION_SPARE_HOSTS=0`", without, "ms", { under: 50 }),
  ];
}

/** Each deploy has new code, is stored in PostgreSQL, and is then called to see that it serves. */
export async function timeDeploys(
  bench: Bench,
  env: Record<string, string>,
  pauseMs: number,
  launch: typeof startBaseline = startHowdah,
): Promise<number> {
  await using server = await launch(bench, await bench.database(SMALL_STORE), env);
  const times: number[] = [];
  for (let index = -UNTIMED_DEPLOYS; index < DEPLOYS_PER_ROUND * bench.options.rounds; index++) {
    await sleep(pauseMs);
    const word = crypto.randomUUID();
    const start = performance.now();
    await deploy(server, greeter(word));
    if (index >= 0) times.push(performance.now() - start);
    const { greeting } = await send<{ greeting: string }>(server, greet(server.admin));
    if (!greeting.startsWith(word)) throw new Error("An older version answered after a deploy.");
  }
  return median(times);
}
