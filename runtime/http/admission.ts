import type { Context } from "hono";
import { type Caller, CallerError, type Identify } from "../../callers/mod.ts";
import type { HttpEnv } from "../../foundation/feature.ts";
import type { FunctionOptions } from "../definition.ts";
import { checkCaller } from "../supervisor/check_caller.ts";
import { forbidden } from "../supervisor/errors.ts";
import type { SecretFilter } from "./secret_filter.ts";

const NO_HEADERS = new Headers();

/** Who is calling a function. `null` is a stranger to a public one. Throws a 400, 401 or 403. */
export async function admit(
  c: Context<HttpEnv>,
  options: FunctionOptions,
  identify: Identify,
  carriesSecret: SecretFilter,
): Promise<Caller | null> {
  const { method, headers } = c.req.raw;
  const isAdmin = c.get("admin");
  const needsRole = options.roles.length > 0 && !options.public;
  if (!isAdmin && !options.public && !needsRole) throw forbidden();
  let caller: Caller | null;
  try {
    caller = await identify(headers, isAdmin);
  } catch (error) {
    if (!(error instanceof CallerError) || needsRole || error.status === 400) throw error;
    // The credential may be the function's own.
    caller = anonymous(identify);
  }
  checkCaller(options, isAdmin, caller);
  if (caller === null || !options.database) return caller;
  const request = {
    method,
    path: c.req.path,
    /** The function can read what its policies can. */
    get headers(): Headers {
      return new Headers(
        [...headers].filter(([name, text]) => !carriesSecret(name, text, isAdmin)),
      );
    },
  };
  return { ...caller, request };
}

/** Whether `admit` can be skipped, since it would let the call in and find out nothing. */
export function isPlainCall(c: Context<HttpEnv>, options: FunctionOptions): boolean {
  const { headers } = c.req.raw;
  return (options.public || c.get("admin")) && !options.database &&
    !headers.has("authorization") && !headers.has("x-api-key") && !headers.has("x-database-role");
}

function anonymous(identify: Identify): Caller | null {
  try {
    return identify(NO_HEADERS, false) as Caller;
  } catch {
    return null;
  }
}
