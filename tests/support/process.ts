import { fileURLToPath } from "node:url";

export const ROOT = fileURLToPath(new URL("../..", import.meta.url)).replace(/\/$/, "");

/** All else is withheld, so that a developer's own DATABASE_URL never reaches a test. */
const INHERITED = new RegExp(
  "^(PATH|HOME|TMPDIR|DENO_DIR|XDG_.*|npm_config_.*|.*_PROXY|" +
    "DENO_CERT|DENO_TLS_CA_STORE|NODE_EXTRA_CA_CERTS|SSL_CERT_(FILE|DIR))$",
  "i",
);

/** Starts any program. A variable of `env` that is `undefined` is left unset. */
export function spawnProgram(program, args, { env = {}, stdin, ...options } = {}) {
  const inherited = Object.entries(Deno.env.toObject()).filter(([name]) => INHERITED.test(name));
  const variables = { ...Object.fromEntries(inherited), NO_COLOR: "1", ...env };
  const child = new Deno.Command(program, {
    ...options,
    args,
    clearEnv: true,
    env: Object.fromEntries(
      Object.entries(variables)
        .filter(([, value]) => value !== undefined)
        .map(([name, value]) => [name, String(value)]),
    ),
    stdin: stdin === undefined ? "null" : "piped",
    stdout: "piped",
    stderr: "piped",
  }).spawn();
  // A program may exit without reading its input.
  if (stdin !== undefined) new Blob([stdin]).stream().pipeTo(child.stdin).catch(() => {});

  let output = "";
  let running = true;
  const collect = async (stream) => {
    let text = "";
    for await (const chunk of stream.pipeThrough(new TextDecoderStream())) {
      text += chunk;
      output += chunk;
    }
    return text;
  };
  const exited = child.status.finally(() => running = false);
  const finished = Promise.all([exited, collect(child.stdout), collect(child.stderr)])
    .then(([{ code }, stdout, stderr]) => ({ code, stdout, stderr }));
  const kill = (signal = "SIGTERM") => {
    try {
      child.kill(signal);
    } catch {
      // It has already ended.
    }
  };
  return {
    pid: child.pid,
    output: () => output,
    running: () => running,
    kill,
    finished,
    async [Symbol.asyncDispose]() {
      kill();
      const timer = setTimeout(() => kill("SIGKILL"), 10_000);
      await exited;
      clearTimeout(timer);
    },
  };
}

/** Starts `main.ts` with these arguments. */
export function spawnCommand(args, options) {
  // Reading the other commands' modules as well would be a third of a short command's time.
  const flags = ["--allow-all", "--quiet", "--unstable-lazy-dynamic-imports"];
  const deno = ["run", ...flags, `--config=${ROOT}/deno.json`, `${ROOT}/main.ts`];
  return spawnProgram(Deno.execPath(), [...deno, ...args], options);
}

export function runCommand(args, options) {
  return spawnCommand(args, options).finished;
}
