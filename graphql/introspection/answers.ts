import { LRUCache } from "lru-cache";
import { advance, inSlices, pause, type Steps } from "../../foundation/steps.ts";
import { ApiError } from "../errors.ts";
import { MB } from "../settings.ts";
import type { Member } from "./selection.ts";
import { type Size, write, type Written } from "./writer.ts";

const MAX_CACHED = { answers: 10, bytes: 128 * MB };
/** An answer that takes no longer than this does not queue behind the long ones. */
const QUICK_MS = 5;
/** How many different answers may be in the queue. */
const MAX_QUEUED = 100;
/** An answer of no more bytes is cheap to hold, and takes no place in the cache if it is quick. */
export const SHORT = 65_536;

type Abandoned = () => boolean;

interface Task {
  readonly written: Promise<Written>;
  /** One for each request that waits for it. */
  readonly requests: Abandoned[];
}

/** Writes the answers for one schema, the long ones in turn and in slices, and keeps the latest. */
export class Answers {
  readonly #cache = new LRUCache<string, Written>({
    max: MAX_CACHED.answers,
    maxSize: MAX_CACHED.bytes,
    // One that is larger still is kept alone, since responses are sent from here.
    sizeCalculation: ({ bytes }) => Math.min(bytes, MAX_CACHED.bytes),
  });
  readonly #queue = new Map<string, Task>();
  #last: Promise<unknown> = Promise.resolve();
  /** The time spent on quick answers since they last let the event loop run. */
  #spent = 0;
  #pause: Promise<void> | undefined;

  constructor(private readonly limit: Size) {}

  async get(root: Member, abandoned: Abandoned): Promise<Written> {
    while (this.#spent > QUICK_MS && !this.#knows(root)) {
      await (this.#pause ??= pause().then(() => {
        this.#spent = 0;
        this.#pause = undefined;
      }));
      if (abandoned()) throw cancelled();
    }
    if (this.#knows(root)) return await this.#inTurn(root, abandoned);
    const steps = write(root, this.limit);
    const written = this.#tryQuickly(steps);
    if (written) {
      if (written.bytes > SHORT) this.#cache.set(root.signature, written);
      return written;
    }
    if (this.#queue.size >= MAX_QUEUED) {
      const message = `${MAX_QUEUED} other introspections are waiting. Try again later.`;
      throw new ApiError("RATE_LIMITED", message, { status: 429 });
    }
    // One that has to wait keeps nothing meanwhile. It is not awaited here for the same reason.
    return this.#inTurn(root, abandoned, this.#queue.size === 0 ? steps : undefined);
  }

  /**
   * A part of an answer that `get` has given, which is written again if it has left the cache. So a
   * client that reads slowly, or not at all, keeps no answer in memory.
   */
  async chunk(root: Member, index: number, abandoned: Abandoned): Promise<Uint8Array> {
    return (await this.#inTurn(root, abandoned)).chunks[index]!;
  }

  #knows({ signature }: Member): boolean {
    return this.#cache.has(signature) || this.#queue.has(signature);
  }

  #tryQuickly(steps: Steps<Written>): Written | undefined {
    const began = performance.now();
    try {
      return advance(steps, began + QUICK_MS)?.value;
    } finally {
      this.#spent += performance.now() - began;
    }
  }

  /** Requests for the same answer share the work, which stops once all of them have left. */
  #inTurn(root: Member, abandoned: Abandoned, begun?: Steps<Written>): Written | Promise<Written> {
    const cached = this.#cache.get(root.signature);
    if (cached) return cached;
    let task = this.#queue.get(root.signature);
    if (task === undefined) {
      const requests: Abandoned[] = [];
      const written = this.#last.then(() =>
        this.#write(root, begun ?? write(root, this.limit), requests)
      );
      this.#last = written.then(() => {}, () => {});
      this.#queue.set(root.signature, task = { written, requests });
    }
    task.requests.push(abandoned);
    return task.written;
  }

  async #write(root: Member, steps: Steps<Written>, requests: Abandoned[]): Promise<Written> {
    try {
      const written = await inSlices(steps, () => {
        while (requests.at(-1)?.()) requests.pop();
        if (requests.length === 0) throw cancelled();
      });
      this.#cache.set(root.signature, written);
      return written;
    } finally {
      this.#queue.delete(root.signature);
    }
  }
}

function cancelled(): ApiError {
  return new ApiError("TIMEOUT", "The operation was cancelled.", { executed: true });
}
