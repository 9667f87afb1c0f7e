/// <reference lib="dom" />
// The secret lasts as long as the tab. It is never a cookie, so no other site can make use of it.
const KEY = "howdah:secret";

export const hasSecret = (): boolean => sessionStorage.getItem(KEY) !== null;
export const keepSecret = (secret: string): void => sessionStorage.setItem(KEY, secret);

/** A header's value is bytes, which `fetch` takes as one character each. */
export function headerValue(text: string): string {
  return Array.from(new TextEncoder().encode(text), (byte) => String.fromCharCode(byte)).join("");
}

export function secretHeaders(secret = sessionStorage.getItem(KEY)): Record<string, string> {
  return secret === null ? {} : { "x-runtime-secret": headerValue(secret) };
}
