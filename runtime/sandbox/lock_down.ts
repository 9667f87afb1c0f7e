/** What stays of the `Deno` namespace. A member that a later Deno adds is refused until listed. */
const KEPT = [
  "build",
  "errors",
  "inspect",
  "memoryUsage",
  "noColor",
  "permissions",
  "pid",
  "resolveDns",
  "startTls",
  "version",
];

/** Globals that no permission guards: channels to other Workers, and storage on disk. */
const REMOVED = ["BroadcastChannel", "Cache", "CacheStorage", "caches", "Worker", "postMessage"];

/** Takes from the global scope what Deno's permissions leave open. Runs before any function code. */
export function lockDown(exit: (code?: unknown) => never): void {
  const real = Deno;
  const refuse = (what: string) =>
    function (): never {
      throw new real.errors.NotCapable(`${what} is not available to functions`);
    };
  const refuseAll = (owner: string, names: string[]): Record<string, unknown> =>
    Object.fromEntries(names.map((name) => [name, refuse(`${owner}.${name}`)]));
  const stream = (name: string): unknown => refuseAll(name, ["read", "write", "writeSync"]);

  const tcpOnly = (options: Deno.ConnectTlsOptions): Deno.ConnectTlsOptions => {
    // Copied, so that a getter cannot show the check one value and Deno another.
    const copy = { transport: "tcp", ...options, hostname: `${options.hostname ?? "127.0.0.1"}` };
    if (copy.transport !== "tcp") refuse("A transport other than TCP")();
    // Deno's deny list has no IPv6 ranges, but nothing in fe80::/10 is reachable without a zone.
    if (copy.hostname.includes("%")) refuse("A link-local address")();
    return copy;
  };

  const replacements = {
    Deno: {
      ...refuseAll("Deno", Object.keys(real)),
      ...Object.fromEntries(KEPT.map((name) => [name, Reflect.get(real, name)])),
      env: refuseAll("Deno.env", Object.keys(real.env)),
      stdin: stream("Deno.stdin"),
      stdout: stream("Deno.stdout"),
      stderr: stream("Deno.stderr"),
      args: [],
      exit,
      connect: (options: Deno.ConnectOptions) => real.connect(tcpOnly(options)),
      connectTls: (options: Deno.ConnectTlsOptions) => real.connectTls(tcpOnly(options)),
      // A proxy would reach hosts that the function may not.
      createHttpClient: (options: Deno.CreateHttpClientOptions) =>
        options.proxy === undefined
          ? real.createHttpClient({ ...options, proxy: undefined })
          : refuse("A proxy")(),
    },
    // Enough for bundled libraries, which read these on their way to a portable code path.
    process: {
      ...refuseAll("process", ["abort", "binding", "chdir", "cwd", "getBuiltinModule", "kill"]),
      stdout: stream("process.stdout"),
      stderr: stream("process.stderr"),
      env: {},
      argv: [],
      versions: {},
      pid: real.pid,
      platform: real.build.os,
      exit,
      emitWarning: (warning: unknown) => console.warn(warning),
      nextTick: (callback: (...args: unknown[]) => void, ...args: unknown[]) =>
        queueMicrotask(() => callback(...args)),
    },
    close: exit,
  };
  for (const [name, value] of Object.entries(replacements)) {
    Object.defineProperty(globalThis, name, { value, writable: true, configurable: true });
  }
  for (const name of REMOVED) Reflect.deleteProperty(globalThis, name);
  Reflect.deleteProperty(Object.getPrototypeOf(navigator), "locks");
}
