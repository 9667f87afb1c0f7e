import { builtinModules } from "node:module";
import { HOST_URL, WORKER_URL } from "./entry_points.ts";
import type { Confinement } from "./transport.ts";

/** The exit code of a host whose watchdog found it over its memory limit. */
export const OUT_OF_MEMORY_EXIT = 77;

/** The `node:` modules that only compute. Their submodules, such as `stream/web`, count too. */
const PURE_MODULES = [
  "assert",
  "async_hooks",
  "buffer",
  "crypto",
  "diagnostics_channel",
  "events",
  "path",
  "perf_hooks",
  "punycode",
  "querystring",
  "stream",
  "string_decoder",
  "timers",
  "url",
  "util",
  "zlib",
];

/** A `null` in an import map makes an import fail. */
const IMPORT_MAP = JSON.stringify({
  imports: Object.fromEntries(
    builtinModules
      .map((name) => name.replace(/^node:/, ""))
      .filter((name) => !PURE_MODULES.includes(name.split("/")[0]!))
      .flatMap((name) => [[name, null], [`node:${name}`, null]]),
  ),
});

/** The command line of a host. It holds nothing about the function but its limits. */
export function hostArguments({ memoryMb, allowedHosts, deniedHosts }: Confinement): string[] {
  const list = (flag: string, items: readonly string[]): string[] =>
    items.length === 0 ? [] : [`${flag}=${items.join(",")}`];
  return [
    "run",
    "--quiet",
    "--no-config",
    "--no-lock",
    "--no-npm",
    "--no-remote",
    "--no-prompt",
    "--no-code-cache",
    "--unstable-worker-options",
    `--v8-flags=--max-old-space-size=${memoryMb},--max-semi-space-size=8`,
    ...(allowedHosts === undefined ? ["--allow-net"] : list("--allow-net", allowedHosts)),
    ...list("--deny-net", deniedHosts),
    // A path in this list cannot hold a comma. The host runs in the folder of the Worker shell.
    "--allow-read=.",
    `--import-map=data:application/json,${IMPORT_MAP}`,
    HOST_URL.href,
    WORKER_URL.href,
    String(memoryMb),
    String(OUT_OF_MEMORY_EXIT),
    String(Deno.pid),
  ];
}
