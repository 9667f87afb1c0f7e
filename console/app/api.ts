import { parseExactly } from "./json.ts";
import { secretHeaders } from "./secret.ts";

/** Relative to this script, so that the console also works where a proxy adds a prefix. */
export const urlOf = (path: string): URL => new URL(`../${path}`, import.meta.url);

const READ_TIMEOUT_S = 20;

/** No connection could be made, or it broke. */
export class UnreachableError extends Error {}

/** A route's refusal. `answer` is its whole body. */
export class ApiError extends Error {
  constructor(
    readonly status: number,
    readonly answer: { readonly error?: string; readonly code?: string; [more: string]: unknown },
  ) {
    super(answer.error ?? `Something other than Howdah answered, with status ${status}.`);
  }

  get code(): string | undefined {
    return this.answer.code;
  }
}

export const messageOf = (error: unknown): string =>
  error instanceof Error ? error.message : String(error);

/** Has the shell ask now who is signed in and how the service is. */
export const doubtStatus = (): void => void dispatchEvent(new Event("howdah:doubt"));

interface SendOptions {
  /** JSON, unless `headers` give another type. */
  readonly body?: string;
  /** With lower-case names. They take the place of the secret's. */
  readonly headers?: Record<string, string>;
  readonly signal?: AbortSignal;
}

/** Returns the `Response` whatever its status. `path` has no leading slash. */
export async function send(
  method: string,
  path: string,
  { body, headers = secretHeaders(), signal }: SendOptions = {},
): Promise<Response> {
  const request = new Request(urlOf(path), {
    method,
    body,
    signal,
    headers: { ...body !== undefined && { "content-type": "application/json" }, ...headers },
    cache: "no-store",
    // A function may answer with a redirect, and the secret must not follow it.
    redirect: "manual",
  });
  try {
    return await fetch(request);
  } catch (cause) {
    if (signal?.reason?.name === "TimeoutError") {
      throw new Error(`No answer came in ${READ_TIMEOUT_S} seconds.`, { cause });
    }
    if (signal?.aborted) throw cause;
    throw new UnreachableError("The service does not answer. Check that it is running.", { cause });
  }
}

interface CallOptions extends Omit<SendOptions, "body"> {
  /** Keeps every digit of the answer's numbers, for `JSON.stringify` to show. */
  readonly exact?: boolean;
}

/** The parsed answer of a route. Throws an error whose message is fit to show. */
export async function call<Answer = unknown>(
  method: "GET" | "POST" | "DELETE",
  path: string,
  body?: unknown,
  { headers, signal, exact }: CallOptions = {},
): Promise<Answer> {
  signal ??= method === "GET" ? AbortSignal.timeout(READ_TIMEOUT_S * 1000) : undefined;
  const response = await send(method, path, { body: JSON.stringify(body), headers, signal });
  const answer = await response.text().then((text) => (exact ? parseExactly : JSON.parse)(text))
    .catch(() => signal?.throwIfAborted());
  if (response.ok && answer !== undefined) return answer;
  const error = new ApiError(response.status, answer ?? {});
  if (error.code === "FORBIDDEN" && path !== "console/status") doubtStatus();
  throw error;
}
