import type { Logger } from "../../foundation/log.ts";
import type { QueueDatabase } from "../database.ts";
import { repeat } from "../repeat.ts";
import type { Attempts } from "./attempts.ts";

/** A replica that has missed five beats counts as dead. */
const BEAT_MS = 4000;
const EXPIRE_MS = 60_000;
const BEAT = `
  insert into howdah.queue_replica values ($1, now())
  on conflict (id) do update set seen_at = excluded.seen_at`;

export interface UpkeepOptions {
  readonly database: QueueDatabase;
  readonly attempts: Attempts;
  readonly log: Logger;
  onRecovered(): void;
}

/** Shows that this replica lives, recovers lost jobs, and removes old ones. */
export async function startUpkeep(options: UpkeepOptions): Promise<Disposable> {
  const { database, attempts, log, onRecovered } = options;
  const quietly = (work: () => Promise<unknown>) => (): Promise<unknown> => work().catch(() => {});
  // Before any job starts here, or another replica would take it for lost.
  await database.query(BEAT, [attempts.replica]);
  // After an outage of the database, the others get two beats to show that they live too.
  let beatsToWait = 0;

  async function beat(): Promise<void> {
    try {
      await database.query(BEAT, [attempts.replica]);
      beatsToWait--;
    } catch {
      beatsToWait = 3;
    }
  }

  async function recover(): Promise<void> {
    const { last, held } = attempts.claims;
    const count = await database.value<number>(
      "select howdah.recover_jobs($1, $2, $3::text::bigint[], $4)",
      [attempts.replica, last, `{${held}}`, beatsToWait <= 0],
    );
    if (count === 0) return;
    log.warn(`${count} jobs were lost with a replica or a connection, and run again.`);
    onRecovered();
  }

  async function expire(): Promise<void> {
    while (await database.value<number>("select howdah.expire_jobs()") > 0);
  }

  const timers = new DisposableStack();
  timers.use(repeat(BEAT_MS, beat));
  // The relay reports an outage, and these try again.
  timers.use(repeat(BEAT_MS, quietly(recover)));
  timers.use(repeat(EXPIRE_MS, quietly(expire)));
  return timers;
}
