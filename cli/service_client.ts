import { Buffer } from "node:buffer";
import { HowdahError, messageOf } from "../foundation/error.ts";
import {
  type Environment,
  invalidSetting,
  readSettings,
  secret,
  type Setting,
} from "../foundation/setting.ts";
import { developmentEnvironment, isProject } from "../project/mod.ts";
import { warn } from "./output.ts";

const serviceUrl: Setting<string> = {
  accepts: "an http:// or https:// URL without a user name",
  fallback: "http://127.0.0.1:10000",
  // Not quoted in errors, because a URL can hold a password.
  secret: true,
  parse(given): string | undefined {
    const url = URL.parse(given.trim());
    if (url === null || !/^https?:$/.test(url.protocol) || url.username || url.password) return;
    return url.origin + url.pathname.replace(/\/+$/, "");
  },
};

/** What the commands that are clients of a running service read from the environment. */
export const CLIENT_SETTINGS = { HOWDAH_URL: serviceUrl, RUNTIME_SECRET: secret() };

export interface ServiceCallOptions {
  signal?: AbortSignal;
  /** Where HOWDAH_URL and RUNTIME_SECRET are read. See `clientEnvironment` for the default. */
  environment?: Environment;
}

/** In a project's folder and without HOWDAH_URL, the service is the one that `dev` runs there. */
async function clientEnvironment(): Promise<Environment> {
  const shell = Deno.env.toObject();
  if (shell.HOWDAH_URL || shell.HOWDAH_URL_FILE || !isProject(".")) return shell;
  const environment = await developmentEnvironment(".", shell);
  const port = Number(environment.PORT);
  return { ...environment, HOWDAH_URL: port > 0 ? `http://127.0.0.1:${port}` : undefined };
}

/**
 * Sends `body` as JSON to the service at `HOWDAH_URL` and returns its JSON answer. Throws a
 * `HowdahError`: the service's own for an error status, else `SERVICE_UNREACHABLE`.
 */
export async function callService(
  method: string,
  path: string,
  body?: unknown,
  options: ServiceCallOptions = {},
): Promise<unknown> {
  const json = body === undefined ? undefined : JSON.stringify(body);
  const answer = await requestService(method, path, json, options);
  if (answer.status >= 300) throw errorOf(answer);
  const value = parseJson(answer.body);
  if (value !== undefined) return value;
  throw new HowdahError("UNEXPECTED_ANSWER", `${answer.origin} did not answer with JSON.`, {
    status: 502,
  });
}

/** What the service answers when it has changed a function. */
export interface ChangeAnswer {
  readonly id: string;
  readonly version: number;
  readonly url: string;
  readonly unchanged?: boolean;
  readonly droppedSecrets?: string[];
  readonly warnings?: string[];
}

export function printWarnings({ id, droppedSecrets = [], warnings = [] }: ChangeAnswer): void {
  const dropped = `This deploy dropped the secrets ${droppedSecrets.join(", ")}. ` +
    `To change one and keep the others, run: howdah secrets set ${id} NAME=VALUE`;
  const all = droppedSecrets.length === 0 ? warnings : [dropped, ...warnings];
  for (const warning of all) warn(warning);
}

export interface ServiceAnswer {
  readonly origin: string;
  readonly status: number;
  readonly headers: Headers;
  readonly body: Uint8Array;
}

/** Sends JSON text and returns the answer as it came, whatever its status. */
export async function requestService(
  method: string,
  path: string,
  json: string | undefined,
  { signal, environment }: ServiceCallOptions = {},
): Promise<ServiceAnswer> {
  const settings = readSettings(CLIENT_SETTINGS, environment ?? await clientEnvironment());
  const origin = settings.HOWDAH_URL;
  const headers = new Headers({ "content-type": "application/json" });
  try {
    // `Headers` takes one character for each byte.
    const bytes = Buffer.from(settings.RUNTIME_SECRET ?? "").toString("latin1");
    if (bytes !== "") headers.set("x-runtime-secret", bytes);
  } catch {
    throw invalidSetting("RUNTIME_SECRET holds a character that an HTTP header cannot carry.");
  }
  try {
    // A redirect that was followed would carry the secret to another host.
    const init = { method, headers, body: json, signal, redirect: "manual" } as const;
    const response = await fetch(origin + path, init);
    const body = new Uint8Array(await response.arrayBuffer());
    return { origin, status: response.status, headers: response.headers, body };
  } catch (error) {
    throw new HowdahError(
      "SERVICE_UNREACHABLE",
      `Cannot reach Howdah at ${origin} (${causeOf(error)}): start it, or set HOWDAH_URL.`,
      { status: 503, cause: error },
    );
  }
}

/** The error that an answer with an error status stands for. */
export function errorOf({ origin, status, body }: ServiceAnswer): HowdahError {
  const { error, code } = Object(parseJson(body)) as { error?: unknown; code?: unknown };
  let message = typeof error === "string" ? error : `${origin} answered with status ${status}.`;
  if (status === 403 && error === "forbidden") {
    message = `${origin} refused the request: set RUNTIME_SECRET to the service's secret.`;
  }
  return new HowdahError(typeof code === "string" ? code : "SERVICE_ERROR", message, { status });
}

function parseJson(bytes: Uint8Array): unknown {
  try {
    return JSON.parse(new TextDecoder().decode(bytes));
  } catch {
    return undefined;
  }
}

/** fetch reports a chain of causes, of which the last says what went wrong. */
function causeOf(error: unknown): string {
  if (error instanceof Error && error.cause !== undefined) return causeOf(error.cause);
  return messageOf(error).split(": ").at(-1)!.replace(/ \(os error \d+\)$/, "");
}
