import type { GraphqlSettings } from "../settings.ts";
import { overlap, UNKNOWN } from "./footprint.ts";
import type { Reader } from "./reader.ts";
import type { LiveTopic, Run } from "./run.ts";
import { RunQueue } from "./run_queue.ts";
import { isCurrent, type Look, RESTS_FOR, settle } from "./staleness.ts";
import type { Watcher } from "./watcher.ts";
import { Writes } from "./writes.ts";

/** Looking is cheap, so other writers are noticed well within a poll. */
const LOOKS_PER_POLL = 4;
/** Where it is not, looks take about this share of the time, but come once a poll. */
const LOOKING_SHARE = 0.2;
/** Every query is read this often, for what no commit announces, such as a reloaded setting. */
const MAX_REST_MS = 60_000;
/** A value that more queries have says nothing about which to read first. */
const MAX_HINTED = 50;
/** Hints that keep coming must not keep everyone else waiting. */
const MAX_FIRST_IN_A_ROW = 8;

/** What there is to keep up to date. */
export interface Live {
  readonly runs: ReadonlyMap<string, Run>;
  readonly topics: ReadonlyMap<string, LiveTopic>;
}

/** Decides which runs are read and in what order, on half of the pool at most. */
export class Scheduler {
  /** How many times the database has been asked what it has committed. */
  looks = 0;

  /** New runs, and those whose result has probably changed. */
  readonly #first = new RunQueue();
  readonly #rest = new RunQueue();
  #connections = 0;
  /** Those of them on which several runs are being read. */
  #batches = 0;
  #looking = false;
  #lookedLast = false;
  #firstInARow = 0;
  #pollDue = false;
  #writes: Writes | undefined;
  #look: Look | undefined;
  #timer: ReturnType<typeof setTimeout> | undefined;

  constructor(
    private readonly live: Live,
    private readonly watcher: Watcher,
    private readonly reader: Reader,
    private readonly settings: GraphqlSettings,
  ) {}

  /** Has a run read soon, which is neither running nor waiting. */
  add(run: Run): void {
    (run.text === undefined ? this.#first : this.#rest).add(run);
    if (!this.#pollDue && !this.#looking) this.#pollAfter(0);
    this.#start();
  }

  remove(run: Run): void {
    this.#first.delete(run);
    this.#rest.delete(run);
  }

  /** Until the next `add`. */
  stop(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
  }

  /** The API has committed these writes. */
  wake(writes: Writes): void {
    if (this.live.runs.size === 0) return;
    (this.#writes ??= new Writes()).merge(writes);
    this.#start();
  }

  #pollAfter(lookMs: number): void {
    const { GRAPHQL_LIVE_POLL_MS: pollMs } = this.settings;
    const pause = Math.max(pollMs / LOOKS_PER_POLL, Math.min(lookMs / LOOKING_SHARE, pollMs));
    this.#timer ??= setTimeout(() => {
      this.#timer = undefined;
      this.#pollDue = true;
      this.#start();
    }, Math.max(pause - lookMs, 0));
  }

  #start(): void {
    const room = Math.ceil(this.settings.DATABASE_POOL_SIZE / 2);
    while (this.#connections < room) {
      const queue = this.#nextQueue(room);
      const mustLook = !this.#looking && (this.#pollDue || this.#writes !== undefined);
      // Looks and reads take turns, or steady writes would leave a small pool no time to read.
      const reading = mustLook && !this.#lookedLast ? undefined : queue;
      if (!reading && !mustLook) return;
      this.#lookedLast = !reading;
      if (reading) this.#firstInARow = reading === this.#first ? this.#firstInARow + 1 : 0;
      this.#connections++;
      const work = reading ? this.#read(this.reader.take(reading)) : this.#lookAround();
      work.finally(() => {
        this.#connections--;
        this.#start();
      });
    }
  }

  #nextQueue(room: number): RunQueue | undefined {
    // A long round leaves a connection to the looks, and to those who should not wait for it.
    const rest = this.#rest.empty || (room > 2 && this.#batches >= room - 1)
      ? undefined
      : this.#rest;
    const overdue = rest && this.#firstInARow >= MAX_FIRST_IN_A_ROW;
    return this.#first.empty || overdue ? rest : this.#first;
  }

  async #read(runs: readonly Run[]): Promise<void> {
    const sentAt = performance.now();
    const versions = runs.map((run) => {
      run.running = true;
      run.hinted = false;
      return run.compiled;
    });
    const batch = Number(runs.length > 1);
    this.#batches += batch;
    const done = await this.reader.read(runs);
    this.#batches -= batch;
    const endedAt = performance.now();
    runs.forEach((run, index) => {
      run.running = false;
      if (run.subscribers.size === 0) return;
      if (!done || run.compiled !== versions[index]) return this.#rest.add(run);
      run.sentAt = sentAt;
      run.endedAt = endedAt;
      if (this.#look) this.#judge(run, this.#look, endedAt);
    });
  }

  async #lookAround(): Promise<void> {
    const [writes, polled] = [this.#writes, this.#pollDue];
    this.#writes = undefined;
    this.#pollDue = false;
    this.#looking = true;
    const startedAt = performance.now();
    const topics = [...this.live.topics.values()];
    const written = writes !== undefined && await this.#noteWrites(writes, topics, startedAt);
    if (written || polled) {
      const look = this.#look = await this.watcher.look(topics, startedAt);
      this.looks++;
      this.#hint([...look.hints, ...writes?.writers ?? []], startedAt);
      const now = performance.now();
      for (const run of this.live.runs.values()) if (!run.running) this.#judge(run, look, now);
    }
    this.#looking = false;
    if (this.live.runs.size > 0 && !this.#pollDue) {
      this.#pollAfter(polled ? performance.now() - startedAt : 0);
    }
  }

  /** Returns whether the writes may concern any of the topics. */
  async #noteWrites({ names }: Writes, topics: LiveTopic[], now: number): Promise<boolean> {
    const changed = names ? [] : [UNKNOWN];
    for (const name of names ?? []) changed.push(await this.watcher.footprintOf("write", [name]));
    for (const topic of topics) {
      const read = await this.watcher.footprintOf("read", topic.names);
      if (changed.some((write) => overlap(write, read))) topic.writtenAt = now;
    }
    return topics.some(({ writtenAt }) => writtenAt === now);
  }

  /** A guess only moves a run ahead. It never spares another its read. */
  #hint(hints: readonly string[], since: number): void {
    if (hints.length === 0) return;
    const holders = new Map(hints.map((hint): [string, Run[]] => [hint, []]));
    for (const run of this.live.runs.values()) {
      for (const key of run.compiled?.keys ?? []) holders.get(key)?.push(run);
    }
    for (const runs of holders.values()) {
      if (runs.length > MAX_HINTED) continue;
      for (const run of runs) run.hinted ||= run.running || run.sentAt < since;
    }
  }

  /** Queues the run, unless the look shows that its result still holds or it is not yet its time. */
  #judge(run: Run, look: Look, now: number): void {
    const { compiled, basis, hinted, sentAt } = run;
    run.hinted = false;
    if (sentAt >= look.startedAt) return;
    const { GRAPHQL_LIVE_POLL_MS: pollMs } = this.settings;
    const rested = now - sentAt;
    const mayRest = sentAt > look.redefinedAt && rested < Math.max(MAX_REST_MS, pollMs);
    if (mayRest && basis && compiled && !compiled.timed) {
      const { footprint } = compiled.topic;
      if (isCurrent(basis, footprint, look)) {
        if (run.endedAt < look.startedAt) run.basis = settle(basis, footprint, look);
        return;
      }
    }
    if (hinted) {
      this.#rest.delete(run);
      this.#first.add(run);
    } else if (sentAt < (compiled?.topic.writtenAt ?? 0) || rested >= pollMs * RESTS_FOR) {
      if (!this.#first.has(run)) this.#rest.add(run);
    }
  }
}
