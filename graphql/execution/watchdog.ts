import { InFlight } from "../../foundation/in_flight.ts";

/** Work in the database that may have to be stopped. */
export interface Watched {
  readonly deadline: number;
  /** Whether its client has gone away. */
  readonly abandoned: (() => boolean) | undefined;
  cancelled: boolean;
  /** What the driver is doing for it. */
  current: { cancel(): unknown } | undefined;
}

const SWEEP_MS = 50;

/**
 * Cancels what runs past its deadline or has lost its client. Most statements end within a
 * millisecond, so one sweep over the slow ones costs less than a timer and a listener for each.
 */
export class Watchdog {
  readonly #running = new InFlight<Watched>();
  #timer: ReturnType<typeof setTimeout> | undefined;

  get size(): number {
    return this.#running.size;
  }

  /** Returns what `delete` takes. */
  add(work: Watched): number {
    this.#timer ??= setTimeout(() => this.#sweep(), SWEEP_MS);
    return this.#running.add(work);
  }

  delete(id: number): void {
    this.#running.take(id);
  }

  #sweep(): void {
    const now = performance.now();
    for (const work of this.#running.values()) {
      if (work.cancelled || (now < work.deadline && !work.abandoned?.())) continue;
      work.cancelled = true;
      Promise.resolve(work.current?.cancel()).catch(() => {});
    }
    this.#timer = this.#running.size > 0 ? setTimeout(() => this.#sweep(), SWEEP_MS) : undefined;
  }
}
