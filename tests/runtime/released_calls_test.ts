import assert from "node:assert/strict";
import { answersOf } from "./released_calls.ts";
import { testOnEach } from "./support.ts";
// What `answersOf` got from release 0.1.0. It is never made anew.
import released from "./answers_0.1.0.json" with { type: "json" };

const env = { RUNTIME_SECRET: "administrator-secret" };
const test = testOnEach({ process: env, thread: { ...env, FUNCTION_ISOLATION: "thread" } }, {
  slow: "thread",
});

test("a function written for 0.1.0 gets the same data and gives the same answers", async (s) => {
  assert.deepEqual(await answersOf(s), released);
});
