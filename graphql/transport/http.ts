import type { Context } from "hono";
import { type Caller, type Identify, withRequest } from "../../callers/mod.ts";
import type { HttpEnv } from "../../foundation/feature.ts";
import type { Job } from "../compiler.ts";
import type { Engine } from "../engine.ts";
import { ApiError, badInput, failureBody } from "../errors.ts";
import { type GraphqlSettings, MB } from "../settings.ts";
import type { Answer } from "../values/answer.ts";
import { byteLengthOf, joinTexts } from "../values/long_text.ts";
import type { RateLimit } from "./rate_limit.ts";
import {
  badRequest,
  checkRequest,
  GRAPHQL_TYPE,
  JSON_TYPE,
  readPayload,
  responseType,
} from "./request.ts";
import { textResponse } from "./response.ts";
import type { TrustedDocuments } from "./trusted_documents.ts";

export const MAX_BATCH = 20;

export interface HttpParts {
  readonly engine: Engine;
  readonly identify: Identify;
  readonly rateLimit: RateLimit;
  readonly settings: GraphqlSettings;
  readonly trusted: TrustedDocuments | undefined;
  upgrade(context: Context<HttpEnv>): Response;
}

/** The handler of `/graphql`. It shows the whole way of a request, and where one is refused. */
export function createHandler(parts: HttpParts): (c: Context<HttpEnv>) => Promise<Response> {
  const { engine, identify, rateLimit, settings } = parts;
  return async function graphql(c) {
    const { raw } = c.req;
    const allowance = rateLimit.take(c.get("clientAddress"));
    const headers = rateLimit.headers(allowance);
    const type = responseType(raw.headers.get("accept"));
    headers["content-type"] = type ?? JSON_TYPE;
    try {
      rateLimit.enforce(allowance);
      if (raw.method !== "POST") {
        if (raw.method !== "GET") throw notAllowed("Use GET or POST.", "GET, POST", headers);
        if (raw.headers.get("upgrade")?.toLowerCase() === "websocket") return parts.upgrade(c);
        headers["cache-control"] = "no-store";
      }
      if (type === undefined) {
        throw new ApiError("BAD_REQUEST", "Accept must allow application/json.", { status: 406 });
      }
      const request = { method: raw.method, path: "/graphql", headers: raw.headers };
      const known = identify(raw.headers, c.get("admin"));
      const caller = withRequest(known instanceof Promise ? await known : known, request);
      const payload = await readPayload(raw, settings);
      if (Array.isArray(payload)) {
        if (payload.length === 0 || payload.length > MAX_BATCH) {
          throw badRequest(`A batch holds 1 to ${MAX_BATCH} operations, not ${payload.length}.`);
        }
        const left = rateLimit.take(c.get("clientAddress"), payload.length - 1);
        Object.assign(headers, rateLimit.headers(left));
        rateLimit.enforce(left);
        return textResponse(await runBatch(payload, caller, c, parts), headers);
      }
      const compiled = compile(payload, caller, parts);
      const job = compiled instanceof Promise ? await compiled : compiled;
      if (isWrite(job) && raw.method === "GET") {
        throw notAllowed("A mutation needs POST.", "POST", headers);
      }
      const data = await engine.answer(job, caller, () => raw.signal.aborted, c.get("requestId"));
      return textResponse(successBody(data), headers);
    } catch (error) {
      const errors = engine.report(error, c.get("requestId"));
      const { status, executed } = errors[0]!;
      if (status === 401) headers["www-authenticate"] = "Bearer";
      return new Response(JSON.stringify(failureBody(errors)), {
        headers,
        // A client that knows only application/json expects 200 for any well-formed request.
        status: status ?? (type === GRAPHQL_TYPE && !executed ? 400 : 200),
      });
    }
  };
}

function compile(payload: unknown, caller: Caller, parts: HttpParts): Job | Promise<Job> {
  const job = parts.engine.compile(checkRequest(payload, caller, parts.trusted), caller);
  return job instanceof Promise ? job.then(refuseSubscription) : refuseSubscription(job);
}

function refuseSubscription(job: Job): Job {
  if (job.operation.node.operation !== "subscription") return job;
  throw badInput("A subscription needs a WebSocket with the graphql-transport-ws protocol.");
}

function isWrite(job: Job): boolean {
  return job.operation.node.operation === "mutation";
}

/** Runs the operations in order, each in a transaction of its own. Returns the array of results. */
async function runBatch(
  payloads: readonly unknown[],
  caller: Caller,
  c: Context<HttpEnv>,
  parts: HttpParts,
): Promise<Answer> {
  const { engine, settings: { GRAPHQL_MAX_RESULT_MB: limit } } = parts;
  const abandoned = (): boolean => c.req.raw.signal.aborted;
  const results: Answer[] = [];
  let room = limit * MB;
  const checkRoom = (): void => {
    if (room >= 0) return;
    const message = `The batch's results are larger than ${limit} MB (GRAPHQL_MAX_RESULT_MB).`;
    throw new ApiError("RESULT_TOO_LARGE", message);
  };
  for (const payload of payloads) {
    if (abandoned()) break;
    try {
      checkRoom();
      const job = await compile(payload, caller, parts);
      const data = await engine.answer(job, caller, abandoned, c.get("requestId"));
      room -= byteLengthOf(data);
      // A write that has been committed must not be reported as failed.
      if (!isWrite(job)) checkRoom();
      results.push(successBody(data));
    } catch (error) {
      results.push(JSON.stringify(failureBody(engine.report(error, c.get("requestId")))));
    }
  }
  return joinTexts(["[", ...results.flatMap((result) => [",", result]).slice(1), "]"]);
}

function successBody(data: Answer): Answer {
  return joinTexts(['{"data":', data, "}"]);
}

function notAllowed(message: string, allow: string, headers: Record<string, string>): ApiError {
  headers.allow = allow;
  return new ApiError("BAD_REQUEST", message, { status: 405 });
}
