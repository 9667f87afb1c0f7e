import { Hono } from "hono";
import { HowdahError } from "../foundation/error.ts";
import type { Feature, HttpEnv } from "../foundation/feature.ts";
import type { Handlers, HandlersOptions } from "./handlers.ts";
import { DESCRIPTIONS } from "./requests.ts";

export interface Data extends Feature {
  /** Cancels SQL runs and exports, which would otherwise keep the server from stopping. */
  drain(): void;
}

/**
 * The routes behind the console's Data and SQL pages. Their code is loaded, and a connection
 * opened, when one is first called. `options` is `undefined` in a service without a database.
 */
export function createData(options: HandlersOptions | undefined): Data {
  const draining = new AbortController();
  let loading: Promise<Handlers> | undefined;
  const routes = new Hono<HttpEnv>();
  for (const { method, path } of DESCRIPTIONS) {
    routes[method](path, async (c) => {
      if (options === undefined) {
        const message = "There is no database: start the service with DATABASE_URL.";
        throw new HowdahError("DATABASE_UNAVAILABLE", message, { status: 503 });
      }
      loading ??= import("./handlers.ts")
        .then(({ createHandlers }) => createHandlers(options, draining.signal));
      const response = await (await loading).answer(path, c.req.raw);
      response.headers.set("cache-control", "no-store");
      response.headers.set("x-content-type-options", "nosniff");
      return response;
    });
  }
  return {
    routes,
    descriptions: DESCRIPTIONS,
    drain: () => draining.abort(),
    close: async () => await (await loading)?.close(),
  };
}
