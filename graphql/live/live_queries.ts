import { hash } from "node:crypto";
import { type Caller, type RequestPart, requestSettings } from "../../callers/mod.ts";
import { inSlices, mapInSteps } from "../../foundation/steps.ts";
import type { Catalog } from "../catalog/model.ts";
import type { GraphqlRequest, Job } from "../compiler.ts";
import type { Engine } from "../engine.ts";
import type { Database } from "../execution/database.ts";
import type { Reflection } from "../reflection.ts";
import type { GraphqlSettings } from "../settings.ts";
import { jsonText } from "../values/raw.ts";
import { canShare } from "./batch.ts";
import { UNKNOWN } from "./footprint.ts";
import type { NameFinder } from "./names.ts";
import { Reader } from "./reader.ts";
import { keysOf, type LiveTopic, Run, type Subscriber } from "./run.ts";
import { Scheduler } from "./scheduler.ts";
import { Watcher } from "./watcher.ts";
import type { Writes } from "./writes.ts";

/** What a read is taken to cost until one has been timed. */
const FIRST_COST_MS = 5;

/** Who has subscribed to what. Those who ask the same with the same rights share a run. */
export class LiveQueries {
  subscribers = 0;

  readonly #runs = new Map<string, Run>();
  readonly #topics = new Map<string, LiveTopic>();
  readonly #reader: Reader;
  readonly #scheduler: Scheduler;
  #requestParts: readonly RequestPart[] = [];

  constructor(
    private readonly engine: Engine,
    private readonly database: Database,
    private readonly reflection: Reflection,
    private readonly finder: NameFinder,
    settings: GraphqlSettings,
  ) {
    const { GRAPHQL_LIVE_POLL_MS: pollMs, GRAPHQL_PRE_REQUEST: preRequest } = settings;
    const watcher = new Watcher(database, pollMs, preRequest, () => reflection.fingerprint);
    this.#reader = new Reader(engine, database, watcher);
    const live = { runs: this.#runs, topics: this.#topics };
    this.#scheduler = new Scheduler(live, watcher, this.#reader, settings);
  }

  /** How many times a live query has been run. */
  get refreshes(): number {
    return this.#reader.reads;
  }

  get looks(): number {
    return this.#scheduler.looks;
  }

  /** Whether someone with the same rights has this subscription already. */
  has(request: GraphqlRequest, caller: Caller): boolean {
    return this.#runs.has(this.#keyOf(request, caller));
  }

  subscribe(subscriber: Subscriber, job: Job): void {
    this.subscribers++;
    this.#join(subscriber, job);
  }

  unsubscribe(subscriber: Subscriber): void {
    this.subscribers--;
    this.#leave(subscriber);
  }

  /** Reads every query again, as the schema is now. */
  async adopt(catalog: Catalog): Promise<void> {
    const parts = catalog.session.requestParts;
    if (parts.join() !== this.#requestParts.join()) {
      // From now on, subscribers share a run only if these parts of their requests are equal too.
      this.#requestParts = parts;
      const subscribers = [...this.#runs.values()].flatMap((run) => [...run.subscribers]);
      for (const subscriber of subscribers) this.#leave(subscriber);
      for (const subscriber of subscribers) this.#join(subscriber);
      return;
    }
    await inSlices(mapInSteps(this.#runs.values(), (run) => {
      if (run.compiled?.job.catalog !== this.reflection.compiler!.catalog) this.#compile(run);
    }));
  }

  wake(writes: Writes): void {
    this.#scheduler.wake(writes);
  }

  #keyOf({ query, operationName, variables }: GraphqlRequest, caller: Caller): string {
    const { role, claims, restricted, request } = caller;
    const rights = [role, claims, restricted, requestSettings(request, this.#requestParts)];
    const all = JSON.stringify([rights, query, operationName, jsonText(variables)]);
    return hash("sha256", all, "base64");
  }

  #join(subscriber: Subscriber, job?: Job): void {
    const { request, caller } = subscriber;
    const key = this.#keyOf(request, caller);
    const known = this.#runs.get(key);
    const run = subscriber.run = known ?? new Run(key, request, caller);
    this.#runs.set(key, run);
    run.subscribers.add(subscriber);
    if (!known) this.#compile(run, job);
    else if (run.text !== undefined) subscriber.put(run.payload!);
  }

  #leave(subscriber: Subscriber): void {
    const run = subscriber.run!;
    run.subscribers.delete(subscriber);
    if (run.subscribers.size > 0) return;
    this.#runs.delete(run.key);
    this.#forget(run);
    if (this.#runs.size === 0) this.#scheduler.stop();
  }

  /** Compiles the run for the schema as it is, unless `job` is that already, and has it read. */
  #compile(run: Run, job?: Job): void {
    const { request, caller } = run;
    const compiler = this.reflection.compiler!;
    this.#forget(run);
    try {
      if (job?.catalog !== compiler.catalog) {
        job = this.engine.compileWith(compiler, request, caller);
      }
      const keys = keysOf(job, caller);
      const topic = this.#topicOf(job);
      const batch = canShare(job, this.database.rules!)
        ? JSON.stringify([caller.role, caller.restricted, topic.key])
        : undefined;
      run.compiled = { job, topic, batch, ...keys };
      topic.queries++;
    } catch {
      // Its read compiles it again, and tells its subscribers why that fails.
    }
    if (!run.running) this.#scheduler.add(run);
  }

  #topicOf(job: Job): LiveTopic {
    const names = this.finder.namesIn(job);
    const key = names.join();
    const topic = this.#topics.get(key) ??
      { key, names, queries: 0, footprint: UNKNOWN, writtenAt: 0, costMs: FIRST_COST_MS };
    this.#topics.set(key, topic);
    return topic;
  }

  #forget(run: Run): void {
    this.#scheduler.remove(run);
    const topic = run.compiled?.topic;
    if (topic && --topic.queries === 0) this.#topics.delete(topic.key);
    run.compiled = undefined;
  }
}
