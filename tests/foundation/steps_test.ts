import assert from "node:assert/strict";
import { inSlices } from "../../foundation/steps.ts";

Deno.test("sockets are served between slices, within a few of them", async () => {
  await using server = Deno.serve(
    { hostname: "127.0.0.1", port: 0, onListen() {} },
    () => new Response("served"),
  );
  let answer;
  const asked = fetch(`http://127.0.0.1:${server.addr.port}/`)
    .then(async (response) => answer = await response.text());
  function* work() {
    // Each step outlasts a slice.
    for (let steps = 0; steps < 30 && answer === undefined; steps++) {
      for (const until = performance.now() + 17; performance.now() < until;);
      yield;
    }
    return answer;
  }
  const seen = await inSlices(work());
  await asked;
  assert.equal(seen, "served");
});
