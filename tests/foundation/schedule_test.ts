import assert from "node:assert/strict";
import { checkSchedule, startSchedule } from "../../foundation/schedule.ts";
import { waitFor } from "../support/mod.ts";

Deno.test("a line that is not cron, or never comes due, is refused with the cause", () => {
  for (const line of ["0 3 * * *", "*/5 * * * * *", "@daily"]) checkSchedule(line);
  for (const line of ["", "daily", "61 * * * *", "0 0 30 2 *", "2030-01-01T00:00:00"]) {
    assert.throws(() => checkSchedule(line), { code: "INVALID_SCHEDULE", message: /valid: \w/ });
  }
});

Deno.test("ticks carry their planned time, never early or twice, and end when disposed", async () => {
  const ticks = [];
  const cancelled = [];
  startSchedule("* * * * * *", (planned) => cancelled.push(planned))[Symbol.dispose]();
  using _ = startSchedule("* * * * * *", (planned) => ticks.push([+planned, Date.now()]));
  await waitFor(() => ticks.length >= 2);
  assert.ok(ticks.every(([planned, actual]) => planned % 1000 === 0 && actual >= planned));
  assert.ok(ticks[1][0] > ticks[0][0]);
  assert.deepEqual(cancelled, []);
});
