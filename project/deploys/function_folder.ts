import { basename, extname, join } from "node:path";
import { HowdahError } from "../../foundation/error.ts";
import { suggest } from "../../foundation/suggest.ts";
import { kindOf, namesIn } from "../files.ts";
import { findEntry } from "../function_source.ts";
import { LAYOUT } from "../layout.ts";
import { type Manifest, manifestError } from "./manifest.ts";

const CODE = /\.([cm]?[jt]s|[jt]sx)$/i;
const NO_FUNCTION = /^_|^node_modules$|\.(d|test|spec)\.\w+$/i;

export interface FunctionFolder {
  /** The path of each function's file or folder from the project's, by its id. */
  readonly paths: ReadonlyMap<string, string>;
  /** What is there and cannot be deployed, by the id that it would have. */
  readonly faults: ReadonlyMap<string, HowdahError>;
}

export function readFunctionFolder(root: string): FunctionFolder {
  const paths = new Map<string, string>();
  const faults = new Map<string, HowdahError>();
  const refuse = (id: string, message: string): void => {
    faults.set(id, new HowdahError("INVALID_FUNCTIONS", message));
    paths.delete(id);
  };
  for (const name of namesIn(root, LAYOUT.functions).filter((name) => !NO_FUNCTION.test(name))) {
    const path = `${LAYOUT.functions}/${name}`;
    const isFolder = kindOf(join(root, path)) === "folder";
    const id = isFolder ? name : basename(name, extname(name));
    if (isFolder && findEntry(join(root, path)) === undefined) {
      if (!namesIn(root, path).some((inner) => CODE.test(inner))) continue;
      refuse(id, `${path} has no index.ts: add one, or call it _${name} if it is shared code.`);
    } else if (isFolder || CODE.test(name)) {
      const other = paths.get(id);
      if (other !== undefined) refuse(id, `${other} and ${path} are both ${id}: remove one.`);
      else if (!faults.has(id)) paths.set(id, path);
    }
  }
  return { paths, faults };
}

/** An error for each entry that has no file. */
export function strayEntries(manifest: Manifest, { paths, faults }: FunctionFolder): HowdahError[] {
  const unlisted = [...paths.keys()].filter((id) => !manifest.has(id));
  return [...manifest.keys()].filter((id) => !paths.has(id) && !faults.has(id)).map((id) =>
    manifestError(["functions", id], `has no file in ${LAYOUT.functions}/${suggest(id, unlisted)}`)
  );
}
