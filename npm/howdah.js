#!/usr/bin/env node
// The `howdah` command of the npm package: runs the bundle on the Deno that npm installed with it.
import { spawn } from "node:child_process";
import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import process from "node:process";
import { fileURLToPath } from "node:url";

const SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT"];

function fail(error) {
  console.error(`Howdah cannot start Deno: ${error.message.split("\n")[0]}`);
  process.exit(1);
}

function findDeno() {
  try {
    // The package's own command passes on no signal. This finds its binary, install scripts or not.
    return createRequire(import.meta.url)("deno/install_api.cjs").runInstall();
  } catch (error) {
    fail(error);
  }
}

/** The parent of a process, as Linux tells it. */
function parentOf(pid) {
  try {
    return /^PPid:\s*(\d+)/m.exec(readFileSync(`/proc/${pid}/status`, "utf8"))[1];
  } catch {
    return undefined;
  }
}

/**
 * `npx howdah` and a script that is one `howdah` command put npm and a shell above this process,
 * and neither passes on its own end. In any other script we may be meant to outlive them.
 */
function whenNpmEnds(stop) {
  if (!/^(\w+=\S* +)*['"]?howdah['"]?( [^&]*)?$/.test(process.env.npm_lifecycle_script ?? "")) {
    return;
  }
  let underShell = false;
  try {
    underShell = readFileSync(`/proc/${process.ppid}/cmdline`, "utf8").split("\0")[1] === "-c";
  } catch {
    // The shell of macOS gives its place to its only command.
  }
  const ancestors = () => `${process.ppid} ${underShell && parentOf(process.ppid)}`;
  const atStart = ancestors();
  setInterval(() => ancestors() === atStart || stop(), 250).unref();
}

const child = spawn(findDeno(), [
  "run",
  "--allow-all",
  "--quiet",
  // The project that the command is run in must have no say in what it loads.
  "--no-config",
  "--no-lock",
  "--no-npm",
  "--no-prompt",
  // Under load, V8 would let garbage take more memory than all the rest.
  "--v8-flags=--max-semi-space-size=8,--heap-growing-percent=50,--no-allocation-site-pretenuring",
  "--unstable-no-legacy-abort",
  "--unstable-worker-options",
  fileURLToPath(new URL("../dist/main.js", import.meta.url)),
  ...process.argv.slice(2),
], {
  stdio: "inherit",
  env: {
    ...process.env,
    DENO_NO_PACKAGE_JSON: "1",
    DENO_NO_UPDATE_CHECK: "1",
    HOWDAH_LAUNCHER: String(process.pid),
  },
});

for (const signal of SIGNALS) process.on(signal, () => child.kill(signal));
// A second signal would cut a shutdown short.
whenNpmEnds(() => child.killed || child.kill("SIGTERM"));
child.on("error", fail);
child.on("exit", (code, signal) => {
  if (signal === null) process.exit(code);
  process.removeAllListeners(signal);
  process.exitCode = 1;
  process.kill(process.pid, signal);
});
