import { Buffer } from "node:buffer";
import { hash } from "node:crypto";
import type { Logger } from "../foundation/log.ts";
import {
  ADMINISTRATOR,
  type Caller,
  CallerError,
  callerWithRole,
  unauthenticated,
} from "./caller.ts";
import type { CallerSettings } from "./settings.ts";
import { Tokens } from "./tokens.ts";

/** Finds out who sent these headers. Throws a `CallerError`. */
export type Identify = (headers: Headers, admin: boolean) => Caller | Promise<Caller>;

/** Without `hasSecret` the service is a development server, where everyone is `admin`. */
export function createIdentify(
  settings: CallerSettings,
  hasSecret: boolean,
  log: Logger,
): Identify {
  const tokens = new Tokens(settings, log);
  // Looked up by hash, so that the time that it takes says nothing about a key.
  const apiKeys = new Map(
    settings.API_KEYS.map(({ key, role }) => [hash("sha256", key), callerWithRole(role)]),
  );
  const anonymous = settings.GRAPHQL_ANON_ROLE &&
    { ...callerWithRole(settings.GRAPHQL_ANON_ROLE), anonymous: true };

  /** A credential that is wrong is refused. It never falls back to the anonymous role. */
  function fromCredentials(headers: Headers): Caller | Promise<Caller> | undefined {
    // Browser clients commonly send the header empty while nobody is signed in.
    const authorization = headers.get("authorization");
    if (authorization && (hasSecret || tokens.configured)) {
      const token = /^Bearer +(\S+)$/i.exec(authorization)?.[1];
      if (token !== undefined && tokens.configured) return tokens.callerOf(token);
      throw unauthenticated("The Authorization header holds no credential that is accepted here.");
    }
    const key = headers.get("x-api-key");
    if (key === null || (!hasSecret && apiKeys.size === 0)) return undefined;
    const caller = apiKeys.get(hash("sha256", key));
    if (caller === undefined) throw unauthenticated("The API key is not valid.");
    return caller;
  }

  return function identify(headers, admin) {
    const role = headers.get("x-database-role");
    if (hasSecret && !admin && headers.get("x-runtime-secret") !== null) {
      throw unauthenticated("The secret is not valid.");
    }
    const caller = hasSecret && admin ? undefined : fromCredentials(headers);
    const claims = headers.get("x-database-claims");
    if ((role ?? claims) !== null && (caller !== undefined || !admin)) {
      // A token's own verdict no longer matters, but its promise must not go unhandled.
      Promise.resolve(caller).catch(() => {});
      const message = `Only the administrator may send X-Database-${
        role === null ? "Claims" : "Role"
      }.`;
      throw new CallerError("FORBIDDEN", message, { status: 403 });
    }
    if (caller !== undefined) return caller;
    if (claims !== null) {
      return { ...callerWithRole(role ?? "", false), claims: claimsOf(claims, role) };
    }
    if (role !== null) return callerWithRole(role, false);
    if (admin) return ADMINISTRATOR;
    if (anonymous) return anonymous;
    throw unauthenticated("Send the secret, a bearer token or an API key.");
  };
}

/** The claims that the administrator sent, with `role` unless they name one. */
function claimsOf(header: string, role: string | null): string {
  if (role === null) {
    throw new CallerError("BAD_REQUEST", "X-Database-Claims needs X-Database-Role.");
  }
  // `Headers` shows each byte as one character.
  const text = Buffer.from(header, "latin1").toString();
  let claims: object;
  try {
    claims = JSON.parse(text.startsWith("{") ? text : "");
  } catch {
    throw new CallerError("BAD_REQUEST", "X-Database-Claims must be a JSON object.");
  }
  if (Object.hasOwn(claims, "role")) return text;
  // The text itself is kept, in which a large number still has all its digits.
  const comma = Object.keys(claims).length > 0 ? "," : "";
  return `{"role":${JSON.stringify(role)}${comma}${text.slice(1)}`;
}
