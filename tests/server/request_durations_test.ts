import assert from "node:assert/strict";
import fc from "fast-check";
import { Histogram, Registry } from "prom-client";
import { RequestDurations } from "../../server/request_durations.ts";
import { SEEDED } from "../support/mod.ts";

const buckets = [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 30];
const request = fc.tuple(
  fc.constantFrom("/graphql", "/invoke/:id", "/*"),
  fc.constantFrom(200, 404, 500),
  fc.oneof(fc.constantFrom(0, ...buckets), fc.nat(40_000).map((ms) => ms / 1000)),
);

Deno.test("request durations are exposed as prom-client's own histogram would expose them", async () => {
  const linesOf = async (registry) => (await registry.metrics()).split("\n").sort();
  await fc.assert(
    fc.asyncProperty(fc.array(request), async (requests) => {
      const [ours, theirs] = [new Registry(), new Registry()];
      const durations = new RequestDurations(ours);
      const histogram = new Histogram({
        name: "howdah_http_request_duration_seconds",
        help: "Time until a response's headers were ready.",
        labelNames: ["route", "status"],
        buckets,
        registers: [theirs],
      });
      for (const [route, status, seconds] of requests) {
        durations.observe(route, status, seconds);
        histogram.observe({ route, status }, seconds);
      }
      assert.deepEqual(await linesOf(ours), await linesOf(theirs));
    }),
    SEEDED,
  );
});
