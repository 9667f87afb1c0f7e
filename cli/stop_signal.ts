/** One Ctrl-C arrives several times: from the terminal, and from `npx` and `deno task` above us. */
const ECHO_MS = 1000;

/** Aborts at the first SIGINT or SIGTERM. A later one ends the process at once. */
export function stopSignal(): AbortSignal {
  const controller = new AbortController();
  let first: number | undefined;
  for (const [signal, exitCode] of [["SIGINT", 130], ["SIGTERM", 143]] as const) {
    Deno.addSignalListener(signal, () => {
      first ??= performance.now();
      if (performance.now() - first > ECHO_MS) Deno.exit(exitCode);
      controller.abort();
    });
  }
  return controller.signal;
}
