import { Counter, Gauge, Histogram, type Registry } from "prom-client";
import manifest from "../deno.json" with { type: "json" };
import { gaugesIn } from "../foundation/gauge.ts";

/** `route` is a pattern such as `/invoke/:id`, so that callers cannot create series. */
export type RequestObserver = (route: string, status: number, seconds: number) => void;

const BUCKETS = [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 30];

/** Registers the metrics of requests and of the process. The features register their own. */
export function registerServerMetrics(registry: Registry): RequestObserver {
  const registers = [registry];
  const gauge = gaugesIn(registry);
  gauge("process_resident_memory_bytes", "Resident memory.", () => Deno.memoryUsage().rss);
  gauge("process_start_time_seconds", "Start, in Unix time.", () => performance.timeOrigin / 1000);
  new Gauge({ name: "howdah_build_info", help: "The release.", labelNames: ["version"], registers })
    .set({ version: manifest.version }, 1);

  const durations = new Histogram({
    name: "howdah_http_request_duration_seconds",
    help: "Time until a response's headers were ready.",
    labelNames: ["route", "status"],
    buckets: BUCKETS,
    registers,
  });
  new Counter({
    name: "howdah_http_requests_total",
    help: "Requests answered.",
    labelNames: ["route", "status"],
    registers,
    // Read off the histogram at each scrape, so that a request updates one metric only.
    async collect(): Promise<void> {
      const { values } = await durations.get();
      this.reset();
      for (const { metricName, labels, value } of values) {
        if (metricName?.endsWith("_count")) this.inc(labels, value);
      }
    },
  });
  return (route, status, seconds) => durations.observe({ route, status }, seconds);
}
