import assert from "node:assert/strict";
import { assertFails, startServer, testOnEach } from "./support.ts";

const test = testOnEach({ process: {}, thread: { FUNCTION_ISOLATION: "thread" } }, {
  slow: "thread",
});
const MIB = 1024 * 1024;
const padded = (code) => `${code}\n//`.padEnd(2 * MIB, "x");

test("10 MiB of dense code loads within the default memory limit", async (s) => {
  let code = "export default ({ n }) => modules[n]()(1);\nconst modules = [\n";
  const helpers = Array.from(
    { length: 100 },
    (_, n) => `function f${n}(a) { return [a, { k: ${n} }]; }`,
  );
  while (code.length < 10 * MIB - 8192) code += `() => { ${helpers.join("\n")} return f7; },\n`;
  await s.deploy("dense", `${code}];`);
  assert.deepEqual(await s.call("dense", { n: 2000 }), [1, { k: 7 }]);
});

test("long JavaScript and TypeScript name their own lines", async (s) => {
  for (const type of ["", ": never"]) {
    await s.deploy("long", padded(`import "node:path";\nfunction handler()${type} {\n  null.x; }`));
    assertFails(await s.tryCall("long"), 500, "FUNCTION_ERROR", /of null/);
    assert.match((await s.lines("long")).at(-1), /\n {4}at handler \(long:3:\d+\)$/);
  }
  assertFails(await s.tryDeploy("long", padded("\nlet a = 1 +;")), 400, "INVALID_CODE", /line 2/);
});

test("long code can import no file and no URL either", async (s) => {
  using server = startServer(() => new Response("export default 1"));
  for (
    const url of [
      import.meta.resolve("../../runtime/sandbox/failure.ts"),
      `${server.url}/module.js`,
    ]
  ) {
    const code = padded(`import * as m from "${url}"; export default () => Object.keys(m);`);
    assertFails(await s.tryDeploy("importer", code), 400, "INVALID_CODE", /can be imported/);
  }
  assert.deepEqual(server.requests, []);
});

test("a source map puts the author's file into logs, errors and a failed load", async (s) => {
  const map = { version: 3, sources: ["lib/a.ts"], names: [], mappings: "AAIE" };
  const fields = { sourceMap: JSON.stringify(map) };
  await s.deploy("mapped", "export default () => { throw new Error().stack; };", fields);
  assertFails(await s.tryCall("mapped"), 500, "FUNCTION_ERROR", /at .*lib\/a\.ts:5:3/);
  assert.match((await s.lines("mapped"))[0], /at .*lib\/a\.ts:5:3/);
  assertFails(await s.tryDeploy("mapped", "null.x", fields), 400, "INVALID_CODE", /lib\/a\.ts:5:3/);
});
