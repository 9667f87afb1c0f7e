import { setTimeout as sleep } from "node:timers/promises";
import type { Logger } from "../../foundation/log.ts";
import type { QueueDatabase } from "../database.ts";
import { Trouble } from "../trouble.ts";
import type { Dispatcher } from "./dispatcher.ts";

/** The longest pause, which is the delay of what no notification announces. */
const POLL_MS = 500;
const POOLER_POLL_MS = 200;
/** Rounds begin at least this far apart, so that under load each moves many jobs. */
const ROUND_MS = 4;
/** Writers notify at most this often, so there is no use in looking for the others sooner. */
const FOLLOW_UP_MS = 10;
/** A function whose due jobs have waited this long is in no hurry for more. */
const BUSY_MS = 50;
/** A move costs as much as dozens of jobs, so a steady stream of them is left to gather. */
const REST_PER_JOB_MS = 1;
const LONGEST_REST_MS = 50;
const RESTORED = "HW001";
const MOVE = "select * from howdah.relay_jobs($1, $2, $3)";

type Moved = Readonly<Record<"moved" | "streamed", number | null>>;

interface Work {
  readonly target: string;
  readonly movable: boolean;
  readonly due_in_ms: number | null;
}

/** Moves jobs from the outbox to the engine, and says when a function has one that is due. */
export class Relay {
  readonly #trouble: Trouble;
  readonly #running: Promise<void>;
  readonly #restUntil = new Map<string, number>();
  #activeAt = performance.now();
  #endPause: (() => void) | undefined;
  #isWorking = false;
  #isWoken = false;
  #isClosed = false;

  constructor(
    private readonly database: QueueDatabase,
    private readonly log: Logger,
    private readonly dispatcher: Pick<Dispatcher, "nudge" | "sharing">,
  ) {
    this.#trouble = new Trouble(log, "Jobs cannot be delivered");
    this.#running = this.#run();
  }

  /** Whether the last round found the queue whole. */
  get isWorking(): boolean {
    return this.#isWorking;
  }

  /** There is new work, and more may follow unannounced. */
  wake(): void {
    this.#activeAt = performance.now();
    this.look();
  }

  /** Begins one more round soon. */
  look(): void {
    this.#isWoken = true;
    this.#endPause?.();
  }

  close(): Promise<void> {
    this.#isClosed = true;
    this.wake();
    return this.#running;
  }

  async #run(): Promise<void> {
    const pollMs = this.database.pooler ? POOLER_POLL_MS : POLL_MS;
    while (!this.#isClosed) {
      const startedAt = performance.now();
      this.#isWoken = false;
      const dueInMs = await this.#trouble.watch(this.#round());
      this.#isWorking = dueInMs !== undefined;
      // Few writers notify, so those that follow one are looked for, ever more rarely.
      const followUpMs = Math.max(FOLLOW_UP_MS, (performance.now() - this.#activeAt) / 2);
      if (!this.#isWoken) await this.#pause(Math.min(pollMs, dueInMs ?? Infinity, followUpMs));
      const earlyMs = startedAt + ROUND_MS - performance.now();
      if (earlyMs >= 1) await sleep(earlyMs);
    }
  }

  /** Gives the time until there is more to do. */
  async #round(): Promise<number> {
    let dueInMs = Infinity;
    for (const [target, until] of this.#restUntil) {
      const leftMs = until - performance.now();
      if (leftMs < 1) this.#restUntil.delete(target);
      else dueInMs = Math.min(dueInMs, leftMs);
    }
    for (const { target, movable, due_in_ms: ms } of await this.#survey()) {
      if (this.#isClosed) break;
      const moved = movable && !this.#restUntil.has(target) ? await this.#move(target) : 0;
      // With `null`, another replica is at it.
      if (moved !== 0 && (ms ?? 0) < -BUSY_MS) dueInMs = Math.min(dueInMs, BUSY_MS);
      else if (moved !== 0) this.#activeAt = performance.now();
      if (moved || (ms !== null && ms <= 0)) this.dispatcher.nudge(target);
      else dueInMs = Math.min(dueInMs, ms ?? Infinity);
    }
    return dueInMs;
  }

  async #move(target: string): Promise<number | null> {
    const { perTicket, workers } = this.dispatcher.sharing(target);
    const [row] = await this.database.query<Moved>(MOVE, [target, perTicket, workers]);
    const restMs = Math.min((row!.streamed ?? 0) * REST_PER_JOB_MS, LONGEST_REST_MS);
    if (restMs > FOLLOW_UP_MS) this.#restUntil.set(target, performance.now() + restMs);
    return row!.moved;
  }

  async #survey(): Promise<Work[]> {
    try {
      return await this.database.query<Work>("select * from howdah.survey_queue()");
    } catch (error) {
      if ((error as { code?: string }).code !== RESTORED) throw error;
    }
    const count = await this.database.value<number>("select howdah.fail_restored_jobs()");
    if (count > 0) {
      this.log.warn(
        `The database was restored from a backup in which ${count} jobs were unfinished. They may ` +
          'have run since, so they are marked as failed: see "howdah jobs --status failed".',
      );
    }
    this.wake();
    return [];
  }

  #pause(ms: number): Promise<void> {
    return new Promise((resolve) => {
      const timer = setTimeout(() => this.#endPause?.(), ms);
      this.#endPause = (): void => {
        clearTimeout(timer);
        this.#endPause = undefined;
        resolve();
      };
    });
  }
}
