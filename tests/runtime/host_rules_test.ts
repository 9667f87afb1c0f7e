import assert from "node:assert/strict";
import fc from "fast-check";
import { narrowHosts, parseHostRule } from "../../runtime/host_rules.ts";

Deno.test("host rules are put in the form that Deno takes", () => {
  const forms = {
    " API.Example.com.:0443 ": "api.example.com:443",
    "*.example.com": "*.example.com",
    "my_service": "my_service",
    "example.123abc": "example.123abc",
    "10.0.0.0/8": "10.0.0.0/8",
    "0:0::1": "[::1]",
    "[::1]:80": "[::1]:80",
  };
  for (const [given, rule] of Object.entries(forms)) assert.equal(parseHostRule(given), rule);
  const bad = ["", "*", ":80", "a:0", "a:65536", "a,b", "a b", "-a", "a.*.b", "unix:/s", "1.2.3"];
  for (const given of [...bad, "10.0.0.0/33", "10.0.0.0/8:80", "::/0", "[::1", "[::1]@[::2]"]) {
    assert.equal(parseHostRule(given), undefined, given);
  }
});

Deno.test("Deno accepts every rule that the parser does", async () => {
  const piece = fc.constantFrom(..."a0_-.*:[]/".split(""), "1.2.3.4", "::1", "*.", "80", "0x7f");
  const texts = fc.sample(fc.array(piece, { maxLength: 6 }), { seed: 1, numRuns: 20_000 });
  const rules = [...new Set(texts.flatMap((pieces) => parseHostRule(pieces.join("")) ?? []))];
  assert.ok(rules.length > 100);
  const { stderr, code } = await new Deno.Command(Deno.execPath(), {
    args: ["run", "--no-config", `--allow-net=${rules}`, "data:text/javascript,"],
  }).output();
  assert.equal(code, 0, new TextDecoder().decode(stderr));
});

Deno.test("narrowed hosts allow exactly what both lists allow", () => {
  const COVERED = {
    "a.test": ["a.test"],
    "x.a.test": ["x.a.test"],
    "xa.test": ["xa.test"],
    "*.a.test": ["a.test", "x.a.test", "y.x.a.test"],
    "*.x.a.test": ["x.a.test", "y.x.a.test"],
    "10.1.2.3": ["10.1.2.3"],
    "10.1.0.0/16": ["10.1.2.3", "10.1.9.9"],
    "10.0.0.0/8": ["10.1.2.3", "10.1.9.9", "10.200.0.1"],
    "[::1]": ["[::1]"],
  };
  const reach = (rules) =>
    new Set(rules.flatMap((rule) => {
      const [, host = rule, port] = /^(.*):(\d+)$/.exec(rule) ?? [];
      return COVERED[host].flatMap((h) => (port ? [port] : [80, 443, 1]).map((p) => `${h} ${p}`));
    }));
  const rule = fc.tuple(
    fc.constantFrom(...Object.keys(COVERED)),
    fc.constantFrom("", ":80", ":443"),
  )
    .map((parts) => parts.join("")).filter((text) => parseHostRule(text) !== undefined);
  const list = fc.array(rule, { maxLength: 4 });
  fc.assert(
    fc.property(list, list, (outer, inner) => {
      assert.deepEqual(reach(narrowHosts(outer, inner)), reach(outer).intersection(reach(inner)));
    }),
    { seed: 1, numRuns: 1000 },
  );
});
