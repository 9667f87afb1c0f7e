import { Counter, type Registry } from "prom-client";
import { gaugesIn } from "../foundation/gauge.ts";
import type { Database } from "./execution/database.ts";
import type { LiveQueries } from "./live/live_queries.ts";
import type { Reflection } from "./reflection.ts";

export interface Counters {
  error(code: string): void;
  fieldCall(field: string, outcome: string): void;
}

export function registerMetrics(
  registry: Registry,
  database: Database,
  live: LiveQueries,
  reflection: Reflection,
): Counters {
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
  const counter = (name: string, help: string, count: () => number): Counter =>
    new Counter({
      name,
      help,
      registers,
      collect(): void {
        this.reset();
        this.inc(count());
      },
    });
  counter(
    "howdah_graphql_live_runs_total",
    "Statements run for subscriptions.",
    () => live.refreshes,
  );
  counter(
    "howdah_graphql_live_checks_total",
    "Times that the database was asked what it has committed, for subscriptions.",
    () => live.looks,
  );
  const errors = new Counter({
    name: "howdah_graphql_errors_total",
    help: "Failed GraphQL operations, by error code.",
    labelNames: ["code"],
    registers,
  });
  gauge(
    "howdah_graphql_function_fields_left_out",
    "Fields of functions that no longer fit the database, and are not served.",
    () => reflection.dropped.length,
  );
  const fieldCalls = new Counter({
    name: "howdah_graphql_function_fields_total",
    help: "Selections of the fields that functions serve, by outcome: ok, error or forbidden.",
    labelNames: ["field", "outcome"],
    registers,
  });
  return {
    error: (code) => errors.inc({ code }),
    fieldCall: (field, outcome) => fieldCalls.inc({ field, outcome }),
  };
}
