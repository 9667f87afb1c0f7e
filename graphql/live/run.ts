import type { Caller } from "../../callers/mod.ts";
import type { GraphqlRequest, Job } from "../compiler.ts";
import { MAX_KEY_LENGTH } from "./marks.ts";
import { CLOCK_WORD } from "./mentions.ts";
import { dataPayload } from "./payload.ts";
import type { Basis } from "./staleness.ts";
import type { Topic } from "./watcher.ts";

const MAX_KEYS = 32;

export interface Subscriber {
  readonly request: GraphqlRequest;
  readonly caller: Caller;
  run: Run | undefined;
  /** Takes each result, as a message's payload. */
  put(payload: string): unknown;
}

/** The live queries that name the same things. */
export interface LiveTopic extends Topic {
  readonly key: string;
  /** When a write through the API that may concern them was last heard of. */
  writtenAt: number;
  /** What the last of their reads took. */
  costMs: number;
}

/** A run's query, for one version of the schema. */
export interface Compiled {
  readonly job: Job;
  readonly topic: LiveTopic;
  /** Runs with the same text here can be read in one batch. */
  readonly batch: string | undefined;
  /** Its claims and values. A changed row that holds one of them is likely to be its own. */
  readonly keys: readonly string[];
  /** A value such as "today" means something else tomorrow. */
  readonly timed: boolean;
}

/** One query that is kept up to date for everyone who asked for it with the same rights. */
export class Run {
  readonly subscribers = new Set<Subscriber>();
  /** `undefined` while it does not fit the schema. */
  compiled: Compiled | undefined;
  /** The JSON text of `data`, or a failure in words. */
  text: string | undefined;
  /** The payload that tells of that failure. */
  failure: string | undefined;
  /** `undefined` after a failure. */
  basis: Basis | undefined;
  running = false;
  /** A look has guessed that its result has changed. */
  hinted = false;
  sentAt = 0;
  endedAt = 0;
  /** What its next read is expected to take, if that is not what its topic's do. */
  costMs: number | undefined;

  constructor(readonly key: string, readonly request: GraphqlRequest, readonly caller: Caller) {}

  /** `undefined` before the first read. */
  get payload(): string | undefined {
    return this.failure ?? (this.text && dataPayload(this.text));
  }
}

export function keysOf({ values }: Job, { claims }: Caller): Pick<Compiled, "keys" | "timed"> {
  const bound = values.flat().filter((value) => value !== null);
  const keys = bound.slice(0, MAX_KEYS);
  JSON.parse(claims, (_, value) => {
    const scalar = typeof value === "string" || typeof value === "number";
    if (scalar && keys.length < 2 * MAX_KEYS) keys.push(String(value));
    return value;
  });
  const short = keys.filter(({ length }) => length > 0 && length <= MAX_KEY_LENGTH);
  return { keys: short.concat(claims), timed: bound.some((value) => CLOCK_WORD.test(value)) };
}
