import { requestWithSignal, type SignalSource } from "./fetch_internals.ts";
import type { CallHead, HttpHead } from "./protocol.ts";

/** The origin, `/invoke/{id}` as the caller spelled it, and the rest. */
const URL_PARTS = /^(\w+:\/\/[^/]*)\/[^/]*\/[^/?]*(.*)$/s;
/** One that parsing would leave as it is. */
const PLAIN_PATH = /^(\/[\w/-]*)?$/;
const NO_ORIGIN = "http://localhost";
/** HTTP has these methods, but the constructor of `Request` refuses them. */
const FORBIDDEN_METHODS = ["CONNECT", "TRACE", "TRACK"];

let last = { given: NO_ORIGIN, origin: NO_ORIGIN };

export interface Mount {
  readonly id: string;
  readonly basePath: string;
}

export function headersOf({ headers }: HttpHead): [name: string, value: string][] {
  return headers.split("\n").slice(0, -1).map((line) => {
    const at = line.indexOf(":");
    return [line.slice(0, at), line.slice(at + 1)];
  });
}

/** The request as the function sees it. A call that did not come over HTTP is a JSON POST. */
export function requestOf(
  { http }: CallHead,
  { id, basePath }: Mount,
  body: Uint8Array<ArrayBuffer> | ReadableStream<Uint8Array>,
  source: SignalSource,
): Request {
  const headers = http
    ? headersOf(http).filter(([name]) => name !== "x-forwarded-prefix")
    : [["content-type", "application/json"]];
  headers.push(["x-forwarded-prefix", `/invoke/${id}`]);
  const method = http?.method ?? "POST";
  const isForbidden = FORBIDDEN_METHODS.includes(method.toUpperCase());
  const hasBody = !/^(GET|HEAD)$/i.test(method) && !(body instanceof Uint8Array && !body.length);
  const init = { method: isForbidden ? "POST" : method, headers, body: hasBody ? body : null };
  const request = requestWithSignal(urlOf(http?.url ?? "", basePath), init, source);
  return isForbidden ? Object.defineProperty(request, "method", { value: method }) : request;
}

function urlOf(called: string, basePath: string): string {
  const [, given = NO_ORIGIN, rest = ""] = URL_PARTS.exec(called) ?? [];
  const origin = originOf(given);
  if (PLAIN_PATH.test(rest)) return origin + basePath + rest;
  // Parsed before the prefix is added, so that `..` cannot leave it.
  const { pathname, search } = new URL(origin + rest);
  return origin + basePath + (rest.startsWith("/") ? pathname : "") + search;
}

/** It comes from the caller's Host header, which is seldom another than the last call's. */
function originOf(given: string): string {
  if (given !== last.given) {
    last = { given, origin: /^https?:/.test(given) && URL.parse(given)?.origin || NO_ORIGIN };
  }
  return last.origin;
}
