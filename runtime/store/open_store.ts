import { explainConnectionError, isUnavailable, type State } from "../../postgres/mod.ts";
import { createMemoryStore } from "./memory_store.ts";
import { createPostgresStore } from "./postgres_store.ts";
import type { FunctionStore } from "./store.ts";

/** Runs `work` on the store that fits the state's mode. Throws `DATABASE_UNAVAILABLE` in an outage. */
export type WithStore = <T>(work: (store: FunctionStore) => Promise<T>) => Promise<T>;

export function openStore(state: State): WithStore {
  const stores = { memory: createMemoryStore(), durable: createPostgresStore(state.sql) };
  return async (work) => {
    try {
      return await work(stores[await state.mode()]);
    } catch (error) {
      throw isUnavailable(error) ? explainConnectionError(error, state.parameters ?? {}) : error;
    }
  };
}
