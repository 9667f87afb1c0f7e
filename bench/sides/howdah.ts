import { join } from "node:path";
import manifest from "../../deno.json" with { type: "json" };
import { formatConnectionUrl } from "../../postgres/mod.ts";
import type { Bench, Database } from "../harness/bench.ts";
import { type Server, startServer } from "../harness/server.ts";

export const ROOT = join(import.meta.dirname!, "../..");
/** With the flags of `deno task start`. */
export const DENO_RUN = [
  Deno.execPath(),
  "run",
  ...manifest.tasks.start.split(" ").filter((word) => word.startsWith("-")),
  `--config=${join(ROOT, "deno.json")}`,
] as const;

export interface Howdah extends Server {
  /** The header that carries its secret. */
  readonly admin: Readonly<Record<string, string>>;
}

/** `main.ts serve` with a secret, a high rate limit, `env`, the `--env` flags and else defaults. */
export async function startHowdah(
  { options, signal }: Bench,
  database: Database,
  env: Readonly<Record<string, string>> = {},
): Promise<Howdah> {
  const settings = {
    HOST: "127.0.0.1",
    DATABASE_URL: formatConnectionUrl(database.parameters),
    RUNTIME_SECRET: crypto.randomUUID(),
    GRAPHQL_RATE_LIMIT: "2000000000",
    ...options.env,
    ...env,
  };
  const server = await startServer("Howdah", () => ({
    command: [...DENO_RUN, ...options.denoFlag, join(ROOT, "main.ts"), "serve"],
    env: settings,
  }), signal);
  return { ...server, admin: { "x-runtime-secret": settings.RUNTIME_SECRET } };
}
