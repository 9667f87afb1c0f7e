import type { Run } from "./run.ts";

/** Runs that wait to be read, in lines of those that can be read together. The lines take turns. */
export class RunQueue {
  readonly #lines = new Map<string | undefined, Set<Run>>();

  get empty(): boolean {
    return this.#lines.size === 0;
  }

  has(run: Run): boolean {
    return this.#lines.get(run.compiled?.batch)?.has(run) ?? false;
  }

  /** The run must not be compiled anew while it is here. */
  add(run: Run): void {
    const key = run.compiled?.batch;
    this.#lines.set(key, (this.#lines.get(key) ?? new Set()).add(run));
  }

  delete(run: Run): void {
    const key = run.compiled?.batch;
    const line = this.#lines.get(key);
    if (line?.delete(run) && line.size === 0) this.#lines.delete(key);
  }

  /** The run that `take` begins with. */
  peek(): Run | undefined {
    return this.#lines.values().next().value?.values().next().value;
  }

  /** The oldest run of the next line, and those behind it while their shares add up to one at most. */
  take(shareOf: (run: Run) => number): Run[] {
    const [key, line] = this.#lines.entries().next().value!;
    const runs: Run[] = [];
    let taken = 0;
    for (const run of line) {
      taken += key === undefined ? 1 : shareOf(run);
      if (taken > 1 && runs.length > 0) break;
      runs.push(run);
      line.delete(run);
    }
    this.#lines.delete(key);
    if (line.size > 0) this.#lines.set(key, line);
    return runs;
  }
}
