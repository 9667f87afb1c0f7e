import { createRequire } from "node:module";
import { HowdahError, messageOf } from "../../foundation/error.ts";

export type Esbuild = typeof import("esbuild");

/** Starts esbuild's process. It cannot be bundled, so the npm package has it as a dependency. */
export async function startEsbuild(): Promise<Esbuild> {
  try {
    const esbuild: Esbuild = import.meta.url.endsWith(".ts")
      ? await import("esbuild")
      : createRequire(import.meta.url)("esbuild");
    // `initialize` may be called only once, and a project has a bundler for each function.
    await esbuild.transform("");
    return esbuild;
  } catch (error) {
    const cause = messageOf(error).split("\n")[0]!.replace(/, run again with .*|\.$/, "");
    const message = `Cannot start esbuild, which bundles a function's imports: ${cause}.`;
    throw new HowdahError("BUNDLER_UNAVAILABLE", message, { cause: error });
  }
}
