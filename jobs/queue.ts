import type { TransactionPool } from "../callers/mod.ts";
import type { Logger } from "../foundation/log.ts";
import { waitAtMost } from "../foundation/wait_at_most.ts";
import type { Runtime } from "../runtime/mod.ts";
import type { QueueDatabase } from "./database.ts";
import { Attempts } from "./delivery/attempts.ts";
import { Dispatcher, type DispatcherOptions } from "./delivery/dispatcher.ts";
import { Relay } from "./delivery/relay.ts";
import { startUpkeep } from "./delivery/upkeep.ts";
import { loadEngine } from "./engine.ts";
import type { Functions } from "./functions.ts";
import { repeat } from "./repeat.ts";
import { installQueue } from "./schema/install.ts";
import type { Triggers } from "./triggers/triggers.ts";
import { Trouble } from "./trouble.ts";

const REVIEW_MS = 2000;
/** A queue that is missing is made again after this many reviews: a restore may be under way. */
const REVIEWS_BEFORE_INSTALL = 3;
const SHUTDOWN_GRACE_MS = 5000;
const LAST_WRITES_MS = 1000;

export interface QueueOptions {
  readonly database: QueueDatabase;
  readonly pool: TransactionPool;
  readonly runtime: Runtime;
  readonly functions: Functions;
  readonly triggers: Triggers;
  readonly log: Logger;
  readonly onAttempt: DispatcherOptions["onAttempt"];
}

/** The queue at work on this replica. */
export interface Queue {
  /** There may be new jobs. */
  wake(): void;
  /** Follows a change of the functions. `expected` are those that will soon get jobs. */
  review(expected: readonly string[]): void;
  /** Starts no more jobs. */
  drain(): void;
  /** Gives running jobs a moment. Other replicas take over those that are left. */
  close(): Promise<void>;
}

/** Creates the queue if there is none, and starts to deliver. */
export async function startQueue(options: QueueOptions): Promise<Queue> {
  const { database, triggers, log } = options;
  const install = (): Promise<void> => database.begin((sql) => installQueue(sql, log));
  await install();
  const startWorkers = await loadEngine((text, values) => database.query(text, values), log);
  let relay: Relay | undefined = undefined;
  const wake = (): void => relay?.wake();
  const attempts = new Attempts(database, () => relay?.look());
  const timers = new DisposableStack();
  timers.use(await startUpkeep({ database, attempts, log, onRecovered: wake }));
  const dispatcher = new Dispatcher({ ...options, attempts, startWorkers, onStopped: wake });
  const running = relay = new Relay(database, log, dispatcher);

  const trouble = new Trouble(log, "The triggers of row events cannot be checked");
  let failedReviews = 0;
  timers.use(repeat(REVIEW_MS, async () => {
    dispatcher.review();
    failedReviews = running.isWorking ? 0 : failedReviews + 1;
    if (running.isWorking) await trouble.watch(triggers.repair());
    else if (failedReviews > REVIEWS_BEFORE_INSTALL) await install().catch(() => {});
  }));

  return {
    wake,
    review(expected): void {
      dispatcher.review();
      for (const functionId of expected) dispatcher.nudge(functionId);
    },
    drain: () => void dispatcher.stop(),
    async close(): Promise<void> {
      await waitAtMost(SHUTDOWN_GRACE_MS, dispatcher.stop());
      timers.dispose();
      const leave = async (): Promise<void> => {
        await Promise.all([attempts.close(), running.close()]);
        await database.query("delete from howdah.queue_replica where id = $1", [attempts.replica]);
      };
      await waitAtMost(LAST_WRITES_MS, leave().catch(() => {}));
    },
  };
}
