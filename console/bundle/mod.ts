import { randomUUID } from "node:crypto";
import { readFile, rename, rm, writeFile } from "node:fs/promises";
import { fileURLToPath } from "node:url";
import { HowdahError, messageOf } from "../../foundation/error.ts";
import type { Built } from "./compile.ts";
import { digestOf, readSources } from "./sources.ts";

/** The npm package has this file beside its bundle, and a clone or the image beside this module. */
export const BUILT_NAME = "console.built.json";
const beside = (name: string): string => fileURLToPath(new URL(name, import.meta.url));

/** The console's files. They are built only if the sources have changed since the last build. */
export async function readConsole(): Promise<Built["files"]> {
  const reading: Promise<Built> = readFile(beside(BUILT_NAME), "utf8").then(JSON.parse);
  const hasSources = import.meta.url.endsWith(".ts");
  if (!hasSources) return (await reading).files;
  const kept = await reading.catch(() => undefined);
  if (kept && kept.digest === await digestOf(await readSources(), kept.borrowed)) return kept.files;
  const built = await buildApart().catch((error) => {
    const message = `The console cannot be built: ${messageOf(error)}`;
    throw new HowdahError("CONSOLE_UNAVAILABLE", message, { status: 500, cause: error });
  });
  // A clone that is read-only builds once in each process.
  await keep(built).catch(() => {});
  return built.files;
}

/** In a process of its own, because `dev` starts and stops this one's esbuild as it likes. */
async function buildApart(): Promise<Built> {
  const { success, stdout, stderr } = await new Deno.Command(Deno.execPath(), {
    args: ["run", "--allow-all", "--quiet", beside("main.ts"), "--print"],
    env: { NO_COLOR: "1" },
  }).output();
  if (!success) throw new Error(new TextDecoder().decode(stderr).trim());
  return JSON.parse(new TextDecoder().decode(stdout));
}

/** In one step, since other processes may be reading or building too. */
export async function keep(
  { digest, borrowed, files }: Built,
  path: string = beside(BUILT_NAME),
): Promise<void> {
  const temporary = `${path}.${randomUUID()}`;
  try {
    await writeFile(temporary, JSON.stringify({ digest, borrowed, files }));
    await rename(temporary, path);
  } finally {
    await rm(temporary, { force: true });
  }
}
