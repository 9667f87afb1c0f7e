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

/** A ticket costs more than a quick job does, so it is shared by as many as take this long. */
const TICKET_MS = 50;
const MAX_PER_TICKET = 128;
/** The longest that a job waits for those before it on its ticket. */
const HOLD_MS = 200;
/** The share of the latest attempt in the moving average of their times. */
const LATEST_WEIGHT = 0.05;
const NOT_BEGUN: Outcome = { status: "pending", uncounted: true };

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
  /** How long an attempt has taken of late. */
  attemptMs: number;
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

  /** How many of this function's jobs may share a ticket, and how many tickets run at once. */
  sharing(functionId: string): { perTicket: number; workers: number } {
    const { attemptMs = TICKET_MS, concurrency = 1 } = this.#crews.get(functionId) ?? {};
    const perTicket = Math.min(Math.floor(TICKET_MS / attemptMs), MAX_PER_TICKET);
    return { perTicket: Math.max(1, perTicket), workers: concurrency };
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
    const run = (ids: readonly string[], ticket: string): Promise<void> =>
      this.#work(functionId, ids, ticket, share);
    const workers = startWorkers({ functionId, concurrency, run });
    const ended = workers.promise.catch(() => {}).then(() => {
      this.#crews.delete(functionId);
      onStopped();
    });
    const dueAt = performance.now();
    const fresh = { dueAt, dueSince: dueAt, running: 0, attemptMs: TICKET_MS, isStopping: false };
    this.#crews.set(functionId, { workers, concurrency, ended, ...fresh });
  }

  /** Runs a ticket's jobs one after another, and gives back those that would wait too long. */
  async #work(
    functionId: string,
    ids: readonly string[],
    ticket: string,
    share: Delivery["share"],
  ): Promise<void> {
    const { attempts } = this.options;
    // Counted from before the claim, so that a replica that froze starts no job that it has lost.
    const deadline = performance.now() + HOLD_MS;
    const waiting = await attempts.start(functionId, ids, ticket);
    const crew = this.#crews.get(functionId)!;
    const giveBack = (): void => {
      if (waiting.length > 0) crew.attemptMs = Math.max(crew.attemptMs, TICKET_MS);
      for (const attempt of waiting.splice(0)) attempts.end(attempt, NOT_BEGUN);
    };
    const timer = waiting.length > 1 ? setTimeout(giveBack, HOLD_MS) : undefined;
    for (let attempt; (attempt = waiting.shift());) {
      const startedAt = performance.now();
      crew.running++;
      const outcome = await this.#attempt(functionId, attempt, share);
      const endedAt = performance.now();
      crew.running--;
      crew.dueSince = undefined;
      crew.attemptMs += (Math.min(endedAt - startedAt, HOLD_MS) - crew.attemptMs) * LATEST_WEIGHT;
      this.#record(functionId, attempt, outcome);
      if (endedAt > deadline || crew.isStopping) giveBack();
    }
    clearTimeout(timer);
    attempts.flush();
  }

  #record(functionId: string, attempt: Attempt, outcome: Outcome | "committed"): void {
    const { attempts, log, onAttempt } = this.options;
    attempts.end(attempt, outcome);
    if (outcome === "committed") return onAttempt(functionId, "ok");
    if ("uncounted" in outcome) return;
    onAttempt(functionId, outcome.status === "done" ? "ok" : "error");
    if (outcome.status !== "failed") return;
    const fields = { function: functionId, job: attempt.id, attempts: attempt.attempt };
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
