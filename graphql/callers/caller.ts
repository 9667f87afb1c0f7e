/** Who a request runs as. */
export interface Caller {
  /** `undefined` for the connection's own role. */
  readonly role: string | undefined;
  /** The JSON text that policies read from `request.jwt.claims`. */
  readonly claims: string;
  /** It may not become a superuser or the connection's own role. */
  readonly restricted: boolean;
  /** When its token expires, in milliseconds since 1970. */
  readonly expires?: number;
}

export const ADMINISTRATOR: Caller = { role: undefined, claims: "{}", restricted: false };

/** A caller that has a role and no token. */
export function callerWithRole(role: string, restricted = true): Caller {
  return { role, claims: JSON.stringify({ role }), restricted };
}
