import { messageOf } from "../foundation/error.ts";
import type { Logger } from "../foundation/log.ts";

/** Logs the failures of work that repeats, each once until the work succeeds again. */
export class Trouble {
  #last: string | undefined;

  constructor(private readonly log: Logger, private readonly what: string) {}

  /** `undefined` if `work` fails. */
  async watch<T>(work: Promise<T>): Promise<T | undefined> {
    try {
      const result = await work;
      this.#last = undefined;
      return result;
    } catch (error) {
      const cause = messageOf(error);
      if (cause !== this.#last) this.log.warn(`${this.what}: ${cause}`);
      this.#last = cause;
    }
  }
}
