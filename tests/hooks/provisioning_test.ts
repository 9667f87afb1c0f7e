import assert from "node:assert/strict";
import { startFunctions, startGate, startServer, storedText } from "../runtime/support.ts";
import { createDatabase, ROOT, waitFor } from "../support/mod.ts";

const RUNTIME_SECRET = "provisioner-secret";
const PASSWORD = `Zq9-p@ss"w/ord`;
const project = { projectId: "shop", orgId: "acme", tier: "FREE", databaseType: "POSTGRESQL" };
const credentials = {
  host: "db",
  port: 5432,
  database: "app",
  username: "app",
  password: PASSWORD,
};
const LIFE = Object.entries({
  "pre-provision": project,
  "post-provision": { ...project, ...credentials },
  "pre-backup": { projectId: "shop" },
  "post-backup": { projectId: "shop", backupId: "b-1" },
  "pre-deprovision": { projectId: "shop" },
  "post-deprovision": { projectId: "shop" },
});

const RECORDER = "const seen = []; function handler(context) { seen.push(context); return seen; }";
const CARELESS = `function handler(context) {
  console.log(context);
  console.log(JSON.stringify(context));
  const url = new URL("postgres://app@db/app");
  url.password = context.password ?? "";
  Promise.reject(new Error("Later: " + context.password));
  throw new Error("Cannot connect to " + url + " with " + context.password);
}`;
const MIGRATOR = Deno.readTextFileSync(`${ROOT}/examples/install_extension.js`);

/** A provisioning service with a migrations route, and its database and Howdah. */
async function startWorld() {
  await using stack = new AsyncDisposableStack();
  const database = stack.use(await createDatabase());
  const provisioner = stack.use(startServer(async ({ path, body }) => {
    if (path !== "/api/provision/shop/migrations") return new Response(null, { status: 404 });
    await database.sql.unsafe(JSON.parse(body).sql);
    return Response.json({ applied: true });
  }));
  const env = { DATABASE_URL: database.url, RUNTIME_SECRET, LOG_LEVEL: "debug" };
  const s = stack.use(await startFunctions(env));
  const kept = stack.move();
  const secrets = { PROVISIONER_URL: provisioner.url };
  return { s, database, secrets, [Symbol.asyncDispose]: () => kept.disposeAsync() };
}

async function assertMigratedAndNothingLeaked({ s, database }) {
  const installed = await database.sql`select from pg_extension where extname = 'pg_trgm'`;
  assert.equal(installed.count, 1);
  const shown = [await s.get("/logs/careless"), await s.get("/hooks/runs"), await s.metrics()];
  await s.stop();
  assert.match(
    s.output(),
    /Cannot connect to postgres:\/\/app:\[redacted\]@db\/app with \[redacted\]/,
  );
  assert.doesNotMatch(JSON.stringify(shown) + s.output() + await storedText(database), /Zq9/);
}

Deno.test("a provisioning service walks a project through its life by redeploying and invoking", async () => {
  await using world = await startWorld();
  const { s, secrets } = world;
  const run = async (id, code, context, fields) => {
    assert.equal((await s.deploy(id, code, fields)).version, 1);
    return await s.tryCall(id, context);
  };
  let seen;
  for (const [event, context] of LIFE) {
    assert.equal((await run("careless", CARELESS, context)).status, 500);
    seen = (await run("recorder", RECORDER, context)).body;
    if (event !== "post-provision") continue;
    const { body } = await run("migrator", MIGRATOR, context, { secrets });
    assert.deepEqual(body, { installed: "pg_trgm" });
  }
  assert.deepEqual(seen, LIFE.map(([, context]) => context));
  await assertMigratedAndNothingLeaked(world);
});

Deno.test("a provisioning service walks a project through its life by posting events", async () => {
  await using world = await startWorld();
  const { s, secrets } = world;
  const hookType = LIFE.map(([event]) => event);
  await s.deploy("careless", CARELESS, { hookType });
  await s.deploy("recorder", RECORDER, { hookType });
  await s.deploy("migrator", MIGRATOR, { hookType: "post-provision", secrets });
  let results;
  for (const [event, context] of LIFE) {
    results = await s.fire(event, context);
    const expected = event === "post-provision" ? [false, true, true] : [false, true];
    assert.deepEqual(results.map(({ ok }) => ok), expected);
  }
  assert.deepEqual(results.at(-1).result, LIFE.map(([, context]) => context));
  assert.deepEqual(
    (await s.get("/hooks/runs")).runs.map(({ event }) => event).sort(),
    hookType.sort(),
  );
  await assertMigratedAndNothingLeaked(world);
});

Deno.test("a hook that was fired without waiting finishes before the service stops", async () => {
  using gate = startGate();
  await using world = await startWorld();
  const { s, database } = world;
  await s.deploy("slow", `export default () => fetch("${gate.url}");`, { hookType: "pre-backup" });
  await s.json("POST", "/hooks/pre-backup?wait=false", { projectId: "shop" });
  await waitFor(() => gate.requests.length === 1);
  const stopped = s.stop();
  await waitFor(() => s.output().includes("Shutting down"));
  gate.open();
  assert.equal(await stopped, 0);
  const [{ results }] = await database.sql`select results from howdah.hook_run`;
  assert.equal(results[0].ok, true);
});
