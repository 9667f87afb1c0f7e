import assert from "node:assert/strict";
import { importsOf, sourcesIn } from "../support/imports.ts";
import { ROOT } from "../support/process.ts";

/** The files and folders of `graphql/`. Each may import only those before it. */
const STAGES = [
  "errors.ts",
  "settings.ts",
  "values",
  "sql_fragment.ts",
  "plan_speed.ts",
  "catalog",
  "types",
  "schema",
  "document",
  "plan",
  "sql",
  "introspection",
  "compiler.ts",
  "private_schema.ts",
  "execution",
  "function_contract.ts",
  "functions",
  "name_store.ts",
  "reflection.ts",
  "function_link.ts",
  "describe_schema.ts",
  "engine.ts",
  "live",
  "transport",
  "descriptions.ts",
  "metrics.ts",
  "mod.ts",
];

const files = sourcesIn("graphql");
const rank = (file) => STAGES.indexOf(file.split("/")[1]);
const stagesUsedBy = (file) => importsOf(file).filter((path) => path.startsWith("graphql/"));

Deno.test("every file of graphql/ belongs to a stage", () => {
  assert.deepEqual(files.filter((file) => rank(file) === -1), []);
});

Deno.test("a stage of graphql/ imports only earlier stages", () => {
  const imports = files.flatMap((file) => stagesUsedBy(file).map((target) => [file, target]));
  assert.ok(imports.length > files.length);
  assert.deepEqual(imports.filter(([file, target]) => rank(target) > rank(file)), []);
});

Deno.test("the code for functions' fields is loaded only on first use", () => {
  const eager = files.filter((file) => !file.startsWith("graphql/functions/")).filter((file) => {
    const text = Deno.readTextFileSync(`${ROOT}/${file}`).replace(
      /import type [^;]*;|import\(/g,
      "",
    );
    return importsOf(file, text).some((path) => path.startsWith("graphql/functions/"));
  });
  assert.deepEqual(eager, []);
});
