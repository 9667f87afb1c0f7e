import { join } from "node:path";
import { formatConnectionUrl } from "../../postgres/mod.ts";
import { INVOICES_PER_CUSTOMER, SMALL_STORE } from "../data/store.ts";
import type { Bench } from "../harness/bench.ts";
import { send } from "../harness/call.ts";
import { checkSameData, race, standingRows } from "../harness/race.ts";
import type { Row } from "../harness/report.ts";
import { startServer } from "../harness/server.ts";
import { DENO_RUN, startHowdah } from "../sides/howdah.ts";
import { shopperHeaders } from "./row_security.ts";

const CODE = `export const handler = ({ least }, ctx) =>
  ctx.sql\`select invoice_id, city, total from invoice where total >= \${least} order by invoice_id\`;`;

/** Each customer reads their invoices through a function, and through a server with no sandbox. */
export async function functionSql(bench: Bench): Promise<Row[]> {
  const env = { JWT_SECRET: crypto.randomUUID() };
  const database = await bench.database(SMALL_STORE);
  await using howdah = await startHowdah(bench, database, env);
  const deploy = { id: "invoices", code: CODE, database: true, roles: ["shopper"] };
  await send(howdah, { path: "/deploy", headers: howdah.admin, body: JSON.stringify(deploy) });
  await using bare = await startServer("Bare server", () => ({
    command: [...DENO_RUN, join(import.meta.dirname!, "../sides/transaction_server.ts")],
    env: {
      ...env,
      DATABASE_URL: formatConnectionUrl(database.parameters),
      POOL_SIZE: String(bench.options.floorPool),
    },
  }), bench.signal);
  const calls = (await shopperHeaders(env.JWT_SECRET))
    .map((headers) => ({ path: "/invoke/invoices", headers, body: '{"least":0}' }));
  const loads = [howdah, bare].map((server) => ({ server, calls, expected: '"total"' }));
  await checkSameData(loads, 3 * INVOICES_PER_CUSTOMER);
  const [own, peer] = await race(bench, loads);
  return standingRows(own!, peer, { perSecond: { atLeast: 0.6 } });
}
