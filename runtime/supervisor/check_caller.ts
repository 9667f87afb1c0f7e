import { type Caller, CallerError, unauthenticated } from "../../callers/mod.ts";
import type { FunctionOptions } from "../definition.ts";
import { forbidden } from "./errors.ts";

/** Throws a 401 or a 403 unless this caller may call a function with these options over HTTP. */
export function checkCaller(
  { public: isPublic, roles }: FunctionOptions,
  isAdmin: boolean,
  caller: Caller | null | undefined,
): void {
  if (isPublic) return;
  if (roles.length === 0) {
    if (isAdmin) return;
    throw forbidden();
  }
  // An administrator who acts as a role is judged as that role.
  const role = caller?.role;
  if (role === undefined ? isAdmin : roles.includes(role)) return;
  if (role === undefined || caller!.anonymous) {
    throw unauthenticated("Send the secret, a bearer token or an API key.");
  }
  const message = `The role ${JSON.stringify(role)} may not call this function.`;
  throw new CallerError("FORBIDDEN", message, { status: 403 });
}
