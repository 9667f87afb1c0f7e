import { messageOf } from "../../foundation/error.ts";
import type { Reporter } from "../reporter.ts";

export interface DevReporter extends Reporter {
  error(error: unknown): void;
}

/** Shows each error of `dev` once for as long as it lasts, and says when the last one has gone. */
export class Problems {
  #before = new Set<string>();
  #now = new Set<string>();

  constructor(private readonly reporter: DevReporter, private readonly stop: AbortSignal) {}

  report(error: unknown): void {
    if (this.#isNews(`error ${messageOf(error)}`)) this.reporter.error(error);
  }

  warn(text: string): void {
    if (this.#isNews(`warning ${text}`)) this.reporter.warn(text);
  }

  /** Reports what `work` throws, and then gives `undefined`. */
  async attempt<T>(work: () => Promise<T> | T): Promise<T | undefined> {
    try {
      return this.stop.aborted ? undefined : await work();
    } catch (error) {
      this.report(error);
      return undefined;
    }
  }

  /** Called when all files have been looked at. */
  endRound(): void {
    const hasError = (keys: Set<string>): boolean => [...keys].some((key) => /^error/.test(key));
    if (hasError(this.#before) && !hasError(this.#now) && !this.stop.aborted) {
      this.reporter.say("No errors are left.");
    }
    [this.#before, this.#now] = [this.#now, new Set()];
  }

  /** What fails because of Ctrl-C is none. */
  #isNews(key: string): boolean {
    const isKnown = this.#before.has(key) || this.#now.has(key);
    this.#now.add(key);
    return !isKnown && !this.stop.aborted;
  }
}
