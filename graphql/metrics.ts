import { Counter, Gauge, type Registry } from "prom-client";
import type { Database } from "./execution/database.ts";
import type { LiveQueries } from "./live/live_queries.ts";

/** Registers the feature's metrics. Returns what counts an error. */
export function registerMetrics(
  registry: Registry,
  database: Database,
  live: LiveQueries,
): (code: string) => void {
  const registers = [registry];
  const gauge = (name: string, help: string, read: () => number): Gauge =>
    new Gauge({
      name: `howdah_${name}`,
      help,
      registers,
      collect(): void {
        this.set(read());
      },
    });
  const { pool } = database;
  gauge(
    "pool_connections",
    "Open connections of the GraphQL pool.",
    () => pool.sql.stats.connections,
  );
  gauge("pool_idle_connections", "Connections with nothing to do.", () => pool.sql.stats.idle);
  gauge("pool_waiting", "Operations that wait for a connection.", () => pool.sql.stats.waiting);
  gauge("graphql_running", "Operations that wait for the database.", () => database.running);
  gauge("graphql_subscriptions", "Open subscriptions.", () => live.subscribers);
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
