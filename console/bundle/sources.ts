import { createHash } from "node:crypto";
import { readdir, readFile } from "node:fs/promises";
import { join, sep } from "node:path";
import { fileURLToPath } from "node:url";

export const APP_FOLDER = fileURLToPath(new URL("../app/", import.meta.url));
const RECIPE = ["../../deno.lock", "../bundle/compile.ts", "../bundle/libraries.ts"];

/** The text of each file of the page, by its path below `app/`, in order of their paths. */
export async function readSources(): Promise<ReadonlyMap<string, string>> {
  const sources = new Map<string, string>();
  for (const name of (await readdir(APP_FOLDER, { recursive: true })).sort()) {
    if (!/\.(html|css|tsx?|svg)$/.test(name)) continue;
    sources.set(name.replaceAll(sep, "/"), await readFile(join(APP_FOLDER, name), "utf8"));
  }
  return sources;
}

/**
 * Changes with whatever a build depends on: the page, the libraries' versions, the recipe, and the
 * modules that the page has `borrowed` from the service.
 */
export async function digestOf(
  sources: ReadonlyMap<string, string>,
  borrowed: readonly string[],
): Promise<string> {
  const hash = createHash("sha256").update(JSON.stringify([...sources]));
  for (const name of [...RECIPE, ...borrowed]) {
    hash.update(await readFile(join(APP_FOLDER, name)).catch(() => "missing"));
  }
  return hash.digest("hex");
}
