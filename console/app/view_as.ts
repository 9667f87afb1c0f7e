import { secretHeaders } from "./secret.ts";

/** The caller whom the administrator is imitating. */
export interface ViewAs {
  readonly role: string;
  /** A JSON object, as text so that its numbers keep their digits. */
  readonly claims: string;
}

// In the tab's storage, where GraphiQL's frame finds it too.
const KEY = "howdah:view-as";

export function readViewAs(): ViewAs | undefined {
  return JSON.parse(sessionStorage.getItem(KEY) ?? "null") ?? undefined;
}

export function keepViewAs(viewAs: ViewAs | undefined): void {
  if (viewAs === undefined) sessionStorage.removeItem(KEY);
  else sessionStorage.setItem(KEY, JSON.stringify(viewAs));
}

/** What makes a request that has the secret run as that caller. */
export function viewAsHeaders(viewAs: ViewAs | undefined): Record<string, string> {
  if (viewAs === undefined) return {};
  return {
    "x-database-role": viewAs.role,
    // A header holds only ASCII for certain, and JSON can spell everything else in it.
    "x-database-claims": viewAs.claims
      .replace(/[^ -~]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`),
  };
}

/** The headers of a trial call. A credential among those typed replaces the secret and `viewAs`. */
export function callerHeaders(
  viewAs: ViewAs | undefined,
  typed: readonly (readonly [name: string, value: string])[],
): Record<string, string> {
  const own = Object.fromEntries(typed.map(([name, value]) => [name.toLowerCase(), value]));
  if ("authorization" in own || "x-api-key" in own) return own;
  return { ...secretHeaders(), ...viewAsHeaders(viewAs), ...own };
}
