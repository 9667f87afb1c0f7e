/**
 * The entry point of a host process: `host.ts WORKER_URL MEMORY_MB SERVICE_PID`. The Worker talks
 * to the service on standard input and output. This thread only watches, and so stays able to end
 * the process whatever the function does.
 */
import { OUT_OF_MEMORY_EXIT } from "./protocol.ts";
import { startWorker } from "./start_worker.ts";

const MB = 1024 * 1024;
/** Beyond the heap: Deno's code as it is paged in, and garbage that waits for the collector. */
const ALLOWANCE_MB = 64;
const CALM_INTERVAL_MS = 50;
const GROWING_INTERVAL_MS = 5;

const [workerUrl, memoryMb, servicePid] = Deno.args as [string, string, string];

function watch(limit: number, before: number): void {
  if (Deno.ppid !== Number(servicePid)) Deno.exit(0);
  const { rss } = Deno.memoryUsage();
  if (rss > limit) Deno.exit(OUT_OF_MEMORY_EXIT);
  setTimeout(watch, rss - before > MB ? GROWING_INTERVAL_MS : CALM_INTERVAL_MS, limit, rss);
}

// Ctrl-C and systemd signal every process of the service, which then finishes its calls in flight.
for (const signal of ["SIGINT", "SIGTERM"] as const) Deno.addSignalListener(signal, () => {});

startWorker(workerUrl, "stdio", "inherit").addEventListener("message", () => {
  // The shell has loaded, which was the only need to read a file.
  Deno.permissions.revokeSync({ name: "read" });
  const { rss } = Deno.memoryUsage();
  watch(rss + (Number(memoryMb) + ALLOWANCE_MB) * MB, rss);
}, { once: true });
