import assert from "node:assert/strict";
import { stripVTControlCharacters } from "node:util";
import manifest from "../../deno.json" with { type: "json" };
import npmManifest from "../../package.json" with { type: "json" };
import { runCommand } from "../support/mod.ts";

Deno.test("every command in the help has a task and a help of its own", async () => {
  const { code, stdout } = await runCommand(["--help"]);
  assert.equal(code, 0);
  const names = [...stdout.matchAll(/^ {2}(\w+) /gm)].map(([, name]) => name);
  assert.equal(names.length, 22);
  for (const name of names) {
    assert.ok(manifest.tasks[name].endsWith(` main.ts ${name}`), name);
    const help = await runCommand(["help", name]);
    assert.equal(help.code, 0, help.stderr);
    assert.match(help.stdout, new RegExp(`howdah ${name}`));
  }
});

Deno.test("an unknown command or flag gets one line", async () => {
  for (const args of [["constructor"], ["serve", "--port"]]) {
    const { code, stderr } = await runCommand(args);
    assert.equal(code, 1);
    assert.match(stderr, new RegExp(`^.*${args.at(-1)}.*\n$`));
  }
});

Deno.test("help and errors have colour when it is asked for, and none with NO_COLOR", async () => {
  for (const args of [["migrate", "--help"], ["restore", "--help"], ["token", "--rol"]]) {
    const output = async (NO_COLOR) => {
      const { stdout, stderr } = await runCommand(args, { env: { FORCE_COLOR: "1", NO_COLOR } });
      return stdout + stderr;
    };
    const [coloured, plain] = await Promise.all([undefined, "1"].map(output));
    assert.notEqual(coloured, plain);
    assert.equal(stripVTControlCharacters(coloured), plain);
  }
});

Deno.test("the program and the npm package state the same version", async () => {
  assert.equal((await runCommand(["--version"])).stdout, `${npmManifest.version}\n`);
});
