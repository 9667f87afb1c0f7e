import { existsSync } from "node:fs";
import { join } from "node:path";
import manifest from "../../deno.json" with { type: "json" };
import { formatConnectionUrl } from "../../postgres/mod.ts";
import type { Bench, Database } from "../harness/bench.ts";
import { type Server, startServer } from "../harness/server.ts";

export const ROOT = join(import.meta.dirname!, "../..");

/** With the flags of that task. */
export function denoRun(
  root: string,
  task: "start" | "backup" = "start",
): readonly [string, ...string[]] {
  const flags = manifest.tasks[task].split(" ").filter((word) => word.startsWith("-"));
  return [Deno.execPath(), "run", ...flags, `--config=${join(root, "deno.json")}`];
}

export const DENO_RUN = denoRun(ROOT);

export interface Howdah extends Server {
  /** The header that carries its secret. */
  readonly admin: Readonly<Record<string, string>>;
}

/** A copy of the source. */
interface Checkout {
  readonly name: string;
  readonly root: string;
}

/** Unpacks the commit that `--baseline` names, once in a run. */
async function checkOutBaseline({ options, directory, signal }: Bench): Promise<Checkout> {
  const root = join(directory, "baseline");
  const checkout = { name: options.baseline, root };
  if (existsSync(join(root, "main.ts"))) return checkout;
  await Deno.mkdir(root, { recursive: true });
  const archive = `${root}.tar`;
  const commands = [
    ["git", "archive", `--output=${archive}`, "--end-of-options", options.baseline],
    ["tar", "-xf", archive, "-C", root],
  ] as const;
  for (const [program, ...args] of commands) {
    const { success, stderr } = await new Deno.Command(program, { args, cwd: ROOT, signal })
      .output();
    if (success) continue;
    throw new Error(
      `${options.baseline} could not be unpacked: ${new TextDecoder().decode(stderr)}`,
    );
  }
  return checkout;
}

/** Like `startHowdah`, for the commit that `--baseline` names. */
export async function startBaseline(
  bench: Bench,
  database: Database,
  env: Readonly<Record<string, string>> = {},
): Promise<Howdah> {
  // An earlier release refuses the state schema of a later one, so it gets a database of its own.
  const { parameters } = await bench.database({ name: "baseline_state", statements: [] });
  const settings = { STATE_DATABASE_URL: formatConnectionUrl(parameters), ...env };
  return await startHowdah(bench, database, settings, await checkOutBaseline(bench));
}

/** `main.ts serve` with a secret, a high rate limit, `env`, the `--env` flags and else defaults. */
export async function startHowdah(
  { options, signal }: Bench,
  database: Database,
  env: Readonly<Record<string, string>> = {},
  { name, root }: Checkout = { name: "Howdah", root: ROOT },
): Promise<Howdah> {
  const settings = {
    HOST: "127.0.0.1",
    DATABASE_URL: formatConnectionUrl(database.parameters),
    RUNTIME_SECRET: crypto.randomUUID(),
    GRAPHQL_RATE_LIMIT: "2000000000",
    ...options.env,
    ...env,
  };
  const server = await startServer(name, () => ({
    command: [...denoRun(root), ...options.denoFlag, join(root, "main.ts"), "serve"],
    env: settings,
  }), signal);
  return { ...server, admin: { "x-runtime-secret": settings.RUNTIME_SECRET } };
}
