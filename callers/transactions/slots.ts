import { HowdahError } from "../../foundation/error.ts";

/** Work that can be given up. */
export interface Cancellable {
  cancel(): unknown;
}

interface Waiter extends PromiseWithResolvers<void> {
  readonly since: number;
}

/**
 * The right to use one of `size` connections, first come, first served. A wait may be long while
 * the queue moves. It fails once the queue has stood still for `stallMs`, as it does when all who
 * hold a connection wait for others who need one.
 */
export class Slots {
  /** How many waits have failed. */
  refusals = 0;
  readonly #waiting = new Set<Waiter>();
  #taken = 0;
  #movedAt = 0;
  #timer: ReturnType<typeof setTimeout> | undefined;

  constructor(readonly size: number, private readonly stallMs: number) {}

  get taken(): number {
    return this.#taken;
  }

  get waiting(): number {
    return this.#waiting.size;
  }

  /** Gives `undefined` if a slot was free, and otherwise the wait for one. */
  take(): (Promise<void> & Cancellable) | undefined {
    if (this.#taken < this.size) return void this.#taken++;
    const waiter = { ...Promise.withResolvers<void>(), since: performance.now() };
    this.#waiting.add(waiter);
    this.#timer ??= setTimeout(() => this.#refuseStalled(), this.stallMs);
    const cancel = (): void => {
      if (this.#remove(waiter)) waiter.reject(new Error("The wait for a connection was given up."));
    };
    return Object.assign(waiter.promise, { cancel });
  }

  give(): void {
    const [next] = this.#waiting;
    if (next === undefined) return void this.#taken--;
    this.#movedAt = performance.now();
    this.#remove(next);
    next.resolve();
  }

  #remove(waiter: Waiter): boolean {
    const wasWaiting = this.#waiting.delete(waiter);
    if (this.#waiting.size === 0) {
      clearTimeout(this.#timer);
      this.#timer = undefined;
    }
    return wasWaiting;
  }

  #refuseStalled(): void {
    for (const waiter of this.#waiting) {
      const leftMs = Math.max(waiter.since, this.#movedAt) + this.stallMs - performance.now();
      if (leftMs > 0) return void (this.#timer = setTimeout(() => this.#refuseStalled(), leftMs));
      this.#remove(waiter);
      this.refusals++;
      const message = `None of the functions' ${this.size} database connections became free ` +
        `for ${this.stallMs / 1000}s. Raise FUNCTION_POOL_SIZE, or call ctx.commit() before ` +
        "slow work, such as calling another function.";
      waiter.reject(new HowdahError("POOL_EXHAUSTED", message, { status: 503 }));
    }
  }
}
