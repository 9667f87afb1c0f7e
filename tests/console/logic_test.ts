// What the console works out without a browser.
import assert from "node:assert/strict";
import fc from "fast-check";
import { invokePath, parseHeaders } from "../../console/app/pages/functions/request.ts";
import { OPTION_NAMES } from "../../console/app/pages/functions/values.ts";
import { layOut } from "../../console/app/pages/graphql/sql_layout.ts";
import { addressOf, parseRoute } from "../../console/app/route.ts";
import { History } from "../../console/overview/history.ts";
import { createOverview } from "../../console/overview/mod.ts";
import { DEFAULT_OPTIONS } from "../../runtime/mod.ts";
import { SEEDED } from "../support/mod.ts";

Deno.test("the form of a function has every deploy field", () => {
  assert.deepEqual(OPTION_NAMES.toSorted(), Object.keys(DEFAULT_OPTIONS).sort());
});

Deno.test("an address gives back whatever names it was made of", () => {
  const name = fc.string({ unit: "grapheme", minLength: 1 });
  fc.assert(
    fc.property(fc.array(name), name, (path, value) => {
      const route = parseRoute(addressOf(["data", ...path], { value }));
      assert.deepEqual([route.page, route.path, route.query.get("value")], ["data", path, value]);
    }),
    SEEDED,
  );
  assert.deepEqual(parseRoute("#/hooks").path, ["hooks"]);
  assert.deepEqual(parseRoute("#/functions/100%").path, ["100%"]);
});

Deno.test("no path typed under Invoke leads to another route", () => {
  const part = fc.constantFrom("..", ".", "%2e%2E", "/", "\\", "//host", "?", "#", "a", "\t", " ");
  fc.assert(
    fc.property(fc.array(part), (parts) => {
      const { pathname } = new URL(invokePath("f", parts.join("")), "http://service/");
      assert.match(pathname, /^\/invoke\/f(\/|$)/);
    }),
    SEEDED,
  );
  assert.equal(invokePath("f", "/a b/c?d=1"), "invoke/f/a%20b/c?d=1");
  assert.throws(() => parseHeaders("A: b\n\nno colon"), /Line 3 of the headers/);
});

Deno.test("a statement is laid out by its clauses, and what is quoted stays as it is", () => {
  const sql = `select extract(year from a), ' from (select ' from (select "x where" from t ` +
    `where a is distinct from b limit 1) s order by 1`;
  assert.equal(
    layOut(sql),
    `select extract(year from a), ' from (select '
from (
  select "x where"
  from t
  where a is distinct from b
  limit 1
) s
order by 1`,
  );
});

Deno.test("the history counts each request once, and forgets what has left its range", () => {
  const request = fc.record({
    time: fc.integer({ min: 0, max: 3_000_000 }),
    status: fc.constantFrom(200, 399, 400, 499, 500),
    ms: fc.double({ min: 0.1, max: 100_000, noNaN: true }),
  });
  fc.assert(
    fc.property(fc.array(request, { size: "medium" }), (requests) => {
      const history = new History(0);
      requests.sort((a, b) => a.time - b.time);
      for (const { time, status, ms } of requests) history.addRequest(time, status, ms);
      const { total, points } = history.report(3_000_000, "15m");
      const within = requests.filter(({ time }) => time >= points[0].time);
      const having = (digit) => within.filter(({ status }) => `${status}`[0] === digit).length;
      assert.deepEqual(
        [total.requests, total.refused, total.failed, points.reduce((n, p) => n + p.requests, 0)],
        [within.length, having("4"), having("5"), within.length],
      );
      const p95 = within.map(({ ms }) =>
        ms
      ).sort((a, b) => a - b)[Math.ceil(within.length * 0.95) - 1];
      assert.ok(p95 === undefined ? total.p95Ms === null : Math.abs(total.p95Ms / p95 - 1) < 0.1);
      assert.equal(history.report(3_000_000, "24h").total.requests, requests.length);
    }),
    SEEDED,
  );
});

Deno.test("the history keeps a step's highest backlog, and a gap where nobody looked", () => {
  const history = new History(0);
  for (const [time, jobs] of [[1e6, 7], [1e6 + 1, 2], [1e6 + 20_000, 0]]) {
    history.addBacklog(time, jobs);
  }
  const { points } = history.report(1e6 + 20_000, "15m");
  assert.deepEqual(points.slice(-3).map(({ backlog }) => backlog), [7, null, 0]);
});

Deno.test("the backlog is counted only once it is looked at, and a failed count is a gap, not zero", async () => {
  let asked = 0;
  const overview = createOverview(() => Promise.reject(new Error(`Count ${++asked} failed`)));
  const look = async () => (await (await overview.routes.request("/overview")).json()).points;
  assert.equal(asked, 0);
  await look();
  const points = await look();
  await overview.close();
  assert.ok(asked > 0);
  assert.ok(points.every(({ backlog }) => backlog === null));
});
