/**
 * Short cuts through Deno's own records of a `Request` and a `Response`. The standard ways make a
 * stream of every body and a chain of signals for every request, which cost more than a small app's
 * own work. With a Deno whose records differ, each function here falls back to the standard way.
 */

type Body = string | Uint8Array;

interface InnerResponse {
  readonly body?: { readonly streamOrStatic?: { readonly body?: Body; consumed?: boolean } } | null;
  readonly bodyDecoded?: boolean;
}

/** Has a signal that is made on first use. */
export interface SignalSource {
  readonly requestSignal: AbortSignal;
}

const SOURCE = Symbol("source");
const LAZY_SIGNAL: PropertyDescriptor = {
  get(this: { [SOURCE]: SignalSource }): AbortSignal {
    return this[SOURCE].requestSignal;
  },
};

/** They are looked for on first use: a function that has no use for the classes never loads them. */
let signalKey: symbol | null | undefined;
let responseKey: symbol | null | undefined;

function keyOf(object: object, name: string): symbol | null {
  return Object.getOwnPropertySymbols(object).find((key) => key.description === name) ?? null;
}

/** Like `new Request` with the source's signal, which its clones and `fetch` follow too. */
export function requestWithSignal(url: string, init: RequestInit, source: SignalSource): Request {
  if (signalKey === undefined) signalKey = keyOf(Request.prototype, "signal");
  if (signalKey === null) return new Request(url, { ...init, signal: source.requestSignal });
  const request = Object.defineProperty(new Request(url, init), SOURCE, { value: source });
  return Object.defineProperty(request, signalKey, LAZY_SIGNAL);
}

export function innerResponseOf(response: Response): InnerResponse | undefined {
  responseKey ??= keyOf(response, "response");
  return responseKey === null ? undefined : Reflect.get(response, responseKey);
}

/** Uses up and returns a body that was given as text or bytes, unless it has been touched since. */
export function takeWholeBody(response: Response, maxLength: number): Body | undefined {
  // A subclass may have a body of its own. Reading `bodyUsed` puts a body in the inner record.
  const isPlain = Object.getPrototypeOf(response) === Response.prototype &&
    !Object.hasOwn(response, "body");
  if (!isPlain || response.bodyUsed) return undefined;
  const held = innerResponseOf(response)?.body?.streamOrStatic;
  if (held?.consumed !== false || held.body === undefined || held.body.length > maxLength) {
    return undefined;
  }
  held.consumed = true;
  return held.body;
}
