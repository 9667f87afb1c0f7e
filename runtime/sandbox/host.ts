/**
 * The entry point of a host process: `host.ts WORKER_URL CACHE_FOLDER MEMORY_MB SERVICE_PID`. The
 * Worker talks to the service on standard input and output. This thread only watches, and so stays
 * able to end the process whatever the function does.
 */
import { OUT_OF_MEMORY_EXIT } from "./protocol.ts";
import { startWorker } from "./start_worker.ts";

const MB = 1024 * 1024;
/** Beyond the heap: Deno's code as it is paged in, and garbage that waits for the collector. */
const ALLOWANCE_MB = 64;
/** How often memory is read: while it grows, for `ACTIVE_MS` after a call, and at other times. */
const INTERVAL_MS = { growing: 5, active: 50, idle: 250 };
const ACTIVE_MS = 30_000;

const [workerUrl, cache, memoryMb, servicePid] = Deno.args as [string, string, string, string];

function watch(worker: Worker): void {
  let before = Deno.memoryUsage().rss;
  const limit = before + (Number(memoryMb) + ALLOWANCE_MB) * MB;
  let activeAt = -Infinity;
  let timer: ReturnType<typeof setTimeout> | undefined;
  const check = (): void => {
    if (Deno.ppid !== Number(servicePid)) Deno.exit(0);
    const { rss } = Deno.memoryUsage();
    if (rss > limit) Deno.exit(OUT_OF_MEMORY_EXIT);
    const isActive = performance.now() - activeAt < ACTIVE_MS;
    const state = rss - before > MB ? "growing" : isActive ? "active" : "idle";
    before = rss;
    clearTimeout(timer);
    timer = setTimeout(check, INTERVAL_MS[state]);
  };
  worker.onmessage = (): void => {
    activeAt = performance.now();
    check();
  };
  check();
}

// Ctrl-C and systemd signal every process of the service, which then finishes its calls in flight.
for (const signal of ["SIGINT", "SIGTERM"] as const) Deno.addSignalListener(signal, () => {});

const worker = startWorker(workerUrl, "stdio", "inherit");
worker.onmessage = (): void => {
  // The shell has loaded, which was the only need for files. Nothing is now left on disk, however
  // this process or the service ends.
  try {
    Deno.removeSync(cache, { recursive: true });
  } catch {
    // The service removes it when this process has ended.
  }
  for (const name of ["read", "write"] as const) Deno.permissions.revokeSync({ name });
  watch(worker);
};
