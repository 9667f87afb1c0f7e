import assert from "node:assert/strict";
import fc from "fast-check";
import {
  databaseOf,
  formatStamp,
  parseFileName,
  SERVER_STEMS,
  stemOf,
} from "../../backup/files/names.ts";
import { groupSets } from "../../backup/files/sets.ts";
import { decideRetention } from "../../backup/run/retention.ts";

const SEEDED = { seed: 20210311, numRuns: 500 };
const HOUR = 3_600_000;
const NOW = new Date(2024, 2, 13, 12);
const NO_RULES = {
  purge_older_than: 0,
  purge_min_keep: 0,
  keep_daily: 0,
  keep_weekly: 0,
  keep_monthly: 0,
};

function decide(listing, policy, current) {
  const sets = groupSets(listing).filter(({ stem, folder }) => stem === "app" && folder === "");
  return decideRetention(sets, { ...NO_RULES, ...policy }, { current, now: NOW });
}

Deno.test("Retention never takes this run's set, one of the newest K, or a file that is not ours", () => {
  const set = fc.record({
    hours: fc.integer({ min: -48, max: 4000 }),
    format: fc.constantFrom("rfc3339", "legacy"),
    dump: fc.constantFrom(
      "dump",
      "sql.gz",
      "tar.zst.age",
      "d/toc.dat",
      "d/12.dat.gz",
      "createdb.sql",
    ),
    size: fc.constantFrom(0, 1, 1, 1),
    foreign: fc.constantFrom(
      ...[
        "app_prod_@.dump",
        "app_@.dump.bak",
        "app_@.txt",
        "app_@.d/notes",
        "xapp_@.dump",
        "App_@.dump",
      ],
      ...[
        "app_@_copy.dump",
        "old/app_@.dump",
        "app_@_@.dump",
        "app_@.out",
        "app_@.dump/toc.dat",
        "app_@.d",
      ],
    ),
  });
  const policy = fc.record({
    purge_older_than: fc.nat(2000).map((hours) => hours * HOUR),
    purge_min_keep: fc.oneof(fc.nat(8), fc.constant(Infinity)),
    keep_daily: fc.nat(3),
    keep_weekly: fc.nat(2),
    keep_monthly: fc.nat(2),
  });
  // Never both in the hour that a change of the clocks repeats.
  const sets = fc.uniqueArray(set, {
    minLength: 1,
    maxLength: 30,
    selector: ({ hours }) => hours >> 1,
  });
  let deletions = 0;
  fc.assert(
    fc.property(sets, policy, (made, policy) => {
      const all = made.map((each) => {
        const stamp = formatStamp(new Date(NOW - each.hours * HOUR), each.format);
        const complete = each.size > 0 && !/^(d\/12|createdb)/.test(each.dump);
        return {
          ...each,
          stamp,
          complete,
          keys: [`app_${stamp}.${each.dump}`, `app_${stamp}.dump.sha256`],
        };
      });
      const listing = all.flatMap(({ keys, size, foreign, stamp }) => [
        ...keys.map((key) => ({ key, size })),
        { key: foreign.replaceAll("@", stamp), size: 1 },
      ]);
      const doomed = new Set(
        decide(listing, policy, all[0].stamp).filter(({ keep }) => !keep)
          .flatMap(({ set }) => set.files.map(({ key }) => key)),
      );
      deletions += doomed.size;
      assert.ok(doomed.isSubsetOf(new Set(all.flatMap(({ keys }) => keys))));
      const newest = all.filter(({ complete }) => complete).sort((a, b) => a.hours - b.hours)
        .slice(0, policy.purge_min_keep);
      let keptByTiers = 0;
      for (const each of all) {
        const gone = each.keys.map((key) => doomed.has(key));
        assert.equal(gone[0], gone[1], "a set goes as a whole");
        const safe = each === all[0] || newest.includes(each) ||
          policy.purge_min_keep === Infinity ||
          each.hours * HOUR < policy.purge_older_than - HOUR;
        if (safe) assert.equal(gone[0], false);
        else if (!gone[0] && each.hours * HOUR > policy.purge_older_than + HOUR) keptByTiers++;
      }
      assert.ok(keptByTiers <= policy.keep_daily + policy.keep_weekly + policy.keep_monthly);
    }),
    SEEDED,
  );
  assert.ok(deletions > 1000);
});

Deno.test("The tiers keep the last set of each day, of each week from Monday, and of each month", () => {
  const listing = Array.from({ length: 200 }, (_, index) => {
    const time = new Date(2024, 2, 13 - (index >> 1), index % 2 ? 6 : 11);
    return { key: `app_${formatStamp(time, "legacy")}.dump`, size: 1 };
  });
  const kept = decide(listing, { keep_daily: 2, keep_weekly: 3, keep_monthly: 3 }, "")
    .filter(({ keep }) => keep).map(({ set, reason }) => `${set.stamp} ${reason}`);
  assert.deepEqual(kept, [
    "2024-03-13_11-00-00 the last of the day 2024-03-13",
    "2024-03-12_11-00-00 the last of the day 2024-03-12",
    "2024-03-10_11-00-00 the last of the week of 2024-03-04",
    "2024-03-03_11-00-00 the last of the week of 2024-02-26",
    "2024-02-29_11-00-00 the last of the month 2024-02",
    "2024-01-31_11-00-00 the last of the month 2024-01",
  ]);
});

Deno.test("A set is aged by the instant in its name, whatever its zone", () => {
  const listing = ["2020-01-01T10:00:00+09:00", "2020-01-01T03:00:00Z", "2020-01-01T00:30:00-05:00"]
    .map((stamp) => ({ key: `app_${stamp}.dump`, size: 1 }));
  assert.deepEqual(
    decide(listing, { purge_min_keep: 2 }, "").map(({ set, keep }) => [set.stamp.slice(11), keep]),
    [["00:30:00-05:00", true], ["03:00:00Z", true], ["10:00:00+09:00", false]],
  );
});

Deno.test("Every database name has a safe stem of its own, from which it can be read back", () => {
  const piece = fc.constantFrom(
    ..."./\\-%_\n\x7f\x85é",
    "%2F",
    "%25",
    "2F",
    "_2020-01-02_03-04-05",
    ".d",
    ...SERVER_STEMS,
  );
  fc.assert(
    fc.property(
      fc.array(fc.oneof(piece, fc.string()), { minLength: 1, maxLength: 5 }),
      (pieces) => {
        const name = pieces.join("") || "x";
        const stem = stemOf(name);
        assert.equal(databaseOf(stem), name);
        assert.doesNotMatch(stem, /^[.-]|[/\\\p{Cc}]/u);
        assert.ok(!SERVER_STEMS.includes(stem));
        assert.equal(parseFileName(`${stem}_2021-03-11T14:05:09Z.dump`).stem, stem);
      },
    ),
    { ...SEEDED, numRuns: 3000 },
  );
});
