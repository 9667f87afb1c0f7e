// Builds the console in place, as the image does ahead of time, or with --print to standard output.
import { compile } from "./compile.ts";
import { keep } from "./mod.ts";

const built = await compile();
if (Deno.args.includes("--print")) console.log(JSON.stringify(built));
else await keep(built);
