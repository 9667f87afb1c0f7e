import { readdir, readFile } from "node:fs/promises";
import { join, sep } from "node:path";
import { fileURLToPath } from "node:url";
import { type Assets, assetsOf } from "./asset.ts";

/** The page's own files. The npm package keeps them beside its bundle under the same name. */
export async function readStaticFiles(): Promise<Assets> {
  const folder = fileURLToPath(new URL("./static/", import.meta.url));
  const texts: Record<string, string> = {};
  for (const name of await readdir(folder, { recursive: true })) {
    if (!/\.(html|css|js|svg)$/.test(name)) continue;
    texts[name.replaceAll(sep, "/")] = await readFile(join(folder, name), "utf8");
  }
  return await assetsOf(texts);
}
