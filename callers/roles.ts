import { unauthenticated } from "./caller.ts";
import type { CallerSettings } from "./settings.ts";

/** The database roles that the settings name, each once. Without `JWT_ROLES` a token may name more. */
export function configuredRoles(settings: CallerSettings): string[] {
  const { GRAPHQL_ANON_ROLE, API_KEYS, JWT_ROLES, JWT_DEFAULT_ROLE } = settings;
  const roles = [GRAPHQL_ANON_ROLE, ...API_KEYS.map(({ role }) => role), ...JWT_ROLES];
  return [...new Set([...roles, JWT_DEFAULT_ROLE])].filter((role) => role !== undefined);
}

/** The database role of a verified token. Throws `UNAUTHENTICATED` if it gets none. */
export function roleOf(claims: object, settings: CallerSettings): string {
  const { JWT_ROLE_CLAIM: name, JWT_ROLES: allowed, JWT_DEFAULT_ROLE } = settings;
  const value = claimAt(claims, name);
  const named = allowed.length > 0
    ? allowed.find((role) => [value].flat().includes(role))
    : typeof value === "string" && /^[^\0]+$/.test(value)
    ? value
    : undefined;
  // A claim that cannot be read is a fault in the set-up, which the anonymous role would hide.
  const unreadable = allowed.length === 0 && value !== undefined;
  const role = named ?? JWT_DEFAULT_ROLE ?? (unreadable ? undefined : settings.GRAPHQL_ANON_ROLE);
  if (role !== undefined) return role;
  throw unauthenticated(
    unreadable && Array.isArray(value)
      ? `The token's ${name} claim is a list, so JWT_ROLES must say which roles to take from it.`
      : `The token has no ${name} claim that names a database role.`,
  );
}

/** The keys that lead to a claim. `name` is the claim's, or a JSON pointer (RFC 6901). */
export function claimPath(name: string): string[] {
  return name.startsWith("/")
    ? name.split("/").slice(1).map((step) => step.replaceAll("~1", "/").replaceAll("~0", "~"))
    : [name];
}

function claimAt(claims: object, name: string): unknown {
  let value: unknown = claims;
  for (const step of claimPath(name)) {
    if (typeof value !== "object" || value === null || !Object.hasOwn(value, step)) return;
    value = (value as Record<string, unknown>)[step];
  }
  return value ?? undefined;
}
