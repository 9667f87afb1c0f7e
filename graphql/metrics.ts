import { Counter, type Registry } from "prom-client";
import { gaugesIn } from "../foundation/gauge.ts";
import type { Database } from "./execution/database.ts";
import type { LiveQueries } from "./live/live_queries.ts";

/** Registers the feature's metrics. Returns what counts an error. */
export function registerMetrics(
  registry: Registry,
  database: Database,
  live: LiveQueries,
): (code: string) => void {
  const registers = [registry];
  const gauge = gaugesIn(registry);
  const { pool } = database;
  gauge(
    "howdah_pool_connections",
    "Open connections of the GraphQL pool.",
    () => pool.count("connections"),
  );
  gauge(
    "howdah_pool_idle_connections",
    "Connections with nothing to do.",
    () => pool.count("idle"),
  );
  gauge(
    "howdah_pool_waiting",
    "Operations that wait for a connection.",
    () => pool.count("waiting"),
  );
  gauge("howdah_graphql_running", "Operations that wait for the database.", () => database.running);
  gauge("howdah_graphql_subscriptions", "Open subscriptions.", () => live.subscribers);
  new Counter({
    name: "howdah_graphql_live_runs_total",
    help: "Statements run for subscriptions.",
    registers,
    collect(): void {
      this.reset();
      this.inc(live.refreshes);
    },
  });
  const errors = new Counter({
    name: "howdah_graphql_errors_total",
    help: "Failed GraphQL operations, by error code.",
    labelNames: ["code"],
    registers,
  });
  return (code) => errors.inc({ code });
}
