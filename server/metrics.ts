import { Counter, Gauge, type Registry } from "prom-client";
import manifest from "../deno.json" with { type: "json" };
import { gaugesIn } from "../foundation/gauge.ts";
import { RequestDurations } from "./request_durations.ts";

/** `route` is a pattern such as `/invoke/:id`, so that callers cannot create series. */
export type RequestObserver = (route: string, status: number, seconds: number) => void;

/** Registers the metrics of requests and of the process. The features register their own. */
export function registerServerMetrics(registry: Registry): RequestObserver {
  const registers = [registry];
  const gauge = gaugesIn(registry);
  gauge("process_resident_memory_bytes", "Resident memory.", () => Deno.memoryUsage().rss);
  gauge("process_start_time_seconds", "Start, in Unix time.", () => performance.timeOrigin / 1000);
  new Gauge({ name: "howdah_build_info", help: "The release.", labelNames: ["version"], registers })
    .set({ version: manifest.version }, 1);

  const durations = new RequestDurations(registry);
  new Counter({
    name: "howdah_http_requests_total",
    help: "Requests answered.",
    labelNames: ["route", "status"],
    registers,
    // Read off the histogram at each scrape, so that a request updates one metric only.
    collect(): void {
      this.reset();
      for (const { labels, count } of durations.series()) this.inc(labels, count);
    },
  });
  return (route, status, seconds) => durations.observe(route, status, seconds);
}
