import { existsSync, readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, join } from "node:path";
import type { Plugin } from "esbuild";

const SECOND_PASS = Symbol("second pass");

/**
 * Finds libraries in Deno's cache, which has no node_modules for esbuild to search. Deno says which
 * folder a package is in, and esbuild picks the browser's file. Each folder is added to `used`.
 */
export function librariesPlugin(used: Set<string>): Plugin {
  return {
    name: "libraries",
    setup(build): void {
      build.onResolve({ filter: /^[@\w]/ }, ({ path, importer, kind, pluginData }) => {
        if (pluginData === SECOND_PASS || kind === "entry-point") return undefined;
        const [, name, subpath] = /^((?:@[^/]+\/)?[^/]+)(.*)$/.exec(path)!;
        const { folder, exports } = packageAround(createRequire(importer).resolve(path), name!);
        used.add(folder);
        // A package with `exports` may import itself by name.
        const wanted = exports === undefined ? `${folder}${subpath}` : path;
        return build.resolve(wanted, { kind, resolveDir: folder, pluginData: SECOND_PASS });
      });
    },
  };
}

function packageAround(file: string, name: string): { folder: string; exports: unknown } {
  for (let folder = dirname(file); folder !== dirname(folder); folder = dirname(folder)) {
    const path = join(folder, "package.json");
    const manifest = existsSync(path) ? JSON.parse(readFileSync(path, "utf8")) : {};
    if (manifest.name === name) return { folder, exports: manifest.exports };
  }
  throw new Error(`${file} is not in the package ${name}.`);
}
