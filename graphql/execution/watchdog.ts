/** Work in the database that may have to be stopped. */
export interface Watched {
  readonly deadline: number;
  /** Whether its client has gone away. */
  readonly abandoned: (() => boolean) | undefined;
  cancel(): void;
}

const SWEEP_MS = 50;

/**
 * Cancels what runs past its deadline or has lost its client. Most statements end within a
 * millisecond, so one sweep over the slow ones costs less than a timer and a listener for each.
 */
export class Watchdog {
  readonly #running = new Set<Watched>();
  #timer: ReturnType<typeof setTimeout> | undefined;

  get size(): number {
    return this.#running.size;
  }

  add(work: Watched): void {
    this.#running.add(work);
    this.#timer ??= setTimeout(() => this.#sweep(), SWEEP_MS);
  }

  delete(work: Watched): void {
    this.#running.delete(work);
  }

  #sweep(): void {
    const now = performance.now();
    for (const work of this.#running) {
      if (now < work.deadline && !work.abandoned?.()) continue;
      this.#running.delete(work);
      work.cancel();
    }
    this.#timer = this.#running.size > 0 ? setTimeout(() => this.#sweep(), SWEEP_MS) : undefined;
  }
}
