import assert from "node:assert/strict";
import { spawnProgram, whenServing } from "../../support/mod.ts";

const END = "\0end of the output\0";

/** A shell that keeps its folder, variables and functions from one script to the next. */
export function openTerminal(cwd, env) {
  const spawn = (script, options) =>
    spawnProgram("bash", ["-aeo", "pipefail", "-c", script], { cwd, env, ...options });
  return {
    variable: (name) => env[name],
    /** Runs a script that must succeed, and returns what it printed. */
    async run(script) {
      const mark = END.replaceAll("\0", "\\0");
      const { code, stdout } = await spawn(`exec 2>&1\n${script}\nprintf '${mark}'; env -0`)
        .finished;
      assert.equal(code, 0, `${script}\n${stdout}`);
      const [output, variables] = stdout.split(END);
      env = Object.fromEntries(variables.split("\0").filter(Boolean).map((v) => v.split(/=(.*)/s)));
      cwd = env.PWD;
      return output;
    },
    /** Runs a script whose last line starts a service. Disposing of that presses Ctrl-C. */
    async serve(script) {
      const lines = script.trim().split("\n");
      await this.run(lines.slice(0, -1).join("\n"));
      const child = spawn(`exec env ${lines.at(-1)}`, { detached: true });
      return {
        ...await whenServing(child, env.RUNTIME_SECRET),
        async [Symbol.asyncDispose]() {
          if (child.running()) Deno.kill(-child.pid, "SIGINT");
          await child.finished;
        },
      };
    },
  };
}
