import { HowdahError } from "../foundation/error.ts";
import { secretMatcher } from "../foundation/secret_match.ts";
import { isLoopback } from "./addresses.ts";
import type { ServerSettings } from "./settings.ts";

/** Who may do what. Every request passes `admit` before it reaches a route. */
export interface Access {
  /** Whether the headers hold the secret. `undefined` when the service has none. */
  readonly isAdmin: ((headers: Headers) => boolean) | undefined;
  /** Whether CORS_ORIGINS lets a page from `origin` call `path`. */
  shares(origin: string, path: string): boolean;
  /** Returns whether the caller is the administrator. Throws a 403 for one who may not pass. */
  admit(request: Request, path: string): boolean;
}

export function createAccess(settings: ServerSettings): Access {
  const { RUNTIME_SECRET, ALLOW_UNAUTHENTICATED, CORS_ORIGINS } = settings;
  const listed = (origin: string): boolean =>
    CORS_ORIGINS.includes(origin) || CORS_ORIGINS.includes("*");

  if (RUNTIME_SECRET !== undefined) {
    const isAdmin = secretCheck(RUNTIME_SECRET);
    return {
      isAdmin,
      shares: listed,
      admit(request, path): boolean {
        if (isAdmin(request.headers)) return true;
        if (isApplicationPath(path) || isOpenPath(path)) return false;
        throw forbidden("forbidden");
      },
    };
  }

  // With no secret every caller is the administrator, so no other site's page may be a caller. An
  // application's own pages are, but they have no business deploying code.
  const shares = (origin: string, path: string): boolean =>
    listed(origin) && isApplicationPath(path);
  return {
    isAdmin: undefined,
    shares,
    admit({ headers }, path): boolean {
      const host = headers.get("host") ?? "localhost";
      if (!ALLOW_UNAUTHENTICATED && !isLoopback(host.replace(/:\d+$/, ""))) {
        throw forbidden("Without RUNTIME_SECRET, the service answers only under a loopback name.");
      }
      const origin = headers.get("origin");
      // A browser sends no Origin for an image or a link, but does say where they came from.
      const foreign = origin === null
        ? headers.get("sec-fetch-site")?.endsWith("-site") && !isOpenPath(path)
        : origin !== `http://${host}` && origin !== `https://${host}` && !shares(origin, path);
      if (!foreign) return true;
      throw forbidden(
        "Without RUNTIME_SECRET, pages of other origins may call only /graphql and /invoke, " +
          "and only if CORS_ORIGINS lists them.",
      );
    },
  };
}

/** Routes that decide for themselves which callers to serve. */
export function isApplicationPath(path: string): boolean {
  return path === "/graphql" || path.startsWith("/invoke/");
}

/** The probes and the console's static files. */
export function isOpenPath(path: string): boolean {
  return ["/health", "/ready", "/", "/console"].includes(path) || path.startsWith("/console/");
}

function secretCheck(secret: string): (headers: Headers) => boolean {
  const matches = secretMatcher(secret);
  return function isAdmin(headers): boolean {
    if (matches(headers.get("x-runtime-secret") ?? "")) return true;
    const authorization = headers.get("authorization") ?? "";
    return /^bearer /i.test(authorization) && matches(authorization.slice(7).trimStart());
  };
}

function forbidden(message: string): HowdahError {
  return new HowdahError("FORBIDDEN", message, { status: 403 });
}
