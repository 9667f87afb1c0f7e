import { globSync } from "node:fs";
import { join } from "node:path";

/** The bundler heads each module with its path. In Deno's cache, a package's is name/version. */
const PACKAGE_FOLDER = /^\/\/ (.*\/npm\/[^/]+\/(?:@[^/]+\/)?[^/]+\/\d+\.\d+\.\d+[^/]*)\//gm;

/** The licences of the libraries whose code is in the bundles under `directory`, or in `others`. */
export function licenceNotices(directory: string, others: readonly string[]): string {
  const folders = globSync(join(directory, "**/*.js")).flatMap((file) =>
    [...Deno.readTextFileSync(file).matchAll(PACKAGE_FOLDER)].map(([, folder]) => folder!)
  );
  return [...new Set([...folders, ...others])].sort().map((folder) => {
    const read = (file: string): string => Deno.readTextFileSync(join(folder, file));
    const { name, version, license } = JSON.parse(read("package.json"));
    const texts = [...Deno.readDirSync(folder)]
      .filter((entry) => entry.isFile && /^((un)?licen[cs]e|notice|copying)/i.test(entry.name))
      .map((entry) => read(entry.name).trim());
    return [`== ${name} ${version} (${license})`, ...texts].join("\n\n");
  }).join("\n\n\n");
}
