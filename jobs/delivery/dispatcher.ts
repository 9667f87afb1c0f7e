import type { TransactionPool } from "../../callers/mod.ts";
import type { Logger } from "../../foundation/log.ts";
import { type CallableFunction, DEFAULT_OPTIONS, type Runtime } from "../../runtime/mod.ts";
import type { Workers, WorkersOptions } from "../engine.ts";
import type { Functions } from "../functions.ts";
import type { Attempt, Attempts, Outcome } from "./attempts.ts";
import { deliver, type Delivery } from "./deliver.ts";

/** The workers of a function that no longer exists stop after this long without a job. */
const IDLE_MS = 10_000;

/**
 * Workers that start nothing for this long, while jobs are due, are replaced. The engine looks up
 * its number for a function only once, which an outage can fail and a restore can outdate.
 */
const STUCK_MS = 6000;
/** The relay repeats more often than this that a job is due. */
const DUE_LATELY_MS = 2000;

export interface DispatcherOptions {
  readonly runtime: Pick<Runtime, "invoke">;
  readonly functions: Functions;
  readonly pool: TransactionPool;
  readonly attempts: Attempts;
  readonly log: Logger;
  startWorkers(options: WorkersOptions): Workers;
  /** A function's workers have stopped, so it needs new ones if it has jobs. */
  onStopped(): void;
  onAttempt(functionId: string, outcome: "ok" | "error"): void;
}

interface Crew {
  readonly workers: Workers;
  readonly concurrency: number;
  readonly ended: Promise<void>;
  dueAt: number;
  /** Since when jobs have been due and none has started. */
  dueSince: number | undefined;
  running: number;
  isStopping: boolean;
}

/** Gives each function workers of its own, so that none waits behind another. */
export class Dispatcher {
  readonly #crews = new Map<string, Crew>();
  #isStopped = false;

  constructor(private readonly options: DispatcherOptions) {}

  /** This function has a job that is due, or soon will. */
  nudge(functionId: string): void {
    if (this.#isStopped) return;
    const crew = this.#crews.get(functionId);
    if (crew === undefined) return this.#start(functionId);
    const now = performance.now();
    if (crew.dueSince === undefined || now - crew.dueAt > DUE_LATELY_MS) crew.dueSince = now;
    crew.dueAt = now;
    if (!crew.isStopping) crew.workers.nudge(1);
  }

  /** Stops the workers that no longer fit their function. The next that is due starts new ones. */
  review(): void {
    for (const [id, crew] of this.#crews) {
      const options = this.options.functions.peek(id)?.current.options;
      const fits = options === undefined
        ? performance.now() - crew.dueAt < IDLE_MS
        : options.concurrency === crew.concurrency;
      const isStuck = crew.running === 0 && crew.dueAt - (crew.dueSince ?? Infinity) > STUCK_MS;
      if (!fits || isStuck) stop(crew);
    }
  }

  /** Starts no more jobs, and resolves when those that run have ended. */
  async stop(): Promise<void> {
    this.#isStopped = true;
    this.#crews.forEach(stop);
    await Promise.all([...this.#crews.values()].map(({ ended }) => ended));
  }

  #start(functionId: string): void {
    const { functions, pool, startWorkers, onStopped } = this.options;
    const { concurrency } = functions.peek(functionId)?.current.options ?? DEFAULT_OPTIONS;
    const share = pool.share();
    const run = (id: number, ticket: string): Promise<void> =>
      this.#run(functionId, String(id), ticket, share);
    const workers = startWorkers({ functionId, concurrency, run });
    const ended = workers.promise.catch(() => {}).then(() => {
      this.#crews.delete(functionId);
      onStopped();
    });
    const dueAt = performance.now();
    const fresh = { dueAt, dueSince: dueAt, running: 0, isStopping: false };
    this.#crews.set(functionId, { workers, concurrency, ended, ...fresh });
  }

  async #run(
    functionId: string,
    id: string,
    ticket: string,
    share: Delivery["share"],
  ): Promise<void> {
    const { attempts, log, onAttempt } = this.options;
    const attempt = await attempts.start(functionId, id, ticket);
    if (attempt === undefined) return;
    const crew = this.#crews.get(functionId)!;
    crew.running++;
    const outcome = await this.#attempt(functionId, attempt, share);
    crew.running--;
    crew.dueSince = undefined;
    attempts.end(attempt, outcome);
    if (outcome === "committed") return onAttempt(functionId, "ok");
    if ("uncounted" in outcome) return;
    onAttempt(functionId, outcome.status === "done" ? "ok" : "error");
    if (outcome.status !== "failed") return;
    const fields = { function: functionId, job: id, attempts: attempt.attempt };
    log.warn(`A job has failed for good: ${outcome.error}`, fields);
  }

  async #attempt(
    functionId: string,
    attempt: Attempt,
    share: Delivery["share"],
  ): Promise<Outcome | "committed"> {
    const { functions, runtime, pool } = this.options;
    let target: CallableFunction | undefined;
    try {
      target = await functions.find(functionId);
    } catch {
      // The state is in another database, which is down.
      return { status: "pending", uncounted: true, delayMs: IDLE_MS };
    }
    if (target) return await deliver(attempt, { runtime, pool, share, target });
    return { status: "failed", error: `There is no function ${functionId}.` };
  }
}

function stop(crew: Crew): void {
  if (!crew.isStopping) Promise.resolve(crew.workers.gracefulShutdown()).catch(() => {});
  crew.isStopping = true;
}
