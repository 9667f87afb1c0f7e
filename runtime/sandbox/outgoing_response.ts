import { tooLarge } from "./call_result.ts";
import { decoderFor, fetchedOriginal, looksDecoded, wasDecoded } from "./content_encoding.ts";
import { Failure } from "./failure.ts";
import { takeWholeBody } from "./fetch_internals.ts";
import { MAX_BODY_BYTES, MAX_RESPONSE_HEAD_BYTES, type ResponseHead } from "./protocol.ts";
import { ResponseBody } from "./response_body.ts";
import type { RunningCall } from "./running_call.ts";
import { headersOf } from "./web_request.ts";

const WITHOUT_BODY = [204, 205, 304];

/** A response that is ready to send: in one frame, or with a body that is yet to be streamed. */
export interface Outgoing {
  readonly head: string;
  readonly body: string | Uint8Array | ResponseBody;
}

/** The common case, which needs no stream: text or bytes of a modest size, with no encoding. */
export function promptOutgoingOf(
  response: Response,
  status: number,
  { head: { http } }: RunningCall,
): Outgoing | undefined {
  const isBodiless = http?.method === "HEAD" || WITHOUT_BODY.includes(status);
  if (isBodiless || response.headers.get("content-encoding") !== null) return undefined;
  const body = takeWholeBody(response, MAX_BODY_BYTES / 3);
  if (body === undefined) return undefined;
  const headers: ResponseHead["headers"] = [];
  response.headers.forEach((value, name) => headers.push([name, value]));
  return { head: encodeHead({ status, headers }), body };
}

/** Throws `INVALID_RESULT`, `RESULT_TOO_LARGE` or what the body's stream does. */
export async function outgoingOf(
  response: Response,
  status: number,
  call: RunningCall,
): Promise<Outgoing> {
  const { http } = call.head;
  const encoding = response.headers.get("content-encoding")?.toLowerCase();
  let stream = response.body;
  const original = encoding === undefined ? undefined : fetchedOriginal(response);
  let isDecoded = original !== undefined && wasDecoded(original);
  if (encoding !== undefined && !isDecoded && original && status !== 206 && stream !== null) {
    const accepted = http && headersOf(http).find(([name]) => name === "accept-encoding")?.[1];
    const decoder = decoderFor(encoding, accepted ?? "");
    if (decoder !== undefined) [stream, isDecoded] = [stream.pipeThrough(decoder), true];
  }
  const body = new ResponseBody(stream);
  call.cancelBody = body.cancel;
  if (encoding !== undefined && original === undefined && status !== 206) {
    isDecoded = await looksDecoded(encoding, body);
  }

  if (http !== undefined) await body.readPrompt();
  else {
    await body.readUpTo(MAX_BODY_BYTES);
    if (body.size > MAX_BODY_BYTES) throw tooLarge();
  }
  const isFetched = response.url !== "";
  const isHead = http?.method === "HEAD";
  // A length that the function states may be that of another body, whose headers it copied.
  const stated = (isHead || isFetched) && !isDecoded && response.headers.get("content-length");
  const measured = body.isDone && !(isHead && body.size === 0) ? body.size : undefined;
  const head = encodeHead({
    status,
    headers: [...response.headers].filter(([name]) => !isDecoded || name !== "content-encoding"),
    length: stated && /^\d{1,15}$/.test(stated) ? Number(stated) : measured,
  });
  if (isHead || (http !== undefined && WITHOUT_BODY.includes(status))) {
    return { head, body: new Uint8Array() };
  }
  return { head, body: body.isDone && body.size <= MAX_BODY_BYTES ? body.joined() : body };
}

function encodeHead(head: ResponseHead): string {
  const json = JSON.stringify(head);
  const mayBeLarge = json.length * 3 > MAX_RESPONSE_HEAD_BYTES;
  if (!mayBeLarge || new TextEncoder().encode(json).length <= MAX_RESPONSE_HEAD_BYTES) return json;
  const limit = `${MAX_RESPONSE_HEAD_BYTES} bytes`;
  throw new Failure("RESULT_TOO_LARGE", `The response's headers are larger than ${limit}.`);
}
