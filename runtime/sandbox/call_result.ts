import { describeThrown, Failure } from "./failure.ts";
import { MAX_BODY_BYTES } from "./protocol.ts";

interface ResponseObject {
  readonly status: number;
  readonly body: unknown;
  readonly headers?: HeadersInit;
}

/** A handler's result as the HTTP response that it asks for, unless it is to be sent as JSON. */
export function asResponse(result: unknown): { response: Response; status: number } | undefined {
  if (typeof result !== "object" || result === null) return undefined;
  const { status } = result as ResponseObject;
  if ("body" in result && Number.isInteger(status) && status >= 200 && status <= 599) {
    const response = result instanceof Response ? result : responseOf(result as ResponseObject);
    return { response, status };
  }
  const prototype = Object.getPrototypeOf(result);
  if (prototype === Object.prototype || prototype === Array.prototype) return undefined;
  if (result instanceof Response) {
    throw new Failure("INVALID_RESULT", `A response cannot have the status ${status}.`);
  }
  const body = opaqueBody(result);
  return body && { response: new Response(body), status: 200 };
}

/** Throws `INVALID_RESULT` or `RESULT_TOO_LARGE`. */
export function encodeJson(
  result: unknown,
  stringify: (value: unknown) => string = JSON.stringify,
): string | Uint8Array {
  let json: string;
  try {
    json = stringify(result ?? null) ?? "null";
  } catch (error) {
    if (error instanceof Failure) throw error;
    const cause = describeThrown(error).split("\n")[0];
    throw new Failure("INVALID_RESULT", `The result cannot be sent as JSON: ${cause}.`);
  }
  if (json.length * 3 <= MAX_BODY_BYTES) return json;
  const bytes = json.length > MAX_BODY_BYTES ? undefined : new TextEncoder().encode(json);
  if (bytes === undefined || bytes.length > MAX_BODY_BYTES) throw tooLarge();
  return bytes;
}

/** The body that `value` is, if its JSON would say nothing of what it holds. */
function opaqueBody(value: object): Exclude<BodyInit, string> | undefined {
  if ([ArrayBuffer, Blob, URLSearchParams, FormData].some((kind) => value instanceof kind)) {
    return value as Blob;
  }
  const isNodeStream = "_readableState" in value && Symbol.asyncIterator in value;
  const isGenerator = Reflect.get(value, Symbol.toStringTag) === "AsyncGenerator";
  if (!(value instanceof ReadableStream || isNodeStream || isGenerator)) return undefined;
  const stream = value instanceof ReadableStream
    ? value
    : ReadableStream.from(value as AsyncIterable<unknown>);
  const reader = stream.getReader();
  return new ReadableStream({
    async pull(controller): Promise<void> {
      const { done, value } = await reader.read();
      if (done) controller.close();
      else controller.enqueue(typeof value === "string" ? new TextEncoder().encode(value) : value);
    },
    cancel: (reason) => reader.cancel(reason),
  }, { highWaterMark: 0 });
}

function responseOf({ body, headers: given }: ResponseObject): Response {
  let headers: Headers;
  try {
    headers = new Headers(given ?? undefined);
  } catch (error) {
    throw new Failure("INVALID_RESULT", `The headers are not valid: ${describeThrown(error)}.`);
  }
  const isRaw = body === null || body === undefined || typeof body === "string" ||
    ArrayBuffer.isView(body);
  const raw = isRaw ? body as BodyInit | null : typeof body === "object" && opaqueBody(body);
  if (isRaw || raw) return new Response(raw as BodyInit | null, { headers });
  if (!headers.has("content-type")) headers.set("content-type", "application/json");
  return new Response(encodeJson(body) as BodyInit, { headers });
}

export function tooLarge(): Failure {
  const message = `The result is larger than the limit of ${MAX_BODY_BYTES} bytes.`;
  return new Failure("RESULT_TOO_LARGE", message);
}
