import { HowdahError } from "../../foundation/error.ts";
import { waitAtMost } from "../../foundation/wait_at_most.ts";
import { explainConnectionError, isUnavailable, type State } from "../../postgres/mod.ts";
import { createMemoryStore } from "./memory_store.ts";
import { createPostgresStore } from "./postgres_store.ts";
import type { FunctionStore } from "./store.ts";

/** A server that has vanished without a word would otherwise hold up every later deploy. */
const DEADLINE_MS = 10_000;

/** Does one thing with the store that fits the state's mode. Throws `DATABASE_UNAVAILABLE`. */
export type WithStore = <T>(work: (store: FunctionStore) => Promise<T>) => Promise<T>;

export function openStore(state: State): WithStore {
  const stores = { memory: createMemoryStore(), durable: createPostgresStore(state.sql) };
  return async (work) => {
    const working = state.mode().then(async (mode) => ({ result: await work(stores[mode]) }));
    const done = await waitAtMost(DEADLINE_MS, working).catch((error) => {
      throw isUnavailable(error) ? explainConnectionError(error, state.parameters ?? {}) : error;
    });
    if (done !== undefined) return done.result;
    const message = `The database did not answer within ${DEADLINE_MS / 1000}s.`;
    throw new HowdahError("DATABASE_UNAVAILABLE", message, { status: 503 });
  };
}
