import { setTimeout as sleep } from "node:timers/promises";
import { freePort } from "../../postgres/local/cluster.ts";

const READY_TIMEOUT_MS = 300_000;
/** All else is withheld, so that a developer's own settings change no result. */
const INHERITED = /^(PATH|HOME|TMPDIR|DENO_DIR|XDG_CACHE_HOME)$/;

export interface Server extends AsyncDisposable {
  readonly name: string;
  readonly pid: number;
  readonly port: number;
}

export interface Launch {
  readonly command: readonly [program: string, ...args: string[]];
  readonly env?: Readonly<Record<string, string>>;
  readonly cwd?: string;
}

/** Starts a process that listens on loopback, on the port that it is given and finds in PORT. */
export async function startServer(
  name: string,
  launch: (port: number) => Launch,
  signal: AbortSignal,
): Promise<Server> {
  signal.throwIfAborted();
  const port = freePort();
  const { command: [program, ...args], env, cwd } = launch(port);
  const inherited = Object.entries(Deno.env.toObject()).filter(([key]) => INHERITED.test(key));
  const child = new Deno.Command(program, {
    args,
    cwd,
    clearEnv: true,
    env: { ...Object.fromEntries(inherited), NO_COLOR: "1", ...env, PORT: String(port) },
    stdin: "null",
    stdout: "piped",
    stderr: "piped",
    signal,
  }).spawn();

  let output = "";
  let running = true;
  const collected = Promise.all([child.stdout, child.stderr].map(async (stream) => {
    for await (const text of stream.pipeThrough(new TextDecoderStream())) {
      output = (output + text).slice(-4000);
    }
  }));
  const exited = child.status.then(() => running = false);
  async function stop(): Promise<void> {
    if (running) child.kill("SIGTERM");
    const timer = setTimeout(() => running && child.kill("SIGKILL"), 10_000);
    await exited;
    clearTimeout(timer);
  }

  const deadline = performance.now() + READY_TIMEOUT_MS;
  while (!await isOpen(port)) {
    if (!running || performance.now() > deadline) {
      await stop();
      await collected;
      throw new Error(`${name} did not start:\n${output}`);
    }
    await sleep(10);
  }
  return { name, pid: child.pid, port, [Symbol.asyncDispose]: stop };
}

function isOpen(port: number): Promise<boolean> {
  return Deno.connect({ hostname: "127.0.0.1", port }).then((connection) => {
    connection.close();
    return true;
  }, () => false);
}
