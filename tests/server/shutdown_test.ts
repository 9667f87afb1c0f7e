import assert from "node:assert/strict";
import {
  createDatabase,
  startGate,
  startService,
  stillRunning,
  TOUR_SQL,
  waitFor,
  withDescendants,
} from "../support/mod.ts";

async function holdCall(service, gate) {
  await service.json("POST", "/deploy", { id: "held", code: gate.code });
  const call = service.json("POST", "/invoke/held").then(({ body }) => body, () => "cut off");
  await waitFor(() => gate.arrivals() === 1);
  return { call };
}

function untilPortCloses(service) {
  return waitFor(() => service.json("GET", "/health").then(() => false, () => true));
}

Deno.test("SIGTERM finishes the calls in flight, and leaves no process", async () => {
  await using gate = startGate();
  await using service = await startService();
  const { call } = await holdCall(service, gate);
  const family = await withDescendants(service.pid);
  assert.ok(family.length > 1);

  const stopped = service.stop();
  await untilPortCloses(service);
  gate.open();
  assert.deepEqual([await call, await stopped], ["through", 0]);
  assert.deepEqual(await stillRunning(family), []);
});

Deno.test("a call that outlasts SHUTDOWN_TIMEOUT_MS is abandoned, and the exit code says so", async () => {
  await using gate = startGate();
  await using service = await startService({ SHUTDOWN_TIMEOUT_MS: "100" });
  const { call } = await holdCall(service, gate);
  assert.equal(await service.stop(), 1);
  assert.notEqual(await call, "through");
  assert.match(service.output(), /SHUTDOWN_TIMEOUT_MS ran out/);
});

Deno.test("a signal that is repeated later ends the service at once", async () => {
  await using service = await startService({ SHUTDOWN_DELAY_MS: "600000" });
  await waitFor(() => {
    service.kill("SIGINT");
    return !service.running();
  });
  assert.equal((await service.finished).code, 130);
});

Deno.test("of two replicas under load, one leaves on SIGTERM and no request fails", async () => {
  await using database = await createDatabase(TOUR_SQL);
  const env = { DATABASE_URL: database.url, RUNTIME_SECRET: "s", GRAPHQL_RATE_LIMIT: "0" };
  await using staying = await startService(env);
  await using leaving = await startService({ ...env, SHUTDOWN_DELAY_MS: "3000" });
  await using gate = startGate();
  await staying.json("POST", "/deploy", { id: "echo", code: "const handler = (data) => data" });
  const { call } = await holdCall(leaving, gate);

  const answered = new Map([[staying, 0], [leaving, 0]]);
  let replicas = [staying, leaving];
  const deadline = Date.now() + 60_000;
  const load = Promise.all(Array.from({ length: 8 }, async (_, client) => {
    for (let n = client; replicas.length > 0 && n < 100_000 && Date.now() < deadline; n++) {
      const replica = replicas[n % replicas.length];
      const [echo, notes] = await Promise.all([
        replica.json("POST", "/invoke/echo", { n }),
        replica.json("POST", "/graphql", { query: "{ note { id } }" }),
      ]);
      assert.deepEqual([echo.body, notes.body], [{ n }, { data: { note: [{ id: 7 }] } }]);
      answered.set(replica, answered.get(replica) + 1);
    }
  }));
  const progress = (replica) => {
    const goal = answered.get(replica) + 20;
    return Promise.race([load, waitFor(() => answered.get(replica) >= goal)]);
  };

  await progress(leaving);
  const stopped = leaving.stop();
  // As a load balancer does: the replica gets requests until a probe has failed.
  await waitFor(async () => (await leaving.json("GET", "/ready?sticky=true")).status === 503);
  assert.equal((await leaving.json("GET", "/health")).headers.get("connection"), "close");
  replicas = [staying];
  await progress(staying);
  replicas = [];
  await load;

  await untilPortCloses(leaving);
  gate.open();
  assert.deepEqual([await call, await stopped], ["through", 0]);
});
