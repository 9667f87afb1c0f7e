import { setImmediate } from "node:timers/promises";

/** A request may need dozens of turns, so slices are short while there is other work. */
const SLICE_MS = { least: 2, contended: 8, most: 16 };
/**
 * Unless it has nothing to do, Deno looks at its sockets only every 61st turn. That many empty turns
 * take a fifth as long as the shortest timer, which does not make it look either if it is overdue.
 */
const TURNS = 64;
/** A turn that takes longer has done something. */
const EMPTY_TURN_MS = 0.05;

/** Long work for the one thread. It yields wherever other work may come between. */
export type Steps<T = void> = Generator<void, T, void>;

/** Lets other work run, until it rests or has had its share. Gives the time that it took. */
export async function pause(): Promise<number> {
  let taken = 0;
  for (let left = TURNS; left > 0; left--) {
    const began = performance.now();
    await setImmediate();
    const turn = performance.now() - began;
    if (turn < EMPTY_TURN_MS) continue;
    if ((taken += turn) < SLICE_MS.contended) left = TURNS;
  }
  return taken;
}

export function atOnce<T>(steps: Steps<T>): T {
  return advance(steps, Infinity)!.value;
}

/** Lets other work run before each slice. So does `check`, which may throw to end the work. */
export async function inSlices<T>(steps: Steps<T>, check?: () => void): Promise<T> {
  const { least, contended, most } = SLICE_MS;
  for (let slice = least;;) {
    const taken = await pause();
    slice = taken > 0 ? Math.min(Math.max(taken, least), contended) : Math.min(2 * slice, most);
    check?.();
    const result = advance(steps, performance.now() + slice);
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
