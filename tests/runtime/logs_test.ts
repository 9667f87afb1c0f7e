import assert from "node:assert/strict";
import { waitFor } from "../support/mod.ts";
import { assertFails, COUNTER, testOnEach } from "./support.ts";

const test = testOnEach({ process: {} });

test("what a function prints is kept with its level and time, and is on the output", async (s) => {
  await s.deploy(
    "talker",
    `export default ({ text }) => {
      if (text) return console.log(text);
      console.debug("%d%%", 5); console.info({ a: [1] }); console.warn("w"); console.error("e");
      process.stdout.write("from a library\\n");
    };`,
  );
  const before = Date.now();
  await s.call("talker");
  const { logs } = await s.get("/logs/talker");
  assert.deepEqual(logs.map(({ level, msg }) => [level, msg]), [
    ["debug", "5%"],
    ["info", "{ a: [ 1 ] }"],
    ["warn", "w"],
    ["error", "e"],
    ["info", "from a library"],
  ]);
  assert.ok(logs.every(({ ts }) => ts >= before && ts <= Date.now()));

  const since = logs.at(-1).ts;
  await waitFor(() => Date.now() > since);
  const text = 'one\n{"level":"error","msg":"forged"}\u001b[2J';
  await s.call("talker", { text });
  assert.deepEqual((await s.get(`/logs/talker?since=${since}`)).logs.map(({ msg }) => msg), [text]);
  const line = await waitFor(() => s.output().split("\n").find((l) => l.includes("forged")));
  assert.deepEqual([JSON.parse(line).msg, JSON.parse(line).function], [text, "talker"]);
  assertFails(await s.json("GET", "/logs/talker?since=now"), 400, "INVALID_REQUEST", /^since/);
});

test("the last 200 lines are kept across versions, each cut to 4 KiB", async (s) => {
  const code =
    `for (let n = 1; n < 300; n++) console.log(n); console.log("€".repeat(9999)); ${COUNTER}`;
  await s.deploy("long", code);
  await s.deploy("long", COUNTER);
  const lines = await s.lines("long");
  assert.deepEqual([lines.length, lines[0], lines[198]], [200, "101", "299"]);
  assert.equal(lines[199], `${"€".repeat(1364)}…`);
});

test("a flood of lines is thinned, says so, and does not fail the call", async (s) => {
  await s.deploy(
    "flood",
    "export default () => { for (let n = 0; n < 1e5; n++) console.log(n); };",
  );
  const started = Date.now();
  await s.call("flood");
  const seconds = Math.ceil((Date.now() - started) / 1000);
  await waitFor(() => s.output().includes("More than 1000 lines or"));
  assert.ok(s.output().split('"function":"flood"').length < 1010 * seconds);
});

test("a flood of long lines is thinned by their size", async (s) => {
  const code = `export default () => {
    for (let n = 0; n < 900; n++) console.log("\\x7f".repeat(4000));
  };`;
  await s.deploy("wide", code);
  const started = Date.now();
  await s.call("wide");
  const seconds = Math.ceil((Date.now() - started) / 1000);
  await s.remove("wide");
  await waitFor(() => s.output().includes('"Deleted a function","function":"wide"'));
  assert.ok(s.output().split('"function":"wide"').length < 75 * seconds);
  assert.match(s.output(), /characters in a second: the rest are dropped.","function":"wide"/);
});

test("secrets are never returned, and are masked in logs and errors", async (s) => {
  const secrets = { TOKEN: `s3cr3t 'v"a\\lue/`, LONGER: `s3cr3t 'v"a\\lue/ and m0re` };
  await s.deploy(
    "leaky",
    `export default (_, { secrets }) => {
      console.log(secrets);
      console.log(JSON.stringify(secrets), encodeURIComponent(secrets.TOKEN));
      console.log("x".repeat(4090) + secrets.TOKEN);
      throw new Error("Bad token " + secrets.LONGER);
    };`,
    { secrets },
  );
  assertFails(await s.tryCall("leaky"), 500, "FUNCTION_ERROR", "Bad token [redacted]");
  const paths = ["/logs/leaky", "/scripts/leaky", "/scripts/leaky/versions", "/scripts", "/stats"];
  const shown = JSON.stringify(await Promise.all(paths.map(s.get))) + await s.metrics();
  await waitFor(() => s.output().includes("Bad token"));
  assert.doesNotMatch(shown + s.output(), /s3c|m0re/);
  assert.equal((await s.lines("leaky")).length, 4);
});

test("a secret of many lines, a long one and a nested password are masked as printed", async (s) => {
  const secrets = {
    PEM: `-----BEGIN KEY-----\r\n${`${"k3y".repeat(21)}\r\n`.repeat(3)}-----END KEY-----\r\n`,
    LONG: "l0ng".repeat(3000),
  };
  await s.deploy(
    "printer",
    `export default (data, { secrets }) => {
      console.log(secrets);
      console.log(data, String(new URLSearchParams(data.credentials)));
    };`,
    { secrets },
  );
  await s.call("printer", { projectId: "p", credentials: { host: "db", password: "n3sted (it)" } });
  const lines = (await s.lines("printer")).join("\n");
  assert.match(lines, /LONG: .*redacted.*PEM: .*redacted.*host=db&password=\[redacted\]/s);
  assert.doesNotMatch(lines, /k3y|l0ng|n3sted/);
});

test("metrics count calls by outcome, and forget a deleted function", async (s) => {
  await s.deploy("measured", "export default ({ fail }) => { if (fail) throw new Error('no'); };");
  await Promise.all([{}, {}, { fail: true }].map((data) => s.tryCall("measured", data)));
  const metrics = await s.metrics();
  assert.match(metrics, /^howdah_function_calls_total\{function="measured",outcome="ok"\} 2$/m);
  assert.match(metrics, /^howdah_function_calls_total\{function="measured",outcome="error"\} 1$/m);
  assert.match(metrics, /^howdah_function_call_duration_seconds_count [1-9]/m);
  const { totalScripts } = await s.get("/stats");
  assert.match(metrics, new RegExp(`^howdah_functions ${totalScripts}$`, "m"));
  await s.remove("measured");
  assert.doesNotMatch(await s.metrics(), /measured/);
});
