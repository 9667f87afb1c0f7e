import { Hono } from "hono";
import type { Feature, HttpEnv } from "../foundation/feature.ts";

/** Stands where GraphQL would, and tells its clients in their own format what is missing. */
export function explainMissingDatabase(): Feature {
  const message = "GraphQL needs a database: start the service with DATABASE_URL.";
  const errors = [{ message, extensions: { code: "DATABASE_UNAVAILABLE" } }];
  const routes = new Hono<HttpEnv>().all("/graphql/*", (c) => c.json({ errors }, 503));
  return { routes, descriptions: [], close: () => Promise.resolve() };
}
