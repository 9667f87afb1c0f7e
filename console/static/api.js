import { secretHeaders } from "./secret.js";

/** Relative to this file, so that the console also works where a proxy adds a prefix. */
export const urlOf = (path) => new URL(`../${path}`, import.meta.url);

const READ_TIMEOUT_S = 20;

/** No connection could be made, or it broke. */
export class UnreachableError extends Error {}

/** Has the shell ask now who is signed in and how the service is. */
export const doubtStatus = () => dispatchEvent(new Event("howdah:doubt"));

/** Sends JSON text, and returns the `Response` whatever its status. */
export async function send(method, path, { body, headers = secretHeaders(), signal } = {}) {
  try {
    return await fetch(urlOf(path), {
      method,
      body,
      signal,
      headers: { ...body !== undefined && { "content-type": "application/json" }, ...headers },
      cache: "no-store",
      // A function may answer with a redirect, and the secret must not follow it.
      redirect: "manual",
    });
  } catch (cause) {
    if (signal?.aborted) throw new Error(`No answer came in ${READ_TIMEOUT_S} seconds.`, { cause });
    throw new UnreachableError("The service does not answer. Check that it is running.", { cause });
  }
}

/** The parsed answer of a route. Throws an error whose message is fit to show. */
export async function call(method, path, body, { headers } = {}) {
  const signal = method === "GET" ? AbortSignal.timeout(READ_TIMEOUT_S * 1000) : undefined;
  const response = await send(method, path, { body: JSON.stringify(body), headers, signal });
  const answer = await response.json().catch(() => undefined);
  if (response.ok && answer !== undefined) return answer;
  if (answer?.code === "FORBIDDEN" && path !== "console/status") doubtStatus();
  throw new Error(
    answer?.error ?? `Something other than Howdah answered, with status ${response.status}.`,
  );
}
