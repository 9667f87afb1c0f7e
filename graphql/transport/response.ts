import { type Answer, streamOf } from "../values/answer.ts";
import { byteLengthOf } from "../values/long_text.ts";

/** A response of 200. Text in pieces is sent as the client takes it, and never copied whole. */
export function textResponse(text: Answer, headers: Readonly<Record<string, string>>): Response {
  const whole = typeof text === "string";
  // Given headers, the constructor encodes the body at once, and again if one is added later.
  const response = new Response(whole ? text : ReadableStream.from(streamOf(text)));
  for (const name in headers) response.headers.set(name, headers[name]!);
  if (!whole) response.headers.set("content-length", String(byteLengthOf(text)));
  return response;
}
