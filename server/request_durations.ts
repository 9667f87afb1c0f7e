import type { Metric, Registry } from "prom-client";

const BOUNDS = [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 30];
const NAME = "howdah_http_request_duration_seconds";

interface Series {
  readonly labels: { readonly route: string; readonly status: number };
  /** How many fell in each bucket alone. The last is for those beyond every bound. */
  readonly counts: number[];
  count: number;
  sum: number;
}

/**
 * The histogram of requests by route and status. Every request updates it, and prom-client's own
 * would check the labels and make a key of them each time.
 */
export class RequestDurations {
  readonly #routes = new Map<string, Map<number, Series>>();

  constructor(registry: Registry) {
    const about = {
      name: NAME,
      help: "Time until a response's headers were ready.",
      type: "histogram",
    };
    const get = (): object => ({ ...about, values: this.series().flatMap(samplesOf) });
    registry.registerMetric({ ...about, get } as unknown as Metric);
  }

  observe(route: string, status: number, seconds: number): void {
    const series = this.#routes.get(route)?.get(status) ?? this.#begin(route, status);
    let bucket = 0;
    while (bucket < BOUNDS.length && seconds > BOUNDS[bucket]!) bucket++;
    series.counts[bucket]!++;
    series.count++;
    series.sum += seconds;
  }

  series(): Series[] {
    return [...this.#routes.values()].flatMap((statuses) => [...statuses.values()]);
  }

  #begin(route: string, status: number): Series {
    const counts = Array<number>(BOUNDS.length + 1).fill(0);
    const series = { labels: { route, status }, counts, count: 0, sum: 0 };
    this.#routes.set(route, (this.#routes.get(route) ?? new Map()).set(status, series));
    return series;
  }
}

function samplesOf({ labels, counts, count, sum }: Series): object[] {
  let upTo = 0;
  return [
    ...counts.map((own, bucket) => ({
      metricName: `${NAME}_bucket`,
      labels: { le: BOUNDS[bucket] ?? "+Inf", ...labels },
      value: upTo += own,
    })),
    { metricName: `${NAME}_sum`, labels, value: sum },
    { metricName: `${NAME}_count`, labels, value: count },
  ];
}
