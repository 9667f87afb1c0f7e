import { HowdahError } from "../foundation/error.ts";

/** Who a request runs as. */
export interface Caller {
  /** `undefined` for the connection's own role. */
  readonly role: string | undefined;
  /** The JSON text that policies read from `request.jwt.claims`. */
  readonly claims: string;
  /** It lacks the secret, so it may not become a superuser or the connection's own role. */
  readonly restricted: boolean;
  /** It sent no credential, and has the anonymous role. */
  readonly anonymous?: boolean;
  /** When its token expires, in milliseconds since 1970. */
  readonly expires?: number;
  /** What it sent, for policies that read `request.headers` and the like. */
  readonly request?: CallerRequest;
}

export interface CallerRequest {
  readonly method: string;
  readonly path: string;
  readonly headers: Headers;
}

export const ADMINISTRATOR: Caller = { role: undefined, claims: "{}", restricted: false };

/** A caller that has a role and no token. */
export function callerWithRole(role: string, restricted = true): Caller {
  return { role, claims: JSON.stringify({ role }), restricted };
}

/** Why a request has no caller. */
export class CallerError extends HowdahError {}

export function unauthenticated(message: string): CallerError {
  return new CallerError("UNAUTHENTICATED", message, { status: 401 });
}

/** Spelled out, so that the caller of every request has one shape for V8. */
export function withRequest(caller: Caller, request: CallerRequest): Caller {
  const { role, claims, restricted, anonymous, expires } = caller;
  return { role, claims, restricted, anonymous, expires, request };
}
