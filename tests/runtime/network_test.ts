import assert from "node:assert/strict";
import { readSettings } from "../../foundation/setting.ts";
import { RUNTIME_SETTINGS } from "../../runtime/mod.ts";
import { runCommand } from "../support/mod.ts";
import { assertFails, startFunctions, startServer } from "./support.ts";

/** Tries each way out to a host, and says which were refused. */
const CALLER = `
  const ways = {
    fetch: ({ host, port, path = "" }) => fetch(\`http://\${host}:\${port}/\${path}\`).then((r) => r.text()),
    connect: ({ host, port }) => Deno.connect({ hostname: host, port }).then((c) => c.close()),
    socket: ({ host, port }) => new Promise((_, reject) => {
      new WebSocket(\`ws://\${host}:\${port}\`).onerror = reject;
    }),
    proxy: ({ host, port }) => Deno.createHttpClient({ proxy: { url: \`http://\${host}:\${port}\` } }),
  };
  export default (target) => ways[target.way ?? "fetch"](target);`;
const REFUSED = /Requires net access/;
const at = ({ port }, rest) => ({ host: "127.0.0.1", port, ...rest });
const redirectTo = (server) =>
  startServer(({ path }) =>
    path === "/away" ? Response.redirect(server.url, 307) : new Response("reached")
  );

for (const FUNCTION_ISOLATION of ["process", "thread"]) {
  Deno.test(`allowedHosts narrows the network, redirects included (${FUNCTION_ISOLATION})`, async () => {
    using other = startServer();
    using allowed = redirectTo(other);
    await using s = await startFunctions({ FUNCTION_ISOLATION });
    await s.deploy("free", CALLER);
    await s.deploy("narrow", CALLER, { allowedHosts: [`127.0.0.1:${allowed.port}`] });
    await s.deploy("offline", CALLER, { allowedHosts: [] });

    assert.equal(await s.call("narrow", at(allowed)), "reached");
    const refused = [
      ["narrow", at(other)],
      ["narrow", at(other, { way: "connect" })],
      ["narrow", at(other, { way: "socket" })],
      ["narrow", at(allowed, { path: "away" })],
      ["offline", at(allowed)],
    ];
    for (const [id, target] of refused) {
      assertFails(await s.tryCall(id, target), 500, "FUNCTION_ERROR", REFUSED);
    }
    assert.deepEqual(other.requests, []);
    assert.equal(await s.call("free", at(allowed, { path: "away" })), "reached");
    assert.equal(other.requests.length, 1);
  });
}

Deno.test("ALLOWED_HOSTS binds every function, and allowedHosts cannot widen it", async () => {
  using other = startServer();
  using allowed = startServer();
  await using s = await startFunctions({ ALLOWED_HOSTS: `127.0.0.1:${allowed.port}, localhost:1` });
  await s.deploy("default", CALLER);
  await s.deploy("wider", CALLER, { allowedHosts: ["127.0.0.0/8"] });
  for (const id of ["default", "wider"]) {
    assert.equal(await s.call(id, at(allowed)), "reached");
    assertFails(await s.tryCall(id, at(other)), 500, "FUNCTION_ERROR", REFUSED);
  }
  const outside = await s.tryDeploy("outside", CALLER, {
    allowedHosts: [`127.0.0.1:${other.port}`],
  });
  assertFails(outside, 400, "HOST_NOT_ALLOWED", /can only narrow ALLOWED_HOSTS/);
  assert.deepEqual(other.requests, []);
});

Deno.test("DENIED_HOSTS wins over allowedHosts, by any name and through redirects", async () => {
  using denied = startServer();
  using allowed = redirectTo(denied);
  await using s = await startFunctions({ DENIED_HOSTS: `127.0.0.1:${denied.port}` });
  await s.deploy("caller", CALLER, { allowedHosts: ["127.0.0.1", "localhost"] });
  assert.equal(await s.call("caller", at(allowed, { host: "localhost" })), "reached");
  const targets = [
    ...["fetch", "connect", "socket"].flatMap((way) =>
      ["127.0.0.1", "localhost"].map((host) => at(denied, { way, host }))
    ),
    at(allowed, { path: "away" }),
  ];
  for (const target of targets) {
    assertFails(await s.tryCall("caller", target), 500, "FUNCTION_ERROR", REFUSED);
  }
  const proxy = await s.tryCall("caller", at(allowed, { way: "proxy" }));
  assertFails(proxy, 500, "FUNCTION_ERROR", "A proxy is not available to functions");
  assert.deepEqual(denied.requests, []);
});

Deno.test("a denied range covers every spelling of an address, and zones are refused", async () => {
  using server = startServer();
  await using s = await startFunctions({ DENIED_HOSTS: "127.0.0.0/8" });
  await s.deploy("caller", CALLER);
  for (const host of ["127.0.0.1", "localhost", "[::ffff:127.0.0.1]", "2130706433", "0x7f.1"]) {
    assertFails(await s.tryCall("caller", at(server, { host })), 500, "FUNCTION_ERROR", REFUSED);
  }
  const zoned = await s.tryCall("caller", at(server, { way: "connect", host: "::1%lo" }));
  assertFails(zoned, 500, "FUNCTION_ERROR", /link-local address is not available/);
  assert.deepEqual(server.requests, []);
});

Deno.test("by default any host is allowed but the link-local range and the metadata addresses", () => {
  const { ALLOWED_HOSTS, DENIED_HOSTS } = readSettings(RUNTIME_SETTINGS, {});
  assert.equal(ALLOWED_HOSTS, undefined);
  assert.deepEqual(DENIED_HOSTS, ["169.254.0.0/16", "[fd00:ec2::254]", "[fd20:ce::254]"]);
  assert.deepEqual(readSettings(RUNTIME_SETTINGS, { ALLOWED_HOSTS: "None" }).ALLOWED_HOSTS, []);
  assert.throws(
    () => readSettings(RUNTIME_SETTINGS, { DENIED_HOSTS: "https://a.test" }),
    /DENIED_HOSTS must be none, or a comma-separated list/,
  );
});

Deno.test("the service does not start with a DENIED_HOSTS that it could not enforce", async () => {
  const env = { PORT: 0, FUNCTION_ISOLATION: "thread", DENIED_HOSTS: "127.0.0.1" };
  const { code, stderr } = await runCommand(["serve"], { env });
  assert.equal(code, 1);
  assert.match(stderr, /^DENIED_HOSTS needs FUNCTION_ISOLATION=process/);
});
