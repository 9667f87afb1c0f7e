import { secretHeaders } from "./secret.js";

/** Relative to this file, so that the console also works where a proxy adds a prefix. */
export const urlOf = (path) => new URL(`../${path}`, import.meta.url);

const READ_TIMEOUT_MS = 20_000;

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
    throw new Error("The service does not answer. Check that it is running.", { cause });
  }
}

/** The parsed answer of a route. Throws an error whose message is fit to show. */
export async function call(method, path, body, { headers } = {}) {
  const signal = method === "GET" ? AbortSignal.timeout(READ_TIMEOUT_MS) : undefined;
  const response = await send(method, path, { body: JSON.stringify(body), headers, signal });
  const answer = await response.json().catch(() => undefined);
  if (response.ok && answer !== undefined) return answer;
  if (answer?.code === "FORBIDDEN" && path !== "console/status") {
    dispatchEvent(new Event("howdah:forbidden"));
  }
  throw new Error(
    answer?.error ?? `Something other than Howdah answered, with status ${response.status}.`,
  );
}
