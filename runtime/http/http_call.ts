import type { Context } from "hono";
import type { Caller } from "../../callers/mod.ts";
import { HowdahError } from "../../foundation/error.ts";
import type { HttpEnv } from "../../foundation/feature.ts";
import { readBody } from "../../foundation/request_body.ts";
import { type Form, MAX_BODY_BYTES, NO_WEBSOCKETS } from "../sandbox/protocol.ts";
import type { Call } from "../supervisor/call.ts";
import type { Reply, StreamedReply } from "../supervisor/reply.ts";
import { needsWholeBody } from "../supervisor/upload.ts";
import type { SecretFilter } from "./secret_filter.ts";

/** A body that is declared to be at most this long goes to the Worker in one message. */
const SMALL_BODY_BYTES = 64 * 1024;
const JSON_TYPE = /^\s*application\/([^\s;]+\+)?json\s*(;|$)/i;

/** They describe the connection, or would change how a browser treats the console's origin. */
const DROPPED_HEADERS = new Set([
  "alt-svc",
  "clear-site-data",
  "connection",
  "content-length",
  "keep-alive",
  "nel",
  "report-to",
  "service-worker-allowed",
  "strict-transport-security",
  "trailer",
  "transfer-encoding",
  "upgrade",
  "x-content-type-options",
  "x-request-id",
]);

/** The call that an HTTP request asks for. Throws a 413, or `WEBSOCKET_NOT_SUPPORTED`. */
export async function callOf(
  c: Context<HttpEnv>,
  form: Form | undefined,
  carriesSecret: SecretFilter,
  identity: Caller | null,
): Promise<Call> {
  const request = c.req.raw;
  const { method, url, headers } = request;
  const isAdmin = c.get("admin");
  if (method === "GET" && /\bwebsocket\b/i.test(headers.get("upgrade") ?? "")) {
    throw new HowdahError("WEBSOCKET_NOT_SUPPORTED", NO_WEBSOCKETS);
  }
  const isJson = JSON_TYPE.test(headers.get("content-type") ?? "");
  const http = { method, url, headers: "", isJson, client: c.get("clientAddress") };
  const visibleHeaders = (): string => {
    let lines = "";
    headers.forEach((value, name) => {
      if (!carriesSecret(name, value, isAdmin)) lines += `${name}:${value}\n`;
    });
    return lines;
  };
  const isWhole = needsWholeBody(form, isJson) || !mayStream(request);
  return {
    head: { requestId: c.get("requestId"), http },
    body: isWhole ? await readBody(request, MAX_BODY_BYTES) : request,
    client: { isAdmin, request, headers: visibleHeaders },
    identity,
  };
}

function mayStream(request: Request): boolean {
  const { method, headers } = request;
  if (method === "GET" || method === "HEAD") return false;
  const isSmall = Number(headers.get("content-length") ?? Infinity) <= SMALL_BODY_BYTES;
  return !(isSmall && headers.get("transfer-encoding") === null) && request.body !== null;
}

export function responseOf({ head, body }: Reply | StreamedReply, call: Call): Response {
  const isHead = call.head.http?.method === "HEAD";
  // Headers are added afterwards: from those that the constructor is given, Deno builds a native
  // response, which it drops again at the first change.
  if (head === undefined) {
    const response = new Response(body);
    const { headers } = response;
    headers.append("content-type", "application/json");
    headers.append("x-content-type-options", "nosniff");
    if (isHead) headers.append("content-length", String((body as Uint8Array).length));
    return response;
  }
  const { status, length } = head;
  const isEmpty = status === 204 || status === 205 || status === 304;
  const isStream = body instanceof ReadableStream;
  if (isStream && (isEmpty || isHead)) body.cancel();
  const response = new Response(isEmpty || isHead ? null : body, { status });
  const { headers } = response;
  for (const [name, value] of head.headers) {
    if (!DROPPED_HEADERS.has(name)) headers.append(name, value);
  }
  // A sandboxed page has no origin and runs no script. A browser enforces every policy it is given.
  headers.append("content-security-policy", "sandbox");
  headers.append("x-content-type-options", "nosniff");
  if (length !== undefined && !isEmpty && (isHead || isStream)) {
    headers.append("content-length", String(length));
  }
  return response;
}
