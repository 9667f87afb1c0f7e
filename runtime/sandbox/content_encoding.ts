/**
 * `fetch` decodes gzip and Brotli unless the request had a range or asked for `identity`, and keeps
 * `Content-Encoding` either way. A function that passes a response on passes that header on too.
 */
import { innerResponseOf } from "./fetch_internals.ts";
import type { ResponseBody } from "./response_body.ts";

const FORMATS: Readonly<Record<string, string>> = {
  gzip: "gzip",
  deflate: "deflate",
  br: "brotli",
};
const SAMPLE_BYTES = 512;

const encodedResponses = new WeakMap<object, Response>();

/** Makes `fetch` remember its responses that have an encoding. */
export function followEncodedBodies(): void {
  globalThis.fetch = new Proxy(fetch, {
    async apply(real, self, given): Promise<Response> {
      const response: Response = await Reflect.apply(real, self, given);
      if (response.headers.has("content-encoding") && response.body !== null) {
        encodedResponses.set(response.body, response);
      }
      return response;
    },
  });
}

/** What `fetch` gave, if `response` is that or has its body, as `new Response(r.body, r)` does. */
export function fetchedOriginal(response: Response): Response | undefined {
  if (response.url !== "") return response;
  return response.body === null ? undefined : encodedResponses.get(response.body);
}

/** Whether `response` came from `fetch`, which decoded it. Only Deno's inner record says so. */
export function wasDecoded(response: Response): boolean {
  return innerResponseOf(response)?.bodyDecoded === true;
}

/** For a response whose headers may have been copied from one that `fetch` had decoded. */
export async function looksDecoded(encoding: string, body: ResponseBody): Promise<boolean> {
  if (encoding !== "gzip" && encoding !== "br") return false;
  await body.readUpTo(1);
  const start = body.joined().subarray(0, SAMPLE_BYTES);
  if (start.length === 0) return false;
  if (encoding === "gzip") return start[0] !== 0x1f || start[1] !== 0x8b;
  // Brotli has no signature, but it does not look like text.
  return !/[^\P{Cc}\t\n\r]|\uFFFD/u.test(new TextDecoder().decode(start, { stream: true }));
}

/** What decodes `encoding`, if the caller did not say that it can do so itself. */
export function decoderFor(encoding: string, accepted: string): DecompressionStream | undefined {
  const isAccepted = accepted.toLowerCase().split(",").some((item) => {
    const [name, weight = ""] = item.split(";").map((part) => part.trim());
    return (name === encoding || name === "*") && !/^q=0(\.0*)?$/.test(weight);
  });
  if (isAccepted || !Object.hasOwn(FORMATS, encoding)) return undefined;
  return new DecompressionStream(FORMATS[encoding] as CompressionFormat);
}
