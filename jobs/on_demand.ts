import type { TransactionPool } from "../callers/mod.ts";
import { HowdahError } from "../foundation/error.ts";
import type { Logger } from "../foundation/log.ts";
import { type ConnectionParameters, isUnavailable, type State } from "../postgres/mod.ts";
import type { CallableFunction, DeployParticipant, Runtime } from "../runtime/mod.ts";
import { QueueDatabase } from "./database.ts";
import type { Functions } from "./functions.ts";
import type { Queue, QueueOptions } from "./queue.ts";
import { subscribersOf, Triggers } from "./triggers/triggers.ts";
import { Trouble } from "./trouble.ts";

const CHANNEL = "howdah_jobs";
const LOOK_AGAIN_MS = 3000;

export interface Served {
  readonly database: ConnectionParameters;
  readonly pooler: boolean;
  readonly pool: TransactionPool;
}

export interface OnDemandOptions extends Pick<QueueOptions, "onAttempt"> {
  readonly served: Served;
  readonly runtime: Runtime;
  readonly functions: Functions;
  readonly state: State;
  readonly log: Logger;
}

/**
 * Starts the queue when this replica or another first needs it. Until then it opens no connection,
 * and hears of that need on the state's own.
 */
export class QueueOnDemand {
  readonly database: QueueDatabase;
  readonly #triggers: Triggers;
  readonly #trouble: Trouble;
  readonly #listening: Disposable;
  #expected: string[] = [];
  #starting: Promise<Queue> | undefined;
  #queue: Queue | undefined;
  #timer: ReturnType<typeof setTimeout> | undefined;
  #isClosed = false;

  constructor(private readonly options: OnDemandOptions) {
    const { served, runtime, state, log } = options;
    this.database = new QueueDatabase(served.database, served.pooler);
    this.#triggers = new Triggers(this.database, runtime, log);
    this.#trouble = new Trouble(log, "The queue of row events and jobs cannot start");
    this.#listening = state.listen(CHANNEL, () => this.#queue ? this.#queue.wake() : this.#look());
  }

  /** The queue, if it has started on this replica. */
  get running(): Queue | undefined {
    return this.#queue;
  }

  follow(functions: readonly CallableFunction[]): void {
    const subscribers = subscribersOf(functions);
    this.#triggers.follow(subscribers);
    this.#expected = subscribers.map(({ id }) => id);
    if (this.#queue) this.#queue.review(this.#expected);
    else if (functions.length > 0) this.#look();
  }

  readonly participant: DeployParticipant = async ({ id, options, previous, warn }, store) => {
    if (options?.on.length) {
      if (await this.#triggers.deploy({ id, options }, store, warn)) await this.start();
    } else if (await store() && previous?.on.length) await this.#triggers.remove(id);
  };

  /** Creates the queue if there is none. */
  start(): Promise<Queue> {
    return this.#starting ??= this.#start().catch((error) => {
      this.#starting = undefined;
      throw error;
    });
  }

  /** The queue, unless nothing has ever needed it. */
  async startIfUsed(): Promise<Queue | undefined> {
    const isUsed = this.#starting || this.#expected.length > 0 || await this.#isUsedElsewhere();
    return isUsed ? await this.start() : undefined;
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    clearTimeout(this.#timer);
    this.#listening[Symbol.dispose]();
    await this.#queue?.close();
    await this.database.close();
  }

  async #look(): Promise<void> {
    const looked = await this.#trouble.watch(
      this.startIfUsed().then((queue) => ({ queue }), (error) => {
        // Whoever else needs the database reports an outage.
        if (!this.#isClosed && !isUnavailable(error)) throw error;
      }),
    );
    const { state, functions } = this.options;
    // No notification passes a pooler.
    const mustPoll = state.pooler && functions.size > 0;
    clearTimeout(this.#timer);
    if (this.#isClosed || looked?.queue || (looked && !mustPoll)) return;
    this.#timer = setTimeout(() => this.#look(), LOOK_AGAIN_MS);
  }

  async #isUsedElsewhere(): Promise<boolean> {
    const { state } = this.options;
    if (await state.mode() === "memory") return false;
    const found = await state.sql`
      select where exists (select from howdah.feature_use where name = 'jobs')
        or exists (select from howdah.queue_outbox)`;
    return found.length > 0;
  }

  async #start(): Promise<Queue> {
    const { served, state } = this.options;
    const { database } = this;
    const { startQueue } = await import("./queue.ts");
    const triggers = this.#triggers;
    const queue = await startQueue({ ...this.options, database, triggers, pool: served.pool });
    try {
      if (await state.mode() === "durable") {
        await state.sql.begin("isolation level read committed", (sql) =>
          sql`
          with added as (insert into howdah.feature_use values ('jobs') on conflict do nothing)
          select pg_notify(${CHANNEL}, '')`);
      }
      // The state's connection hears the writers only if it is to the same database.
      if (!served.pooler && served.database !== state.parameters) {
        await database.sql.listen(CHANNEL, queue.wake, queue.wake);
      }
      if (this.#isClosed) {
        throw new HowdahError("SHUTTING_DOWN", "The service is shutting down.", { status: 503 });
      }
    } catch (error) {
      await queue.close();
      throw error;
    }
    queue.review(this.#expected);
    return this.#queue = queue;
  }
}
