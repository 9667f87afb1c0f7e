import { describeThrown, Failure } from "./failure.ts";
import { MAX_BODY_BYTES, MAX_RESPONSE_HEAD_BYTES, type ResponseHead } from "./protocol.ts";

interface ResponseObject {
  readonly status: number;
  readonly body: unknown;
  readonly headers?: HeadersInit;
}

/** Whether a handler's result asks to be sent as the HTTP response. */
export function isResponse(result: unknown): result is Response | ResponseObject {
  if (typeof result !== "object" || result === null || !("body" in result)) return false;
  const { status } = result as ResponseObject;
  return Number.isInteger(status) && status >= 200 && status <= 599;
}

/** Throws `INVALID_RESULT` or `RESULT_TOO_LARGE`. */
export function encodeJson(result: unknown): string | Uint8Array {
  let json: string;
  try {
    json = JSON.stringify(result) ?? "null";
  } catch (error) {
    const cause = describeThrown(error).split("\n")[0];
    throw new Failure("INVALID_RESULT", `The result cannot be sent as JSON: ${cause}.`);
  }
  if (json.length * 3 <= MAX_BODY_BYTES) return json;
  const bytes = json.length > MAX_BODY_BYTES ? undefined : new TextEncoder().encode(json);
  if (bytes === undefined || bytes.length > MAX_BODY_BYTES) throw tooLarge();
  return bytes;
}

/** Reads the whole body. Throws `INVALID_RESULT` or `RESULT_TOO_LARGE`. */
export async function encodeResponse(
  result: Response | ResponseObject,
): Promise<{ head: string; body: Uint8Array }> {
  const response = result instanceof Response ? result : responseOf(result);
  // fetch has decoded the body of a response that came from it.
  const decoded = (name: string, value: string): boolean =>
    response.url !== "" && name === "content-encoding" && /^(gzip|br)$/i.test(value);
  const headers = [...response.headers].filter(([name, value]) => !decoded(name, value));
  const head = JSON.stringify({ status: result.status, headers } satisfies ResponseHead);
  if (new TextEncoder().encode(head).length > MAX_RESPONSE_HEAD_BYTES) {
    const limit = `${MAX_RESPONSE_HEAD_BYTES} bytes`;
    throw new Failure("RESULT_TOO_LARGE", `The response's headers are larger than ${limit}.`);
  }
  const chunks: Uint8Array<ArrayBuffer>[] = [];
  let size = 0;
  for await (const chunk of response.body ?? []) {
    if (!(chunk instanceof Uint8Array)) {
      throw new Failure("INVALID_RESULT", "The response's stream must yield Uint8Arrays.");
    }
    size += chunk.length;
    if (size > MAX_BODY_BYTES) throw tooLarge();
    chunks.push(chunk);
  }
  return { head, body: chunks.length === 1 ? chunks[0]! : await new Blob(chunks).bytes() };
}

function responseOf({ body, headers: given }: ResponseObject): Response {
  let headers: Headers;
  try {
    headers = new Headers(given ?? undefined);
  } catch (error) {
    throw new Failure("INVALID_RESULT", `The headers are not valid: ${describeThrown(error)}.`);
  }
  const isRaw = body === null || body === undefined || typeof body === "string" ||
    ArrayBuffer.isView(body) ||
    [ArrayBuffer, Blob, ReadableStream, URLSearchParams, FormData].some((c) => body instanceof c);
  if (isRaw) return new Response(body as BodyInit | null, { headers });
  if (!headers.has("content-type")) headers.set("content-type", "application/json");
  return new Response(encodeJson(body) as BodyInit, { headers });
}

function tooLarge(): Failure {
  const message = `The result is larger than the limit of ${MAX_BODY_BYTES} bytes.`;
  return new Failure("RESULT_TOO_LARGE", message);
}
