import assert from "node:assert/strict";
import { createDatabase, slowTest, startCluster, waitFor } from "../support/mod.ts";
import { assertFails, COUNTER, startFunctions, testOnEach } from "./support.ts";

const test = testOnEach({
  "in memory": { FUNCTION_ISOLATION: "thread" },
  "in PostgreSQL": { FUNCTION_ISOLATION: "thread", DATABASE_URL: true },
});
const MIB = 1024 * 1024;
const SHOW_SECRETS = "export default (_, { secrets }) => secrets;";
const sourceMap = JSON.stringify({
  version: 3,
  sources: ["index.ts"],
  names: [],
  mappings: "AAAA",
});
const change = (s, id, body) => s.json("POST", `/scripts/${id}/secrets`, body);

test("a deploy says whether it will survive a restart", async (s) => {
  const { durable, warnings } = await s.deploy("lasting", COUNTER);
  if (s.database) return assert.deepEqual([durable, warnings], [undefined, undefined]);
  assert.equal(durable, false);
  assert.match(warnings.join("|"), /^[^|]*held in memory and will be lost at a restart[^|]*$/);
});

test("a deploy says when it changed nothing, and which secrets it dropped", async (s) => {
  const deploy = async (secrets) => {
    const { version, unchanged, droppedSecrets } = await s.deploy("told", COUNTER, { secrets });
    return [version, unchanged, droppedSecrets];
  };
  assert.deepEqual(await deploy({ A: "1", B: "2", C: "3" }), [1, undefined, undefined]);
  assert.deepEqual(await deploy(undefined), [1, true, undefined]);
  assert.deepEqual(await deploy({ A: "new" }), [2, undefined, ["B", "C"]]);
  assert.deepEqual(await deploy(null), [3, undefined, ["A"]]);
});

test("a bundle's sources stay with its code, and go when the code changes", async (s) => {
  const sources = { "index.ts": "// é\0", "lib/a.ts": "" };
  const shown = async (query = "") => (await s.get(`/scripts/bundled${query}`)).sources;
  await s.deploy("bundled", COUNTER, { sourceMap, sources });
  assert.equal((await s.deploy("bundled", COUNTER, { sourceMap, sources })).unchanged, true);
  assert.equal((await s.deploy("bundled", undefined, await s.get("/scripts/bundled"))).version, 1);
  await s.deploy("bundled", COUNTER, { public: true });
  await change(s, "bundled", { set: { A: "1" } });
  assert.deepEqual(Object.entries(await shown()), Object.entries(sources));
  assert.equal((await s.deploy("bundled", COUNTER, { sourceMap, sources })).unchanged, true);
  await s.deploy("bundled", COUNTER, { sources: { "index.ts": "// reworded" } });
  assert.deepEqual(await shown(), { "index.ts": "// reworded" });
  await s.deploy("bundled", SHOW_SECRETS);
  assert.deepEqual([await shown(), await shown("?version=1")], [undefined, sources]);
});

test("a source map or sources past their limit are refused, and the version stays", async (s) => {
  await s.deploy("heavy", COUNTER);
  const map = await s.tryDeploy("heavy", COUNTER, { sourceMap: "{".padEnd(20 * MIB + 1) });
  assertFails(map, 413, "CODE_TOO_LARGE", /^The source map is larger than the limit of 20971520/);
  const sources = await s.tryDeploy("heavy", COUNTER, { sources: { a: "x".repeat(10 * MIB) } });
  assertFails(sources, 413, "CODE_TOO_LARGE", /sources is larger than the limit of 10485760/);
  assert.equal((await s.get("/scripts/heavy")).version, 1);
});

test("a client's own field that has or resembles a newer field's name is still ignored", async (s) => {
  const own = { source: "git", base_path: "/a", basePath: 7, sources: ["a"], sourceMap: "inline" };
  assert.deepEqual((await s.deploy("own", COUNTER, own)).ignored, Object.keys(own));
  assert.equal((await s.deploy("own", COUNTER)).unchanged, true);
});

test("single secrets are set, unset and listed, and the others stay", async (s) => {
  await s.deploy("keys", SHOW_SECRETS, { secrets: { A: "1", B: "2", C: "3" }, timeoutMs: 25_000 });
  const { body } = await change(s, "keys", { set: { A: "é\n", D: "" }, unset: ["B"] });
  assert.partialDeepStrictEqual(body, { id: "keys", url: "/invoke/keys", version: 2 });
  assert.deepEqual(await s.call("keys"), { A: "é\n", C: "3", D: "" });
  const listed = { id: "keys", version: 2, secretNames: ["A", "C", "D"] };
  assert.deepEqual(await s.get("/scripts/keys/secrets"), listed);
  assert.equal((await s.get("/scripts/keys")).timeoutMs, 25_000);
  const again = (await change(s, "keys", { set: { C: "3" }, unset: ["B"] })).body;
  assert.partialDeepStrictEqual(again, { ...listed, unchanged: true });
  assert.equal(again.warnings[0], "keys has no secret named B.");
  await change(s, "keys", { unset: ["A", "C", "D"] });
  assert.deepEqual(await s.call("keys"), {});
});

test("a bad change of secrets names its cause and changes nothing", async (s) => {
  await s.deploy("strict", SHOW_SECRETS, { secrets: { A: "x".repeat(40_000) } });
  const refusals = [
    [{ set: { "a b": "c" } }, 400, "INVALID_REQUEST", /a name must be/],
    [{ set: { B: 1 } }, 400, "INVALID_REQUEST", "set.B: must be text"],
    [{ unset: "A" }, 400, "INVALID_REQUEST", "unset: must be a list of names"],
    [{ B: "1" }, 400, "INVALID_REQUEST", /^The body must be/],
    [{ set: { A: "1" }, unset: ["A"] }, 400, "INVALID_REQUEST", "A cannot be both set and unset."],
    [{ set: { B: "x".repeat(40_000) } }, 413, "SECRETS_TOO_LARGE", /65536 bytes/],
  ];
  for (const [body, ...failure] of refusals) {
    assertFails(await change(s, "strict", body), ...failure);
  }
  assert.equal((await s.get("/scripts/strict/secrets")).version, 1);
  assertFails(await change(s, "absent", { set: { A: "1" } }), 404, "SCRIPT_NOT_FOUND", /absent/);
});

Deno.test("secrets that are set at once on two replicas, beside a deploy, are all kept", async () => {
  await using database = await createDatabase();
  const env = { DATABASE_URL: database.url, FUNCTION_ISOLATION: "thread" };
  await using one = await startFunctions(env);
  await using two = await startFunctions(env);
  await one.deploy("shared", COUNTER);
  const names = ["A", "B", "C", "D", "E", "F"];
  const [, ...answers] = await Promise.all([
    two.deploy("shared", SHOW_SECRETS),
    ...names.map((name, n) => change(n % 2 ? one : two, "shared", { set: { [name]: name } })),
  ]);
  assert.deepEqual(answers.map(({ status }) => status), names.map(() => 200));
  for (const s of [one, two]) assert.deepEqual(Object.values(await s.call("shared")), names);
});

slowTest(
  "large code is read when its Worker first starts, and then outlasts an outage",
  async () => {
    await using cluster = await startCluster();
    const env = { DATABASE_URL: cluster.url, FUNCTION_MAX_WARM: 1, FUNCTION_ISOLATION: "thread" };
    {
      await using first = await startFunctions(env);
      await first.deploy("small", COUNTER);
      for (const id of ["used", "unused"]) {
        await first.deploy(id, `${COUNTER}//${id}`.padEnd(2 * MIB));
      }
    }
    await using s = await startFunctions(env);
    assert.equal(await s.call("used"), 1);
    await cluster.stop();
    assert.deepEqual([await s.call("small"), await s.call("used")], [1, 1]);
    assertFails(await s.tryCall("unused"), 503, "DATABASE_UNAVAILABLE", /database|PostgreSQL/i);
    await cluster.start();
    await waitFor(async () => (await s.tryCall("unused")).body === 1);
  },
);
