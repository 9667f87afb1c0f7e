import { Counter, Histogram, type Registry as Metrics } from "prom-client";
import type { Logger } from "../foundation/log.ts";
import { waitAtMost } from "../foundation/wait_at_most.ts";
import type { CallableFunction, Runtime } from "../runtime/mod.ts";
import { callHook, type Firing, type HookResult } from "./call_hook.ts";
import type { History } from "./history.ts";

/** How long an answer waits for its run to be stored. */
const STORE_PATIENCE_MS = 1000;

/** Calls the functions that are bound to an event, side by side, and keeps the record. */
export class Dispatcher {
  readonly #runtime: Runtime;
  readonly #history: History;
  readonly #log: Logger;
  readonly #calls: Counter<"event" | "outcome">;
  readonly #duration: Histogram<"event">;
  readonly #running = new Set<Promise<unknown>>();

  constructor(runtime: Runtime, history: History, log: Logger, metrics: Metrics) {
    this.#runtime = runtime;
    this.#history = history;
    this.#log = log;
    this.#calls = new Counter({
      name: "howdah_hook_calls_total",
      help: "Calls of hook functions by how they ended.",
      labelNames: ["event", "outcome"],
      registers: [metrics],
    });
    this.#duration = new Histogram({
      name: "howdah_hook_run_duration_seconds",
      help: "How long it took until all functions of an event had answered.",
      labelNames: ["event"],
      buckets: [0.01, 0.1, 0.5, 2.5, 10, 30],
      registers: [metrics],
    });
  }

  /** Throws `DATABASE_UNAVAILABLE` if the bindings have never been read. */
  async boundTo({ event, projectId }: Firing): Promise<CallableFunction[]> {
    return (await this.#runtime.functions()).filter(({ current: { options } }) =>
      options.hookType.includes(event) && (options.projectId ?? projectId) === projectId
    );
  }

  /** Never rejects. */
  run(hooks: readonly CallableFunction[], firing: Firing): Promise<HookResult[]> {
    const running = this.#run(hooks, firing).finally(() => this.#running.delete(running));
    this.#running.add(running);
    return running;
  }

  /** Resolves when the runs that have begun are over, including those that nobody waits for. */
  async drain(): Promise<void> {
    await Promise.all(this.#running);
  }

  async #run(hooks: readonly CallableFunction[], firing: Firing): Promise<HookResult[]> {
    const { event, projectId, requestId } = firing;
    const startedAt = new Date();
    const stopTimer = this.#duration.startTimer({ event });
    const results = await Promise.all(hooks.map((hook) => callHook(hook, firing)));
    const durationMs = Math.round(stopTimer() * 1000);
    for (const { id, ok, error } of results) {
      this.#calls.inc({ event, outcome: ok ? "ok" : "error" });
      if (!ok) this.#log.warn(`A hook failed: ${error}`, { function: id, event, requestId });
    }
    const stored = this.#history.add({
      id: crypto.randomUUID(),
      event,
      projectId,
      startedAt,
      durationMs,
      results: results.map(({ result: _, ...rest }) => rest),
    });
    await waitAtMost(STORE_PATIENCE_MS, stored);
    return results;
  }
}
