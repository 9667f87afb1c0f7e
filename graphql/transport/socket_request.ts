import type { CallerRequest } from "../../callers/mod.ts";
import { isRawObject } from "../values/raw.ts";

const HEADER_NAME = /^[\w-]+$/;
const CREDENTIAL = /^(authorization|x-(api-key|runtime-secret|database-(role|claims)))$/i;

/**
 * Browsers cannot set headers on a WebSocket, so `connection_init` carries them. Returns false if a
 * credential there cannot be a header.
 */
export function addHeaders(headers: Headers, payload: Readonly<Record<string, unknown>>): boolean {
  const nested = isRawObject(payload.headers) ? payload.headers : {};
  for (const [name, value] of Object.entries({ ...payload, ...nested })) {
    const fits = typeof value === "string" && !/[^ -~\x80-\xff]/.test(value);
    if (CREDENTIAL.test(name)) {
      if (fits) headers.set(name, value);
      else if (value !== null) return false;
    } // What a proxy has set stays as it is.
    else if (fits && HEADER_NAME.test(name) && !headers.has(name)) headers.set(name, value);
  }
  return true;
}

/** Few databases read the headers, and until one does they are kept as text, in far less memory. */
export class SocketRequest implements CallerRequest {
  readonly method = "GET";
  readonly path = "/graphql";
  #headers: Headers | string;

  constructor(headers: Headers) {
    this.#headers = JSON.stringify([...headers]);
  }

  get headers(): Headers {
    if (typeof this.#headers === "string") this.#headers = new Headers(JSON.parse(this.#headers));
    return this.#headers;
  }
}
