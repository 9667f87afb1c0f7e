import { join } from "node:path";
import { formatConnectionUrl } from "../../postgres/mod.ts";
import type { Bench, Database } from "../harness/bench.ts";
import { type Server, startServer } from "../harness/server.ts";
import { installPeers } from "./install.ts";

/**
 * With JWT_SECRET in `env`, it verifies a token on every request and takes its role. With PLUGIN,
 * it loads "order-by-related" or "aggregates".
 */
export async function startPostgraphile(
  { options, signal }: Bench,
  database: Database,
  env: Readonly<Record<string, string>> = {},
): Promise<Server> {
  const modules = join(await installPeers(signal), "node_modules");
  return await startServer("PostGraphile", () => ({
    command: [join(modules, ".bin/node"), join(import.meta.dirname!, "postgraphile_server.cjs")],
    env: {
      NODE_PATH: modules,
      NODE_ENV: "production",
      GRAPHILE_ENV: "production",
      DATABASE_URL: formatConnectionUrl(database.parameters),
      POOL_SIZE: String(options.postgraphilePool),
      ...env,
    },
  }), signal);
}
