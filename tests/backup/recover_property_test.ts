import assert from "node:assert/strict";
import { SEEDED, slowUnless } from "../support/mod.ts";
import { checkRandomLosses } from "./random_losses.ts";

for (const numRuns of [6, 100]) {
  const name =
    `After ${numRuns} random losses, the chosen rows equal the backup's and no other changes`;
  slowUnless(numRuns < 10)(name, async () => {
    const totals = await checkRandomLosses({ ...SEEDED, numRuns });
    assert.ok(Object.values(totals).every((count) => count > 0), JSON.stringify(totals));
  });
}
