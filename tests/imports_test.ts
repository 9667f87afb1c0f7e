import assert from "node:assert/strict";
import { existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { importsOf, sourcesIn } from "./support/imports.ts";
import { ROOT } from "./support/process.ts";

/** The arrows of docs/architecture.md. A folder may import whatever its arrows lead to in the end. */
const ARROWS = {
  cli: ["project", "server"],
  project: ["postgres"],
  server: ["graphql", "hooks", "jobs", "backup", "console", "data"],
  graphql: ["callers"],
  hooks: ["runtime"],
  jobs: ["runtime"],
  runtime: ["callers"],
  backup: ["callers"],
  console: ["data"],
  data: ["callers"],
  callers: ["postgres"],
  postgres: ["foundation"],
  foundation: [],
};
/** Not part of the service or of its commands. */
const OUTSIDE = ["bench", "dist", "docs", "examples", "k8s", "node_modules", "npm", "tests"];

/** What a bundle and the sandbox that runs it must agree on. None of it loads the runtime. */
const BUNDLE_FORMAT = [
  "runtime/deploy/limits.ts",
  "runtime/sandbox/bundle_mark.ts",
  "runtime/sandbox/node/names.ts",
];
/** Besides a `mod.ts`: single concepts, and the local server, which the service never loads. */
const OPEN = ["foundation/", "postgres/local/"];

const folderOf = (file) => file.split("/")[0];
const leadsTo = (from, to) => ARROWS[from].some((next) => next === to || leadsTo(next, to));

/** What is wrong with the imports of one file. */
function faultsOf(file, text) {
  return importsOf(file, text).flatMap((target) => {
    const [from, to] = [folderOf(file), folderOf(target)];
    if (from === to || target === "deno.json") return [];
    if (from === "project" && BUNDLE_FORMAT.includes(target)) return [];
    if (!leadsTo(from, to)) return [`${file} imports ${target}, against the direction`];
    const entered = target.endsWith("/mod.ts") || OPEN.some((open) => target.startsWith(open));
    return entered ? [] : [`${file} imports ${target}, and not a mod.ts`];
  });
}

Deno.test("every folder of source has its place among the others", () => {
  const unplaced = readdirSync(ROOT, { withFileTypes: true })
    .filter((entry) => entry.isDirectory() && !entry.name.startsWith("."))
    .map(({ name }) => name)
    .filter((name) => !(name in ARROWS) && !OUTSIDE.includes(name) && sourcesIn(name).length > 0);
  assert.deepEqual(unplaced, []);
});

Deno.test("imports between folders point one way, and enter through a mod.ts", () => {
  const files = Object.keys(ARROWS).filter((name) => existsSync(join(ROOT, name)))
    .flatMap(sourcesIn);
  assert.ok(importsOf("server/service.ts").includes("graphql/mod.ts"));
  assert.deepEqual(files.flatMap((file) => faultsOf(file)), []);
});

Deno.test("a wrong import is found, however it is written", () => {
  const wrong = [
    ["graphql/engine.ts", `import type { Runtime } from "../runtime/mod.ts";`],
    ["runtime/http/routes.ts", `const api = await import(\n  "../../graphql/mod.ts"\n);`],
    ["runtime/mod.ts", `export * from "../jobs/mod.ts";`],
    ["callers/mod.ts", `import "../graphql/mod.ts";`],
    ["backup/mod.ts", `import { fire } from "../hooks/mod.ts";`],
    ["foundation/log.ts", `import { waitFor } from "../tests/support/mod.ts";`],
    ["server/app.ts", `import { Engine } from "../graphql/engine.ts";`],
  ];
  for (const [file, text] of wrong) assert.equal(faultsOf(file, text).length, 1, text);
  assert.deepEqual(faultsOf("jobs/mod.ts", `import { connect } from "../postgres/mod.ts";`), []);
});
