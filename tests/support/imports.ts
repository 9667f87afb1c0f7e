import { readdirSync, readFileSync } from "node:fs";
import { dirname, join, normalize } from "node:path";
import { ROOT } from "./process.ts";

/** The TypeScript files below a folder of the project. All paths start at the project's root. */
export function sourcesIn(folder) {
  return readdirSync(join(ROOT, folder), { recursive: true })
    .filter((file) => /\.tsx?$/.test(file))
    .map((file) => join(folder, file));
}

/** The project's files that `file` imports: for their types, or on first use, too. */
export function importsOf(file, text = readFileSync(join(ROOT, file), "utf8")) {
  return [...text.matchAll(/\b(?:from |import ?(?:\(\s*)?)"(\.[^"]+)"/g)]
    .map(([, path]) => normalize(join(dirname(file), path)));
}
