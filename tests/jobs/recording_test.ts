import assert from "node:assert/strict";
import fc from "fast-check";
import { dataOf } from "../../jobs/delivery/job_data.ts";
import { SEEDED } from "../support/mod.ts";
import { checkColumnChanges } from "./recording.ts";

Deno.test("a session's events follow every change of the columns", () => checkColumnChanges());

Deno.test("every number reaches the handler with the digits that were recorded", () => {
  const number = fc.stringMatching(/^-?(0|[1-9]\d{0,8}|9\d{14,17})(\.\d{1,3})?([eE]-?\d{1,3})?$/);
  const space = fc.constantFrom("", " ", "\n\t");
  const places = [(n, _) => `{"a"${_}:${_}${n}}`, (n, _) => `[${_}${n}]`, (n, _) => `[1,${_}${n}]`];
  fc.assert(
    fc.property(number, space, fc.constantFrom(...places), fc.boolean(), (n, _, place, isExact) => {
      const exact = isExact ? '{"v":{"a":true}}' : "null";
      const payload = `{"old":null,"new":{"v":${place(n, _)}},"claims":null,"exact":${exact}}`;
      const expected = isExact ? place(`"${n}"`, "").replace("[1,", '["1",') : place(n, "");
      assert.ok(dataOf({ id: "1", event: "row", payload }).includes(`{"v":${expected}}`));
    }),
    { ...SEEDED, numRuns: 1000 },
  );
});
