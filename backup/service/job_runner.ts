import { setTimeout as sleep } from "node:timers/promises";
import { HowdahError, messageOf } from "../../foundation/error.ts";
import type { Logger } from "../../foundation/log.ts";
import { type Job, type JobKind, type JobStore, laneOf, type Lease } from "./job.ts";

const HEARTBEAT_MS = 500;
const SAVE_ATTEMPTS = 30;

/** Something long to do. A failure may be thrown, or returned with what is known of it. */
export interface Task<Detail extends object> {
  readonly kind: JobKind;
  /** Absent for a backup itself. */
  readonly backupId?: string;
  readonly detail: Detail;
  work(id: string, signal: AbortSignal): Promise<{ detail: Detail; error?: string }>;
  /** What to show while it runs. */
  interim?(): Promise<Detail>;
}

/** Runs jobs in the background, one at a time in each lane across all replicas. */
export class JobRunner {
  readonly #log: Logger;
  readonly #onFinish: (job: Job) => void;
  readonly #running = new Map<Job, { controller: AbortController; done: Promise<void> }>();
  /** The ids of the jobs that have run here, until their outcome is on record. */
  readonly #unrecorded = new Set<string>();
  #closed = false;

  constructor(log: Logger, onFinish: (job: Job) => void) {
    this.#log = log;
    this.#onFinish = onFinish;
  }

  get backingUp(): boolean {
    return [...this.#running.keys()].some(({ kind }) => kind === "backup");
  }

  /** Such a job looks dead without its lease, but it is this replica that tells how it ended. */
  answersFor(id: string): boolean {
    return this.#unrecorded.has(id);
  }

  /** Resolves once the job is recorded. Throws a 409 while its lane is taken. */
  async start<Detail extends object>(store: JobStore, task: Task<Detail>): Promise<Job<Detail>> {
    const lane = laneOf(task.kind);
    // A job that shows as finished may still be letting go of its lane.
    const lease = await store.lease(lane) ?? await sleep(150).then(() => store.lease(lane));
    if (lease === undefined) {
      const what = lane === "backup" ? "A backup" : "A verification, restore, diff or recovery";
      throw new HowdahError(`${lane.toUpperCase()}_IN_PROGRESS`, `${what} is running already.`, {
        status: 409,
      });
    }
    const id = crypto.randomUUID();
    const { kind, backupId = id, detail } = task;
    const open = { status: "IN_PROGRESS", finishedAt: null, error: null } as const;
    const job = { id, kind, backupId, startedAt: new Date(), detail, ...open };
    try {
      await store.insert(job);
      if (this.#closed) throw shuttingDown();
    } catch (error) {
      await lease[Symbol.asyncDispose]();
      throw error;
    }
    this.#unrecorded.add(id);
    const controller = new AbortController();
    const done = this.#supervise(store, lease, job, task, controller)
      .finally(() => this.#running.delete(job));
    this.#running.set(job, { controller, done });
    return job;
  }

  /** Reaches the job on whichever replica runs it. Returns whether there is one. */
  async cancel(store: JobStore, backupId: string): Promise<boolean> {
    const running = await store.requestCancel(backupId);
    for (const [job, { controller }] of this.#running) {
      if (job.backupId === backupId) controller.abort(cancelled());
    }
    return running;
  }

  async close(): Promise<void> {
    this.#closed = true;
    for (const { controller } of this.#running.values()) controller.abort(shuttingDown());
    await Promise.all([...this.#running.values()].map(({ done }) => done));
  }

  async #supervise<Detail extends object>(
    store: JobStore,
    lease: Lease,
    job: Job<Detail>,
    task: Task<Detail>,
    controller: AbortController,
  ): Promise<void> {
    await using _held = lease;
    const working = task.work(job.id, controller.signal)
      .catch((error) => ({ detail: job.detail, error: messageOf(error) }));
    const over = new AbortController();
    working.then(() => over.abort());
    while (await sleep(HEARTBEAT_MS, true, { signal: over.signal }).catch(() => false)) {
      await lease.renew().catch(() => controller.abort(leaseLost()));
      try {
        const detail = await task.interim?.() ?? job.detail;
        if (await store.update({ ...job, detail })) controller.abort(cancelled());
      } catch {
        // Progress is a courtesy. The lease tells whether the job may go on.
      }
    }
    const { detail, error = null } = await working;
    const status = error === null ? "COMPLETED" : "FAILED";
    const finished: Job = { ...job, status, finishedAt: new Date(), error, detail };
    const fields = { backupId: job.backupId, error: error ?? undefined };
    this.#log[error === null ? "info" : "error"](`The ${job.kind} ${status.toLowerCase()}`, fields);
    this.#onFinish(finished);
    await this.#save(store, finished);
  }

  async #save(store: JobStore, job: Job): Promise<void> {
    for (let attempt = 1;; attempt++) {
      try {
        await store.update(job);
        return void this.#unrecorded.delete(job.id);
      } catch (error) {
        if (attempt === SAVE_ATTEMPTS || this.#closed) {
          const message = `The outcome of the ${job.kind} was not recorded: ${messageOf(error)}`;
          return this.#log.error(message, { backupId: job.backupId });
        }
        await sleep(1000);
      }
    }
  }
}

function cancelled(): HowdahError {
  return new HowdahError("CANCELLED", "It was cancelled.");
}

function shuttingDown(): HowdahError {
  return new HowdahError("SHUTTING_DOWN", "The service was shut down.", { status: 503 });
}

function leaseLost(): HowdahError {
  return new HowdahError("LEASE_LOST", "The connection to the state database was lost.");
}
