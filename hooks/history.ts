import { messageOf } from "../foundation/error.ts";
import type { Logger } from "../foundation/log.ts";
import { explainConnectionError, isUnavailable, type State } from "../postgres/mod.ts";
import type { HookResult } from "./call_hook.ts";

export const KEPT_RUNS = 1000;

/** One firing of an event. It holds neither the context nor the results, which may repeat it. */
export interface HookRun {
  readonly id: string;
  readonly event: string;
  readonly projectId: string;
  readonly startedAt: Date;
  readonly durationMs: number;
  readonly results: readonly Omit<HookResult, "result">[];
}

export interface RunFilter {
  readonly event?: string;
  readonly projectId?: string;
  readonly limit: number;
}

/** The recent runs of all replicas. A run waits in memory for as long as it cannot be stored. */
export class History {
  readonly #state: State;
  readonly #log: Logger;
  readonly #unsaved = new Map<string, HookRun>();
  #lastSave = Promise.resolve();
  #nextSave: Promise<void> | undefined;

  constructor(state: State, log: Logger) {
    this.#state = state;
    this.#log = log;
  }

  /** Never rejects. */
  add(run: HookRun): Promise<void> {
    this.#unsaved.set(run.id, run);
    if (this.#unsaved.size > KEPT_RUNS) this.#unsaved.delete(this.#unsaved.keys().next().value!);
    return this.save();
  }

  /**
   * Stores the runs that are waiting. Never rejects. One statement runs at a time, so that a burst
   * of events on a slow database does not take the connections that deploys need.
   */
  save(): Promise<void> {
    return this.#nextSave ??= this.#lastSave = this.#lastSave.then(() => {
      this.#nextSave = undefined;
      return this.#store();
    });
  }

  async #store(): Promise<void> {
    try {
      if (this.#unsaved.size === 0 || await this.#state.mode() === "memory") return;
      const runs = [...this.#unsaved.values()];
      await this.#state.sql`
        with expired as (
          delete from howdah.hook_run where id in (
            select id from howdah.hook_run where started_at < (
              select started_at from howdah.hook_run
              order by started_at desc offset ${KEPT_RUNS - 2} limit 1)
            for update skip locked))
        insert into howdah.hook_run (id, event, project_id, started_at, duration_ms, results)
        select * from jsonb_to_recordset(${JSON.stringify(runs, storable)}::text::jsonb) as run (
          id uuid, event text, "projectId" text, "startedAt" timestamptz, "durationMs" integer,
          results jsonb)
        on conflict do nothing`;
      for (const { id } of runs) this.#unsaved.delete(id);
    } catch (error) {
      this.#log.warn(`Hook runs cannot be stored yet: ${messageOf(error)}`);
    }
  }

  /** Newest first. Throws `DATABASE_UNAVAILABLE` in an outage. */
  async list(filter: RunFilter): Promise<HookRun[]> {
    const { event, projectId, limit } = filter;
    const unsaved = [...this.#unsaved.values()].reverse()
      .filter((run) => (event ?? run.event) === run.event)
      .filter((run) => (projectId ?? run.projectId) === run.projectId);
    const runs = new Map([...unsaved, ...await this.#stored(filter)].map((run) => [run.id, run]));
    return [...runs.values()].sort((a, b) => +b.startedAt - +a.startedAt).slice(0, limit);
  }

  async #stored({ event, projectId, limit }: RunFilter): Promise<HookRun[]> {
    if (await this.#state.mode() === "memory") return [];
    try {
      return await this.#state.sql<HookRun[]>`
        select id, event, project_id as "projectId", started_at as "startedAt",
          duration_ms as "durationMs", results
        from howdah.hook_run
        where event = coalesce(${event ?? null}, event)
          and project_id = coalesce(${projectId ?? null}, project_id)
        order by started_at desc limit ${limit}`;
    } catch (error) {
      if (!isUnavailable(error)) throw error;
      throw explainConnectionError(error, this.#state.parameters ?? {});
    }
  }
}

/** PostgreSQL's text holds neither NUL nor half a surrogate pair. */
function storable(_key: string, value: unknown): unknown {
  return typeof value === "string" ? value.toWellFormed().replaceAll("\0", "\uFFFD") : value;
}
