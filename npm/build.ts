// `deno task build`: the JavaScript of the npm package. Deno strips no types under node_modules.
import { cp, rm } from "node:fs/promises";
import { licenceNotices } from "./notices.ts";

async function bundle(...args: string[]): Promise<void> {
  const { code } = await new Deno.Command(Deno.execPath(), {
    // Errors are told apart by the names of their classes.
    args: ["bundle", "--quiet", "--platform=deno", "--keep-names", ...args],
  }).spawn().status;
  if (code !== 0) Deno.exit(code);
}

await rm("dist", { recursive: true, force: true });
// In chunks, so that a command loads only its own code.
await bundle("--code-splitting", "--outdir=dist", "main.ts");
for (const name of ["host", "worker"]) {
  await bundle(`--output=dist/sandbox/${name}.js`, `runtime/sandbox/${name}.ts`);
}
await Deno.writeTextFile("dist/THIRD_PARTY_LICENCES.txt", licenceNotices("dist"));
// Every chunk is directly in dist/, so "./static/" leads there from the console's code.
await cp("console/static", "dist/static", { recursive: true });
