import { setTimeout as sleep } from "node:timers/promises";
import { isDeepStrictEqual } from "node:util";
import { type Bench, progress } from "./bench.ts";
import { scalarsOf, send } from "./call.ts";
import { treeMemoryOf } from "./memory.ts";
import { comparison, figure, quantity, type Row, type Target } from "./report.ts";
import { median } from "./statistics.ts";
import { CONNECTIONS, COUNTER, type Load, runWrk, type Timing } from "./wrk.ts";

const CHECKED_CALLS = 20;
/** A server still has requests to finish when wrk leaves. */
const SETTLE_MS = 100;

/** Medians over the rounds, but `requests` counts all that were answered, the warm-up's too. */
export interface Standing extends Timing {
  readonly name: string;
  /** The most that was resident at the end of a run. */
  readonly megabytes: number;
}

/** Throws unless every side gives the first's answers, and each of those has `count` scalars. */
export async function checkSameData(
  loads: readonly Load[],
  count: number,
  anyOrder = false,
): Promise<void> {
  for (let index = 0; index < Math.min(CHECKED_CALLS, loads[0]!.calls.length); index++) {
    let first: string[] | undefined;
    for (const { server, calls } of loads) {
      const call = calls[index]!;
      const body = call.body.replace(COUNTER, "123456");
      const scalars = scalarsOf(await send(server, { ...call, body }));
      if (anyOrder) scalars.sort();
      first ??= scalars;
      if (scalars.length === count && isDeepStrictEqual(scalars, first)) continue;
      throw new Error(
        `${server.name} gave ${scalars.length} values (${scalars.slice(0, 8)}), ` +
          `where ${count} were expected (${first.slice(0, 8)}).`,
      );
    }
  }
}

/**
 * Warms the sides up and times them in turns, so that a change in the machine hits all alike. The
 * order is fixed, so that all pause equally long: after some ten seconds without work, V8 shrinks
 * its heap and drops optimised code.
 */
export async function race(
  bench: Bench,
  loads: readonly Load[],
  { connections = CONNECTIONS, seconds = bench.options.seconds, warmup = bench.options.warmup } =
    {},
): Promise<Standing[]> {
  const sides = loads.map((load) => ({
    load,
    timings: [] as Timing[],
    runs: 0,
    requests: 0,
    megabytes: 0,
  }));
  for (let round = 1 - Math.ceil(warmup / seconds); round <= bench.options.rounds; round++) {
    for (const side of sides) {
      const timing = await runWrk(bench, side.load, {
        connections,
        seconds,
        counted: side.requests + side.runs++ * connections,
      });
      side.requests += timing.requests;
      side.megabytes = Math.max(side.megabytes, treeMemoryOf(side.load.server.pid));
      if (round > 0) side.timings.push(timing);
      await sleep(SETTLE_MS);
    }
  }
  return sides.map(({ load: { server: { name } }, timings, requests, megabytes }) => {
    progress(`  ${name}: ${timings.map((each) => quantity(each.perSecond, "req/s")).join(", ")}`);
    const middle = (key: keyof Timing): number => median(timings.map((timing) => timing[key]));
    const [perSecond, medianMs, p99Ms] = [middle("perSecond"), middle("medianMs"), middle("p99Ms")];
    return { name, requests, megabytes, perSecond, medianMs, p99Ms };
  });
}

const MEASURES = {
  perSecond: ["Throughput", "req/s"],
  medianMs: ["Median latency", "ms"],
  p99Ms: ["p99 latency", "ms"],
  megabytes: ["Memory", "MB"],
} as const;

export type Targets = Partial<Record<keyof typeof MEASURES, Target>>;

/** Howdah's figures, beside the peer's if one ran. */
export function standingRows(
  howdah: Standing,
  peer: Standing | undefined,
  targets: Targets,
): Row[] {
  return (Object.keys(MEASURES) as (keyof typeof MEASURES)[]).map((key) => {
    const [measure, unit] = MEASURES[key];
    return peer === undefined
      ? figure(measure, howdah[key], unit)
      : comparison(measure, howdah[key], { name: peer.name, value: peer[key] }, unit, targets[key]);
  });
}
