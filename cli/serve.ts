import { serve } from "../server/mod.ts";
import { createCommand } from "./command.ts";
import { stopSignal } from "./stop_signal.ts";

export async function run(args: string[]): Promise<number> {
  createCommand(
    "serve",
    "Serves GraphQL, functions and backups. Settings are environment variables: DATABASE_URL, " +
      "RUNTIME_SECRET, PORT and the others in docs/configuration.md.",
  )
    .parse(args, { from: "user" });
  return await serve(Deno.env.toObject(), { signal: stopSignal() });
}
