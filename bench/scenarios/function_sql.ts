import { join } from "node:path";
import { formatConnectionUrl } from "../../postgres/mod.ts";
import { INVOICES_PER_CUSTOMER, SMALL_STORE } from "../data/store.ts";
import type { Bench } from "../harness/bench.ts";
import { send } from "../harness/call.ts";
import { checkSameData, race, standingRows } from "../harness/race.ts";
import { comparison, type Row } from "../harness/report.ts";
import { type Server, startServer } from "../harness/server.ts";
import { DENO_RUN, startHowdah } from "../sides/howdah.ts";
import { shopperHeaders } from "./row_security.ts";

const CODE = `export const handler = ({ least }, ctx) =>
  ctx.sql\`select invoice_id, city, total from invoice where total >= \${least} order by invoice_id\`;`;

/** The default of `FUNCTION_POOL_SIZE`. */
const FUNCTION_POOL_SIZE = "4";

/** Each customer reads their invoices through a function, and through a server with no sandbox. */
export async function functionSql(bench: Bench): Promise<Row[]> {
  const env = { JWT_SECRET: crypto.randomUUID() };
  const database = await bench.database(SMALL_STORE);
  await using howdah = await startHowdah(bench, database, env);
  const deploy = { id: "invoices", code: CODE, database: true, roles: ["shopper"] };
  await send(howdah, { path: "/deploy", headers: howdah.admin, body: JSON.stringify(deploy) });
  const startBare = (name: string, settings: Record<string, string>): Promise<Server> =>
    startServer(name, () => ({
      command: [...DENO_RUN, join(import.meta.dirname!, "../sides/transaction_server.ts")],
      env: { ...env, DATABASE_URL: formatConnectionUrl(database.parameters), ...settings },
    }), bench.signal);
  await using bare = await startBare("Bare server", { POOL_SIZE: String(bench.options.floorPool) });
  await using holding = await startBare("Bare server that commits after the read", {
    POOL_SIZE: bench.options.env.FUNCTION_POOL_SIZE ?? FUNCTION_POOL_SIZE,
    HOLD_OPEN: "true",
  });
  const calls = (await shopperHeaders(env.JWT_SECRET))
    .map((headers) => ({ path: "/invoke/invoices", headers, body: '{"least":0}' }));
  const loads = [howdah, bare, holding].map((server) => ({ server, calls, expected: '"total"' }));
  await checkSameData(loads, 3 * INVOICES_PER_CUSTOMER);
  const [own, peer, held] = await race(bench, loads);
  const other = { name: held!.name, value: held!.perSecond };
  return standingRows(own!, peer, { perSecond: { atLeast: 0.6 } })
    .toSpliced(1, 0, comparison("Throughput", own!.perSecond, other, "req/s"));
}
