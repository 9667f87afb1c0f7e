import { Buffer } from "node:buffer";
import { createRemoteJWKSet, errors, jwtVerify, type JWTVerifyGetKey } from "jose";
import { LRUCache } from "lru-cache";
import { messageOf } from "../../foundation/error.ts";
import type { Logger } from "../../foundation/log.ts";
import { ApiError } from "../errors.ts";
import type { GraphqlSettings } from "../settings.ts";
import type { Caller } from "./caller.ts";

const SHARED = ["HS256", "HS384", "HS512"];
const PUBLIC = "RS256 RS384 RS512 PS256 PS384 PS512 ES256 ES384 ES512 EdDSA Ed25519".split(" ");

/** How long a verified token, and the key set, are trusted without looking again. */
const TRUST_MS = 60_000;

export function unauthenticated(message: string): ApiError {
  return new ApiError("UNAUTHENTICATED", message, { status: 401 });
}

/** Verifies JSON Web Tokens, with a shared secret, a key set, or both. */
export class Tokens {
  readonly #verified = new LRUCache<string, { caller: Caller; until: number }>({
    max: 10_000,
    maxSize: 10_000_000,
    sizeCalculation: (_, token) => token.length,
  });
  readonly #algorithms: string[];
  readonly #key: JWTVerifyGetKey;

  constructor(private readonly settings: GraphqlSettings, private readonly log: Logger) {
    const { JWT_SECRET: secret, JWT_JWKS_URL: url } = settings;
    if (secret !== undefined && secret.length < 32) {
      log.warn("JWT_SECRET has fewer than 32 characters, so one token may be enough to guess it.");
    }
    // A key that the set does not have yet makes jose fetch it again, at most once a second.
    const keySet = url &&
      createRemoteJWKSet(url, { cooldownDuration: 1000, cacheMaxAge: TRUST_MS });
    this.#algorithms = [...secret === undefined ? [] : SHARED, ...keySet ? PUBLIC : []];
    this.#key = (header, token) =>
      SHARED.includes(header.alg) ? new TextEncoder().encode(secret) : keySet!(header, token);
  }

  get configured(): boolean {
    return this.#algorithms.length > 0;
  }

  callerOf(token: string): Caller | Promise<Caller> {
    const known = this.#verified.get(token);
    return known && Date.now() < known.until ? known.caller : this.#verify(token);
  }

  async #verify(token: string): Promise<Caller> {
    const { JWT_ISSUER: issuer, JWT_AUDIENCE: audience, GRAPHQL_ANON_ROLE } = this.settings;
    const { payload } = await jwtVerify(token, this.#key, {
      algorithms: this.#algorithms,
      issuer,
      audience,
    }).catch((error) => {
      throw this.#explain(error);
    });
    const role = payload.role ?? GRAPHQL_ANON_ROLE;
    if (typeof role !== "string" || role === "" || role.includes("\0")) {
      throw unauthenticated("The token has no role claim that names a database role.");
    }
    // The signed text itself, in which a large number still has all its digits.
    const claims = Buffer.from(token.split(".")[1]!, "base64url").toString();
    const expires = payload.exp === undefined ? undefined : payload.exp * 1000;
    const caller = { role, claims, restricted: true, expires };
    this.#verified.set(token, {
      caller,
      until: Math.min(Date.now() + TRUST_MS, expires ?? Infinity),
    });
    return caller;
  }

  #explain(error: unknown): ApiError {
    if (error instanceof errors.JWTExpired) return unauthenticated("The token has expired.");
    const fetchFailed = !(error instanceof errors.JOSEError) ||
      /^ERR_(JOSE_GENERIC|JWKS_TIMEOUT|JWKS_INVALID)$/.test(error.code);
    if (!fetchFailed || this.settings.JWT_JWKS_URL === undefined) {
      return unauthenticated(`The token is not valid: ${messageOf(error)}.`);
    }
    this.log.warn("The keys at JWT_JWKS_URL could not be used.", { cause: messageOf(error) });
    const message = "The keys that verify tokens cannot be fetched.";
    return new ApiError("KEYS_UNAVAILABLE", message, { status: 503 });
  }
}
