import type { Context } from "hono";
import { z } from "zod";
import type { Caller } from "../../callers/mod.ts";
import type { HttpEnv } from "../../foundation/feature.ts";
import { failureBody } from "../errors.ts";
import type { Database } from "../execution/database.ts";
import { jsonText, type RawObject } from "../values/raw.ts";
import type { HttpParts } from "./http.ts";
import { badRequest, checkRequest, readPayload } from "./request.ts";

export const EXPLAIN_OPTIONS = z.object({
  role: z.string("role must be a string.").regex(/^[^\0]+$/, "role must name a role.").nullish(),
  claims: z.record(z.string(), z.unknown(), "claims must be an object.").nullish(),
  analyze: z.boolean("analyze must be true or false.").nullish(),
}, "The request must be one JSON object with a query.");

/** The handler of `/graphql/explain`, which only the administrator reaches. */
export function createExplainHandler(
  { engine, identify, settings, trusted }: Omit<HttpParts, "rateLimit" | "upgrade">,
  database: Database,
): (c: Context<HttpEnv>) => Promise<Response> {
  return async function explain(c) {
    const { raw } = c.req;
    const refuse = (error: unknown, rest?: object): Response => {
      const errors = engine.report(error, c.get("requestId"));
      const { status, executed } = errors[0]!;
      const body = { ...rest, errors: failureBody(errors).errors };
      return Response.json(body, { status: status ?? (executed ? 200 : 400) });
    };
    try {
      const payload = await readPayload(raw, settings);
      const { data: options, error } = EXPLAIN_OPTIONS.safeParse(payload);
      if (error) throw badRequest(error.issues[0]!.message);
      const role = options.role ?? raw.headers.get("x-database-role") ?? undefined;
      if (role === undefined && options.claims) throw badRequest("claims need a role.");
      const byHeaders = !options.role && !options.claims && raw.headers.has("x-database-claims");
      const caller: Caller = {
        role,
        claims: byHeaders
          ? (await identify(raw.headers, true)).claims
          : jsonText({ ...role && { role }, ...options.claims as RawObject }),
        restricted: false,
        request: { method: "POST", path: "/graphql", headers: raw.headers },
      };
      const job = await engine.compile(checkRequest(payload, caller, trusted), caller);
      if (job.callFunctions) {
        throw badRequest(
          "A function's field cannot be explained: its statements come from its code.",
        );
      }
      const { statements, failure } = await database
        .explain(job, caller, options.analyze ?? true, () => raw.signal.aborted);
      return failure ? refuse(failure, { statements }) : Response.json({ statements });
    } catch (error) {
      return refuse(error);
    }
  };
}
