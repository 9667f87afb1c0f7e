import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { dirname, join } from "node:path";
import { SETTINGS } from "../../server/mod.ts";
import { ROOT } from "../support/mod.ts";

const rows = [
  ...Deno.readTextFileSync(`${ROOT}/docs/configuration.md`)
    .matchAll(/^\| `([A-Z_]+)`( 🔒)? *\|([^|]*)\|/gm),
].map(([, name, lock, fallback]) => ({ name, secret: Boolean(lock), fallback: fallback.trim() }));

Deno.test("docs/configuration.md lists each setting once, and no other", () => {
  assert.deepEqual(rows.map(({ name }) => name).sort(), Object.keys(SETTINGS).sort());
});

Deno.test("docs/configuration.md gives the real defaults, and marks the secrets", () => {
  for (const { name, secret, fallback } of rows) {
    const setting = SETTINGS[name];
    assert.equal(secret, Boolean(setting.secret), name);
    // A default in backticks is a value. One in words is worked out from something else.
    const literal = /^`(.*)`$/.exec(fallback)?.[1];
    if (literal === undefined) assert.deepEqual(setting.fallback ?? [], [], name);
    else assert.deepEqual(setting.parse(literal), setting.fallback, name);
  }
});

Deno.test("every link in the README and the manual leads to a file", () => {
  const pages = [...Deno.readDirSync(`${ROOT}/docs`)].map(({ name }) => `docs/${name}`);
  const broken = ["README.md", ...pages].filter((page) => page.endsWith(".md")).flatMap((page) =>
    [...Deno.readTextFileSync(join(ROOT, page)).matchAll(/\]\((?!https?:|#)([^)#\s]+)/g)]
      .filter(([, target]) => !existsSync(join(ROOT, dirname(page), target)))
      .map(([, target]) => `${page}: ${target}`)
  );
  assert.deepEqual(broken, []);
});
