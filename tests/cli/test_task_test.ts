import assert from "node:assert/strict";
import { ROOT, spawnProgram, tempDirectory } from "../support/mod.ts";

function runTask(args, env) {
  const run = ["run", "--allow-all", "tests/support/run.ts", ...args];
  return spawnProgram(Deno.execPath(), run, { cwd: ROOT, env }).finished;
}

Deno.test("the test task's last line counts passes, failures and files that do not load", async () => {
  await using directory = await tempDirectory();
  const files = {
    mixed:
      `Deno.test("a", () => {}); Deno.test("b", () => {}); Deno.test("c", () => { throw 1; });`,
    broken: `throw new Error("At the top.");`,
  };
  for (const [name, code] of Object.entries(files)) {
    await Deno.writeTextFile(`${directory.path}/${name}_test.ts`, code);
  }
  const { code, stdout } = await runTask([directory.path]);
  assert.deepEqual([code, stdout.trim().split("\n").at(-1)], [1, "2 passed, 2 failed"]);
});

Deno.test("where there is no apt-get, the test task names what to install", async () => {
  await using empty = await tempDirectory();
  const { code, stderr } = await runTask([empty.path], { PATH: empty.path });
  assert.equal(code, 1);
  assert.match(stderr, /^The tests need .* brew install .*\bage zstd\b.*\n$/);
});
