import assert from "node:assert/strict";
import { join } from "node:path";
import { tryLock } from "../../backup/files/lock.ts";
import { createStaging, sweepStaging } from "../../backup/files/staging.ts";
import { tempDirectory } from "../support/mod.ts";
import * as t from "./support.ts";

Deno.test("A sweep removes a staging folder wherever its process died, and nothing else", async () => {
  await using temp = await tempDirectory();
  await Deno.mkdir(join(temp.path, ".howdah-0.partial"));
  const left = ["1.partial/.lock.new", "2.partial/.lock", "2.partial/a", "3.partial/a"];
  await t.plant(temp.path, ...left.map((name) => `.howdah-${name}`), ".howdah-mine.partial/a");
  assert.equal((await sweepStaging(temp.path)).length, 4);
  assert.deepEqual(t.listing(temp.path), [".howdah-mine.partial"]);
});

Deno.test("A sweep at any moment spares the staging folder of a live run", async () => {
  await using temp = await tempDirectory();
  for (let round = 0; round < 100; round++) {
    const sweeping = (async () => {
      for (let step = 0; step < round % 5; step++) await Deno.stat(temp.path);
      await sweepStaging(temp.path);
    })();
    await using staging = await createStaging(temp.path);
    await t.plant(staging.path, "file");
    await sweeping;
    await sweepStaging(temp.path);
    assert.deepEqual(t.listing(staging.path), [".lock", "file"]);
  }
});

Deno.test("A lock has one holder at a time, although each removes its file", async () => {
  await using temp = await tempDirectory();
  let [holders, turns] = [0, 0];
  await Promise.all(Array.from({ length: 4 }, async () => {
    for (let attempt = 0; attempt < 100; attempt++) {
      await using lock = await tryLock(join(temp.path, "app.lock"));
      if (!lock) continue;
      assert.equal(++holders, 1);
      await Deno.stat(temp.path);
      [holders, turns] = [holders - 1, turns + 1];
    }
  }));
  assert.ok(turns > 0);
  assert.deepEqual(t.listing(temp.path), []);
});
