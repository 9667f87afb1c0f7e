import { resolve } from "node:path";
import { HowdahError } from "../foundation/error.ts";
import {
  type DevelopmentDatabase,
  type DevelopmentOptions,
  startDevelopmentDatabase,
} from "../postgres/local/development.ts";
import { type ConnectionParameters, openState } from "../postgres/mod.ts";
import { LAYOUT } from "../project/mod.ts";
import { say, warn } from "./output.ts";

/** Starts the PostgreSQL in .howdah/. Gives `undefined` if `signal` cut the start short. */
export async function startLocalDatabase(
  options: DevelopmentOptions,
  signal?: AbortSignal,
): Promise<DevelopmentDatabase | undefined> {
  const onDownload = (): void => say("Downloading PostgreSQL. This happens once.");
  await using held = new AsyncDisposableStack();
  try {
    const local = held.use(
      await startDevelopmentDatabase(resolve(LAYOUT.home), { ...options, onDownload }),
    );
    if (options.kind === "project") await createState(local.parameters);
    held.move();
    return local;
  } catch (error) {
    // Ctrl-C reaches initdb too, whose failure is then no news.
    if (signal?.aborted) return undefined;
    throw error;
  }
}

/** PGHOSTADDR, PGSERVICE and their like describe some other server than the local one. */
export function forgetOtherServers(): void {
  for (const name of Object.keys(Deno.env.toObject())) {
    if (/^PG[A-Z]/.test(name) && !name.startsWith("PGBK_")) Deno.env.delete(name);
  }
}

export function cannotReset(): HowdahError {
  const message = "--reset deletes only the local database, and DATABASE_URL names another.";
  return new HowdahError("INVALID_ARGUMENT", message);
}

/** As in production, the schema `howdah` is there before a migration grants `howdah.enqueue`. */
async function createState(database: ConnectionParameters): Promise<void> {
  const state = openState(database, { log: { debug() {}, info() {}, warn, error: warn } });
  await state.mode().finally(state.close);
}
