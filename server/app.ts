import { randomBytes } from "node:crypto";
import { type Context, type Handler, Hono } from "hono";
import { HowdahError, messageOf } from "../foundation/error.ts";
import type { Feature, HttpEnv } from "../foundation/feature.ts";
import type { Logger } from "../foundation/log.ts";
import { connectionFault, isUnavailable } from "../postgres/mod.ts";
import type { Access } from "./access.ts";
import { clientFinder } from "./addresses.ts";
import { isPreflight, preflightResponse, shareWith, takesCookies } from "./cors.ts";
import type { RequestObserver } from "./metrics.ts";
import { Router } from "./router.ts";
import type { ServerSettings } from "./settings.ts";

export interface AppOptions {
  readonly settings: ServerSettings;
  readonly access: Access;
  readonly features: readonly Feature[];
  readonly observe: RequestObserver;
  readonly log: Logger;
  /** Aborts when shutdown begins. */
  readonly stopping: AbortSignal;
}

/** The features' routes behind the gate, with one handler for whatever they throw. */
export function createApp(options: AppOptions): Hono<HttpEnv> {
  const app = new Hono<HttpEnv>({ router: new Router() });
  const gated = gate(options);
  for (const { method, path, handler } of options.features.flatMap(({ routes }) => routes.routes)) {
    // In metrics, what lies below a parameter counts with it: `/invoke/:id`.
    const route = path.replace(/(?<=:\w+)\/\*$/, "");
    app.on(method, path, gated(route, handler as Handler<HttpEnv>));
  }
  app.notFound(gated("/*", (c) => noRoute(app, c)));
  return app;
}

type Gated = (c: Context<HttpEnv>) => Promise<Response>;

/**
 * All that is done for every request. It wraps each route's handler, because as a middleware it
 * would cost several promises a request. So a route has one handler, which answers.
 */
function gate(
  { settings, access, observe, log, stopping }: AppOptions,
): (route: string, handler: Handler<HttpEnv>) => Gated {
  const findClient = clientFinder(settings.TRUSTED_PROXIES);
  const idOf = requestIds();
  const cors = settings.CORS_ORIGINS.length > 0;
  const verbose = settings.LOG_LEVEL === "debug";

  return (route, handler) =>
    async function gate(c): Promise<Response> {
      const started = performance.now();
      // A request cannot be read once it has been upgraded to a WebSocket.
      const { raw: request, path, method } = c.req;
      const requestId = idOf(request.headers);
      const client = findClient(c.env.remoteAddr.hostname, request.headers);
      const origin = cors ? request.headers.get("origin") : null;
      const shared = origin !== null && access.shares(origin, path);
      c.set("requestId", requestId);
      c.set("clientAddress", client);

      let response: Response;
      let code: string | undefined;
      let cause: string | undefined;
      try {
        if (shared && isPreflight(request)) response = preflightResponse(request);
        else {
          c.set("admin", access.admit(request, path));
          response = await handler(c, noNextHandler);
        }
      } catch (error) {
        const failure = expected(error, method) ?? unexpected(error, { requestId, path }, log);
        code = failure.code;
        if (failure.status === 503) {
          cause = failure === error ? failure.message : connectionFault(error);
        }
        response = errorResponse(failure);
      }

      const { status, headers } = response;
      if (status !== 101) {
        headers.set("x-request-id", requestId);
        if (cors) headers.append("vary", "Origin");
        if (shared) {
          shareWith(origin, headers);
          const isOwn = code !== undefined || isPreflight(request);
          if (isOwn && takesCookies(settings.CORS_ORIGINS, origin, path)) {
            headers.set("access-control-allow-credentials", "true");
          }
        }
        // Sends a client that keeps its connection on to another replica.
        if (stopping.aborted) headers.set("connection", "close");
      }
      const elapsed = performance.now() - started;
      observe(route, status, elapsed / 1000);
      const failed = status >= 500 && path !== "/ready";
      if (failed || verbose) {
        const durationMs = Math.round(elapsed * 10) / 10;
        const fields = { requestId, method, path, status, code, cause, durationMs, client };
        log[failed ? "warn" : "debug"](failed ? "Request failed" : "Request", fields);
      }
      return response;
    };
}

function noNextHandler(): never {
  throw new Error("A route called next(), but each route has one handler.");
}

/** Keeps a proxy's id if it is harmless. Ours are a counter, which is cheaper than a UUID. */
function requestIds(): (headers: Headers) => string {
  const prefix = `${randomBytes(6).toString("hex")}-`;
  let count = 0;
  return (headers) => {
    const given = headers.get("x-request-id");
    return given !== null && /^[\w.:=-]{1,128}$/.test(given) ? given : `${prefix}${++count}`;
  };
}

function expected(error: unknown, method: string): HowdahError | undefined {
  if (error instanceof HowdahError) return error;
  if (isUnavailable(error)) {
    return new HowdahError("DATABASE_UNAVAILABLE", "The database is unavailable.", { status: 503 });
  }
  if (error instanceof Deno.errors.BadResource && method !== "GET") {
    return new HowdahError("INCOMPLETE_BODY", "The request ended before its body did.");
  }
  return undefined;
}

function unexpected(
  error: unknown,
  request: { requestId: string; path: string },
  log: Logger,
): HowdahError {
  log.error(messageOf(error), { ...request, stack: (error as Error | undefined)?.stack });
  const message = `The request failed unexpectedly: see request ${request.requestId} in the log.`;
  return new HowdahError("INTERNAL_ERROR", message, { status: 500 });
}

function noRoute(app: Hono<HttpEnv>, { req }: Context<HttpEnv>): Response {
  const allowed = ["GET", "POST", "DELETE"].filter((method) =>
    app.router.match(method, req.path)[0].some(([[, route]]) => route.method === method)
  );
  if (allowed.length === 0 || allowed.includes(req.method)) {
    const message = `There is no route ${req.method} ${req.path}.`;
    return errorResponse(new HowdahError("NOT_FOUND", message, { status: 404 }));
  }
  const message = `${req.path} takes ${allowed.join(" or ")}, not ${req.method}.`;
  const response = errorResponse(new HowdahError("METHOD_NOT_ALLOWED", message, { status: 405 }));
  response.headers.set("allow", allowed.join(", "));
  return response;
}

function errorResponse({ message, code, status }: HowdahError): Response {
  return Response.json({ error: message, code }, { status });
}
