import type { Context } from "hono";
import {
  type Caller,
  CallerError,
  type CallerRequest,
  type Identify,
  withRequest,
} from "../../callers/mod.ts";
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
  const request = new VisibleRequest(method, c.req.path, headers, carriesSecret, isAdmin);
  return withRequest(caller, request);
}

/** The function can read what its policies can, so they do not see the secret either. */
class VisibleRequest implements CallerRequest {
  constructor(
    readonly method: string,
    readonly path: string,
    private readonly all: Headers,
    private readonly carriesSecret: SecretFilter,
    private readonly isAdmin: boolean,
  ) {}

  get headers(): Headers {
    const { all, carriesSecret, isAdmin } = this;
    return new Headers([...all].filter(([name, text]) => !carriesSecret(name, text, isAdmin)));
  }
}

/** Whether `admit` can be skipped, since it would let the call in and find out nothing. */
export function isPlainCall(c: Context<HttpEnv>, options: FunctionOptions): boolean {
  const { headers } = c.req.raw;
  // `has` would make Deno copy every header of the request, which `get` does not.
  return (options.public || c.get("admin")) && !options.database &&
    (headers.get("authorization") ?? headers.get("x-api-key") ?? headers.get("x-database-role")) ===
      null;
}

function anonymous(identify: Identify): Caller | null {
  try {
    return identify(NO_HEADERS, false) as Caller;
  } catch {
    return null;
  }
}
