import { Cron } from "croner";
import { HowdahError, messageOf } from "./error.ts";

/** Throws `INVALID_SCHEDULE` unless `line` is a cron line (5 fields, or 6 with seconds first). */
export function checkSchedule(line: string): void {
  let cause: string;
  try {
    // croner would take text with a colon for a date on which to run once.
    if (line.includes(":")) cause = "it is not a cron line";
    else if (new Cron(line).nextRun() === null) cause = "it never comes due";
    else return;
  } catch (error) {
    cause = messageOf(error).replace(/^CronPattern: /, "").replace(/\.$/, "");
  }
  throw new HowdahError(
    "INVALID_SCHEDULE",
    `The schedule ${JSON.stringify(line)} is not valid: ${cause}.`,
  );
}

/**
 * Calls `onTick` each time `line` comes due in local time, until disposed. It receives the planned
 * time, which is the same on every replica however late their timers fire.
 */
export function startSchedule(line: string, onTick: (planned: Date) => void): Disposable {
  checkSchedule(line);
  const cron = new Cron(line);
  let timer: ReturnType<typeof setTimeout> | undefined;
  const waitFor = (planned: Date | null): void => {
    if (planned === null) return;
    // Short waits follow a clock that is corrected or a laptop that sleeps.
    timer = setTimeout(() => {
      if (Date.now() < planned.getTime()) return waitFor(planned);
      waitFor(cron.nextRun());
      onTick(planned);
    }, Math.min(planned.getTime() - Date.now(), 30_000));
  };
  waitFor(cron.nextRun());
  return { [Symbol.dispose]: () => clearTimeout(timer) };
}

/** When `line` last came due before `time`. */
export function previousTick(line: string, time: Date): Date | undefined {
  return new Cron(line).previousRuns(1, time)[0];
}

/** When `line` first comes due after `time`. */
export function nextTick(line: string, time: Date): Date | undefined {
  return new Cron(line).nextRun(time) ?? undefined;
}
