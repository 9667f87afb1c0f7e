import assert from "node:assert/strict";
import { createHmac } from "node:crypto";
import { ROOT } from "../support/mod.ts";
import { assertFails, startServer, testOnEach } from "./support.ts";

const test = testOnEach({ process: {} });
const example = (name) => Deno.readTextFileSync(`${ROOT}/examples/${name}`);

test("the hello example greets", async (s) => {
  await s.deploy("hello", example("hello.js"));
  assert.deepEqual(await s.call("hello", { name: "Ada" }), { message: "Hello, Ada!" });
});

test("the signed_link example signs with its secret", async (s) => {
  await s.deploy("sign", example("signed_link.ts"), { secrets: { SIGNING_KEY: "key" } });
  const signature = createHmac("sha256", "key").update("/a").digest("hex");
  assert.deepEqual(await s.call("sign", { path: "/a" }), { url: `/a?signature=${signature}` });
  assert.equal((await s.tryCall("sign")).status, 422);
});

test("the visits example serves a page that counts", async (s) => {
  await s.deploy("visits", example("visits.js"));
  const visit = async () => await (await s.fetch("/invoke/visits")).text();
  assert.deepEqual([await visit(), await visit()].map((page) => page.match(/ (\d)</)[1]), [
    "1",
    "2",
  ]);
});

test("the uptime_check example fails when its URL does", async (s) => {
  const code = example("uptime_check.js");
  await s.deploy("check", code, { secrets: { URL: `${s.url}/health` } });
  assert.deepEqual(await s.call("check"), { up: true });
  await s.deploy("check", code, { secrets: { URL: `${s.url}/absent` } });
  assertFails(await s.tryCall("check"), 500, "FUNCTION_ERROR", "The check got status 404");
});

test("the backup_alert example posts only about a failed backup", async (s) => {
  using chat = startServer();
  const fields = { hookType: "post-backup", secrets: { WEBHOOK_URL: chat.url } };
  await s.deploy("alert", example("backup_alert.js"), fields);
  const backup = { projectId: "shop", backupId: "b1" };
  await s.fire("post-backup", { ...backup, status: "COMPLETED" });
  await s.fire("post-backup", { ...backup, status: "FAILED", error: "disk full" });
  const posted = chat.requests.map(({ body }) => JSON.parse(body));
  assert.deepEqual(posted, [{ text: "Backup b1 of shop failed: disk full" }]);
});
