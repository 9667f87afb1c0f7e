import { join } from "node:path";
import { FunctionSource } from "../../project/mod.ts";
import { SMALL_STORE } from "../data/store.ts";
import type { Bench } from "../harness/bench.ts";
import { type Call, send } from "../harness/call.ts";
import { checkSameData, race, standingRows } from "../harness/race.ts";
import type { Row } from "../harness/report.ts";
import type { Load } from "../harness/wrk.ts";
import { startHowdah } from "../sides/howdah.ts";
import { startWorkerd } from "../sides/workerd.ts";

const ALBUMS = 350;
const REVIEW = "Better with every hearing";

function reviews(prefix: string): Call[] {
  return Array.from({ length: ALBUMS }, (_, at) => ({
    path: `${prefix}/albums/${at + 1}/reviews`,
    headers: {},
    body: JSON.stringify({ stars: at % 5 + 1, body: REVIEW }),
  }));
}

/** One Hono app, bundled as `howdah deploy` does it. Both sides run that same bundle. */
export async function functionHono(bench: Bench): Promise<Row[]> {
  await using source = new FunctionSource(join(import.meta.dirname!, "../data/hono_app.ts"));
  const bundle = await source.build();
  await using servers = new AsyncDisposableStack();
  const service = servers.use(await startHowdah(bench, await bench.database(SMALL_STORE)));
  const body = JSON.stringify({ id: "store", public: true, ...bundle });
  await send(service, { path: "/deploy", headers: service.admin, body });
  const loads: Load[] = [{ server: service, calls: reviews("/invoke/store"), expected: REVIEW }];
  if (bench.options.peers) {
    const server = servers.use(await startWorkerd(bench, bundle.code));
    loads.push({ server, calls: reviews(""), expected: REVIEW });
  }
  await checkSameData(loads, 3);
  const [howdah, workerd] = await race(bench, loads);
  return standingRows(howdah!, workerd, { perSecond: { atLeast: 1 } });
}
