import { setTimeout as sleep } from "node:timers/promises";
import type { Logger } from "../../foundation/log.ts";
import type { QueueDatabase } from "../database.ts";
import { Trouble } from "../trouble.ts";

/** The longest pause, which is the delay of what no notification announces. */
const POLL_MS = 500;
const POOLER_POLL_MS = 200;
/** Rounds begin at least this far apart, so that under load each moves many jobs. */
const ROUND_MS = 4;
/** Writers notify at most this often, so there is no use in looking for the others sooner. */
const FOLLOW_UP_MS = 10;
/** A function whose due jobs have waited this long is in no hurry for more. */
const BUSY_MS = 50;
const RESTORED = "HW001";

interface Work {
  readonly target: string;
  readonly movable: boolean;
  readonly due_in_ms: number | null;
}

/** Moves jobs from the outbox to the engine, and says when a function has one that is due. */
export class Relay {
  readonly #trouble: Trouble;
  readonly #running: Promise<void>;
  #activeAt = performance.now();
  #endPause: (() => void) | undefined;
  #isWorking = false;
  #isWoken = false;
  #isClosed = false;

  constructor(
    private readonly database: QueueDatabase,
    private readonly log: Logger,
    private readonly onDue: (functionId: string) => void,
  ) {
    this.#trouble = new Trouble(log, "Jobs cannot be delivered");
    this.#running = this.#run();
  }

  /** Whether the last round found the queue whole. */
  get isWorking(): boolean {
    return this.#isWorking;
  }

  wake(): void {
    this.#activeAt = performance.now();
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
    for (const { target, movable, due_in_ms: ms } of await this.#survey()) {
      if (this.#isClosed) break;
      const moved = movable
        ? await this.database.value<number | null>("select howdah.relay_jobs($1)", [target])
        : 0;
      // With `null`, another replica is at it.
      if (moved !== 0 && (ms ?? 0) < -BUSY_MS) dueInMs = Math.min(dueInMs, BUSY_MS);
      else if (moved !== 0) this.#activeAt = performance.now();
      if (moved || (ms !== null && ms <= 0)) this.onDue(target);
      else dueInMs = Math.min(dueInMs, ms ?? Infinity);
    }
    return dueInMs;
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
