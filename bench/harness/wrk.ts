import { Buffer } from "node:buffer";
import { join } from "node:path";
import type { Bench } from "./bench.ts";
import type { Call } from "./call.ts";
import type { Server } from "./server.ts";

export const CONNECTIONS = 32;
/** In a body, it stands for a number from 100,000 to 349,999 that differs in every request. */
export const COUNTER = "######";
export const COUNTER_VALUES = 250_000;

export interface Load {
  readonly server: Server;
  /** Sent in turn, over and over. */
  readonly calls: readonly Call[];
  /** Text that every response must hold, so that an empty result is no success. */
  readonly expected: string;
}

export interface Timing {
  readonly requests: number;
  readonly perSecond: number;
  readonly medianMs: number;
  readonly p99Ms: number;
}

export interface RunOptions {
  readonly seconds: number;
  readonly connections?: number;
  /** How many values of `COUNTER` earlier runs have used. */
  readonly counted?: number;
}

/** One run. Throws if any response was an error, or any connection failed. */
export async function runWrk(bench: Bench, load: Load, options: RunOptions): Promise<Timing> {
  const { seconds, connections = CONNECTIONS, counted = 0 } = options;
  const { server, calls, expected } = load;
  const file = join(bench.directory, "requests");
  await Deno.writeTextFile(file, calls.map((call) => `${httpText(call, server)}\0`).join(""));
  const output = await wrk([
    ...["-t1", `-c${connections}`, `-d${seconds}s`, "--timeout=30s"],
    ...["-s", join(import.meta.dirname!, "load.lua"), `http://127.0.0.1:${server.port}`],
    ...["--", file, expected, ...calls[0]!.body.includes(COUNTER) ? [String(counted)] : []],
  ], bench.signal);
  const result = /^RESULT (\d+) (\d+) (\d+) (\d+) (\d+) (.*)/ms.exec(output);
  if (result === null) throw new Error(`wrk gave no result for ${server.name}: ${output}`);
  const [requests = 0, micros = 0, median = 0, p99 = 0, failed = 0] = result.slice(1).map(Number);
  if (failed > 0 || requests === 0) {
    throw new Error(
      `${server.name} answered ${requests} requests and failed ${failed}: ${result[6]}`,
    );
  }
  return { requests, perSecond: requests / micros * 1e6, medianMs: median / 1e3, p99Ms: p99 / 1e3 };
}

export async function wrkVersion(): Promise<string> {
  return /\d+\.\d+\.\d+/.exec(await wrk(["--version"]))?.[0] ?? "of an unknown version";
}

async function wrk(args: string[], signal?: AbortSignal): Promise<string> {
  signal?.throwIfAborted();
  try {
    const { stdout, stderr } = await new Deno.Command("wrk", { args, signal }).output();
    return Buffer.concat([stdout, stderr]).toString();
  } catch (error) {
    if (!(error instanceof Deno.errors.NotFound)) throw error;
    throw new Error("The benchmark needs wrk. On Debian and Ubuntu: sudo apt-get install wrk");
  }
}

function httpText({ path, headers, body }: Call, { port }: Server): string {
  const lines = Object.entries({
    host: `127.0.0.1:${port}`,
    "content-type": "application/json",
    "content-length": Buffer.byteLength(body),
    ...headers,
  }).map(([name, value]) => `${name}: ${value}`);
  return [`POST ${path} HTTP/1.1`, ...lines, "", body].join("\r\n");
}
