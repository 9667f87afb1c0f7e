/** Another request waits for one or two of these, and each pause costs a millisecond. */
const SLICE_MS = 20;

/** Long work for the one thread. It yields wherever other work may come between. */
export type Steps<T = void> = Generator<void, T, void>;

/** Lets other work run. Between one `setImmediate` and the next, Deno does not look at sockets. */
export function pause(): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, 0));
}

export function atOnce<T>(steps: Steps<T>): T {
  return advance(steps, Infinity)!.value;
}

/** Lets the event loop run before each slice. So does `check`, which may throw to end the work. */
export async function inSlices<T>(steps: Steps<T>, check?: () => void): Promise<T> {
  for (;;) {
    await pause();
    check?.();
    const result = advance(steps, performance.now() + SLICE_MS);
    if (result) return result.value;
  }
}

/** Takes at least one step, and more until the time `until`. `undefined` if some are left. */
export function advance<T>(steps: Steps<T>, until: number): { value: T } | undefined {
  do {
    const step = steps.next();
    if (step.done) return step;
  } while (performance.now() < until);
}

/** `items.map(work)`, with a step for each item. */
export function* mapInSteps<T, U>(items: Iterable<T>, work: (item: T) => U): Steps<U[]> {
  const results: U[] = [];
  for (const item of items) {
    results.push(work(item));
    yield;
  }
  return results;
}
