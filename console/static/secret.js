// The secret lasts as long as the tab. It is never a cookie, so no other site can make use of it.
const KEY = "howdah:secret";

export const hasSecret = () => sessionStorage.getItem(KEY) !== null;
export const keepSecret = (secret) => sessionStorage.setItem(KEY, secret);
export const forgetSecret = () => sessionStorage.removeItem(KEY);

/** A header's value is bytes, which `fetch` takes as one character each. */
export function secretHeaders(secret = sessionStorage.getItem(KEY)) {
  if (secret === null) return {};
  return { "x-runtime-secret": String.fromCharCode(...new TextEncoder().encode(secret)) };
}
