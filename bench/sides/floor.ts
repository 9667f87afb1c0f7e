import { join } from "node:path";
import { createLogger } from "../../foundation/log.ts";
import { readSettings } from "../../foundation/setting.ts";
import { Reflection } from "../../graphql/reflection.ts";
import { GRAPHQL_SETTINGS } from "../../graphql/settings.ts";
import { checkRequest } from "../../graphql/transport/request.ts";
import { parseExactJson } from "../../graphql/values/json.ts";
import { connect, formatConnectionUrl } from "../../postgres/mod.ts";
import type { Bench, Database } from "../harness/bench.ts";
import type { Call } from "../harness/call.ts";
import { type Server, startServer } from "../harness/server.ts";
import type { Floor } from "./floor_server.ts";
import { DENO_RUN } from "./howdah.ts";

/**
 * Compiles calls of one GraphQL document as Howdah does, and starts a server that only runs the
 * SQL. Returns it with the calls that ask it the same.
 */
export async function startFloor(
  { options, signal }: Bench,
  { parameters }: Database,
  calls: readonly Call[],
): Promise<{ server: Server; calls: Call[] }> {
  const settings = readSettings(GRAPHQL_SETTINGS, options.env);
  await using sql = connect(parameters, { max: 1 });
  using reflection = new Reflection(sql, settings, createLogger({ level: "error" }));
  await reflection.check();
  const jobs = calls.map(({ body }) => {
    const request = checkRequest(parseExactJson(body, settings.GRAPHQL_MAX_TOKENS));
    return reflection.compiler!.compile(request, undefined, reflection.counts);
  });
  const floor: Floor = {
    url: formatConnectionUrl(parameters),
    poolSize: options.floorPool,
    statements: jobs[0]!.statements.map(({ text }) => text),
    around: `{"data":${jobs[0]!.assemble(["\0"])}}`.split("\0"),
  };
  const server = await startServer("Floor", () => ({
    command: [...DENO_RUN, join(import.meta.dirname!, "floor_server.ts")],
    env: { FLOOR: JSON.stringify(floor) },
  }), signal);
  return {
    server,
    calls: jobs.map(({ values }) => ({ path: "/", headers: {}, body: JSON.stringify(values) })),
  };
}
