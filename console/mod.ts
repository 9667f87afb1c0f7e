import { type Context, Hono } from "hono";
import manifest from "../deno.json" with { type: "json" };
import type { Feature, HttpEnv } from "../foundation/feature.ts";
import { type Asset, type Assets, assetsOf, responseOf } from "./asset.ts";
import { readGraphiql } from "./graphiql.ts";
import { securityHeaders } from "./policy.ts";

export { createOverview } from "./overview/mod.ts";

export interface ConsoleOptions {
  readonly hasDatabase: boolean;
  /** Why the service cannot do all its work, if it cannot. */
  readiness(): Promise<string | undefined>;
  /** Whether functions outlast a restart. Asked only of a service that is ready. */
  isDurable(): Promise<boolean>;
}

/** Serves the page at `/` and its files under `/console/`. Nothing is read until it is asked for. */
export function createConsole({ hasDatabase, readiness, isDurable }: ConsoleOptions): Feature {
  const own = onFirstUse(async () => {
    const { readConsole } = await import("./bundle/mod.ts");
    return await assetsOf(await readConsole());
  });
  const graphiql = onFirstUse(readGraphiql);
  const routes = new Hono<HttpEnv>();

  async function serve(c: Context<HttpEnv>, name: string): Promise<Response> {
    const asset = await (name.startsWith("graphiql/") ? graphiql : own)(name);
    if (asset === undefined) return await c.notFound();
    return responseOf(asset, c, securityHeaders(name));
  }

  async function describeService(): Promise<object> {
    const problem = await readiness();
    const inMemory = problem === undefined && !await isDurable();
    return { admin: true, version: manifest.version, hasDatabase, problem, inMemory };
  }

  // Always 200, so that the page learns whether to ask for the secret without a failed request.
  routes.get("/console/status", async (c) => {
    const status = c.var.admin ? await describeService() : { admin: false };
    return c.json(status, 200, { ...securityHeaders("status"), "cache-control": "no-store" });
  });
  routes.get("/", (c) => serve(c, "index.html"));
  routes.get("/console/*", (c) => {
    const name = c.req.path.slice("/console/".length);
    // The page's links are relative, and hold only at the root.
    if (name === "" || name === "index.html") {
      return c.redirect(c.req.path === "/console" ? "./" : "../");
    }
    return serve(c, name);
  });
  return { routes, descriptions: [], close: () => Promise.resolve() };
}

/** Keeps what `read` gives, and tries again after a failure. */
function onFirstUse(read: () => Promise<Assets>): (name: string) => Promise<Asset | undefined> {
  let reading: Promise<Assets> | undefined;
  return async (name) => {
    reading ??= read().catch((error) => {
      reading = undefined;
      throw error;
    });
    return (await reading).get(name);
  };
}
