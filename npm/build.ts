// `deno task build`: the JavaScript of the npm package. Deno strips no types under node_modules.
import { globSync } from "node:fs";
import { rm } from "node:fs/promises";
import { compile } from "../console/bundle/compile.ts";
import { BUILT_NAME, keep } from "../console/bundle/mod.ts";
import { licenceNotices } from "./notices.ts";

async function bundle(...args: string[]): Promise<void> {
  const { code } = await new Deno.Command(Deno.execPath(), {
    // Errors are told apart by the names of their classes.
    args: ["bundle", "--quiet", "--platform=deno", "--keep-names", ...args],
  }).spawn().status;
  if (code !== 0) Deno.exit(code);
}

await rm("dist", { recursive: true, force: true });
// graphile-worker's search for its own configuration file names a compiler that it does not use.
const externals = ["--external=*.node", "--external=typescript"];
// In chunks, so that a command loads only its own code.
await bundle("--code-splitting", ...externals, "--outdir=dist", "main.ts");
// ssh2 does without its native addons, but reads a variable that ES modules lack.
for (const file of globSync("dist/*.js")) {
  const code = await Deno.readTextFile(file);
  if (!code.includes('__dirname + "/"')) continue;
  await Deno.writeTextFile(file, `const __dirname = import.meta.dirname;\n${code}`);
}
for (const name of ["host", "worker"]) {
  await bundle(`--output=dist/sandbox/${name}.js`, `runtime/sandbox/${name}.ts`);
}
const page = await compile();
// Every chunk is directly in dist/, so this is beside the code that reads it.
await keep(page, `dist/${BUILT_NAME}`);
await Deno.writeTextFile("dist/THIRD_PARTY_LICENCES.txt", licenceNotices("dist", page.libraries));
