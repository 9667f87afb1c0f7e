import type { Engine } from "../engine.ts";
import type { Database } from "../execution/database.ts";
import { readTogether } from "./batch.ts";
import { UNKNOWN } from "./footprint.ts";
import { errorPayload } from "./payload.ts";
import type { Run } from "./run.ts";
import type { RunQueue } from "./run_queue.ts";
import type { Basis } from "./staleness.ts";
import type { Watcher } from "./watcher.ts";

/** How long a batch should take, and its most reads. The garbage of a longer one outlives a scavenge. */
const BATCH = { ms: 40, most: 256 };
/** A batch that takes marks pays for a scan, and so is longer. */
const MARKED_BATCH = { ms: 160, most: 1024 };
/** A read that takes longer than this is slow, and not just held up. */
const SLOW_MS = 2 * MARKED_BATCH.ms;
/** Of the results of one batch, in characters. */
const MAX_BATCH_TEXT = 4_000_000;
/** Into how many parts a batch that has failed is split, until the cause is read alone. */
const PARTS_AFTER_FAILURE = 8;

/** Reads runs, alone or in batches, and passes on the results that differ. */
export class Reader {
  /** How many times a live query has been run. */
  reads = 0;

  constructor(
    private readonly engine: Engine,
    private readonly database: Database,
    private readonly watcher: Watcher,
  ) {}

  /** The next runs of the queue that make one batch. */
  take(queue: RunQueue): Run[] {
    const footprint = queue.peek()!.compiled?.topic.footprint;
    if (footprint?.pureAt === undefined) return queue.take(() => 1);
    const marks = this.watcher.worthMarking(footprint, MARKED_BATCH.most);
    const { ms, most } = marks ? MARKED_BATCH : BATCH;
    return queue.take(({ failure, costMs, compiled, text = "" }) =>
      failure ? 1 : Math.max(
        (costMs ?? compiled!.topic.costMs) / ms,
        text.length / MAX_BATCH_TEXT,
        1 / most,
      )
    );
  }

  /** Returns false if nothing was read, and the runs must be read again in smaller batches. */
  async read(runs: readonly Run[]): Promise<boolean> {
    this.reads += runs.length;
    const start = performance.now();
    const topic = runs[0]!.compiled?.topic;
    const done = runs.length === 1 ? await this.#alone(runs[0]!) : await this.#together(runs);
    const tookMs = Math.max(performance.now() - start - this.watcher.roundTripMs, 0);
    const ordinary = runs.every(({ costMs }) => costMs === undefined);
    if (done && topic && (ordinary || tookMs <= SLOW_MS)) topic.costMs = tookMs / runs.length;
    // Any of these may be the slow or failing one. In smaller batches the others are cleared.
    const costMs = (done ? tookMs : MARKED_BATCH.ms * PARTS_AFTER_FAILURE) / runs.length;
    for (const run of runs) run.costMs = !done || tookMs > SLOW_MS ? costMs : undefined;
    return done;
  }

  async #alone(run: Run): Promise<true> {
    const { request, caller, subscribers } = run;
    const basis = { position: this.watcher.passed };
    try {
      const job = run.compiled?.job ?? await this.engine.compile(request, caller);
      this.#deliver(run, await this.engine.run(job, caller, () => subscribers.size === 0), basis);
    } catch (error) {
      this.#deliver(run, `!${error}`, undefined, error);
    }
    return true;
  }

  async #together(runs: readonly Run[]): Promise<boolean> {
    const members = runs.map(({ compiled, caller }) => ({ job: compiled!.job, caller }));
    const { topic } = runs[0]!.compiled!;
    const { footprint } = topic;
    const marked = this.watcher.worthMarking(footprint, runs.length);
    try {
      const { send, rules } = this.database;
      const { texts, basis, code } = await readTogether(send, rules!, members, marked);
      // New code may have handed something from one caller to the next.
      if (code !== footprint.pureAt) {
        this.watcher.forgetFootprints();
        topic.footprint = UNKNOWN;
        return false;
      }
      runs.forEach((run, index) => {
        if (texts[index] !== run.text) this.engine.inspect(texts[index]!);
        this.#deliver(run, texts[index]!, basis);
      });
      return true;
    } catch {
      if (marked) this.watcher.postpone(marked);
      return false;
    }
  }

  /** Without a basis, the read has failed. */
  #deliver(run: Run, text: string, basis: Basis | undefined, error?: unknown): void {
    run.basis = basis;
    if (text === run.text || run.subscribers.size === 0) return;
    run.text = text;
    run.failure = basis ? undefined : errorPayload(this.engine.report(error));
    const payload = run.payload!;
    for (const subscriber of run.subscribers) subscriber.put(payload);
  }
}
