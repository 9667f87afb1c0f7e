import type { RunningCall } from "./running_call.ts";

/** After this many, the service hears that the work is done only when it next sends a ping. */
const MAX_NOTICES_BETWEEN_PINGS = 100;

/** The work that was passed to `waitUntil`. Tells the service whether there is any. */
export class Background {
  readonly #notify: (isBusy: boolean) => void;
  #tasks = 0;
  #saidBusy = false;
  #notices = 0;

  constructor(notify: (isBusy: boolean) => void) {
    this.#notify = notify;
  }

  get isBusy(): boolean {
    return this.#tasks > 0;
  }

  /** A function is called once `call` has been answered. */
  add(work: unknown, call?: RunningCall): void {
    const isDeferred = typeof work === "function" && call !== undefined;
    const working = isDeferred ? call.completed.then(() => work()) : Promise.resolve(work);
    call?.database?.holdFor(working);
    this.#tasks++;
    this.#report();
    working
      .catch((error) => console.error("Work passed to waitUntil failed:", error))
      .finally(() => {
        this.#tasks--;
        this.#report();
      });
  }

  /** Brings the service up to date. */
  onPing(): void {
    this.#notices = 0;
    this.#report();
  }

  #report(): void {
    if (this.isBusy === this.#saidBusy) return;
    if (!this.isBusy && ++this.#notices > MAX_NOTICES_BETWEEN_PINGS) return;
    this.#notify(this.#saidBusy = this.isBusy);
  }
}
