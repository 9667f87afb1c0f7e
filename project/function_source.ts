import { basename, extname, join, resolve } from "node:path";
import { HowdahError } from "../foundation/error.ts";
import type { Bundler } from "./bundling/bundler.ts";
import { kindOf, readText } from "./files.ts";

/** The fields of a deploy that come from the function's files. */
export interface Deployable {
  readonly code: string;
  readonly sourceMap?: string;
  /** The author's files by their path from the entry, which comes first. */
  readonly sources?: Record<string, string>;
}

/** Supabase keeps a function's entry in its folder, and Cloudflare under src/. */
const ENTRIES = ["", "src/"].flatMap((folder) =>
  ["ts", "tsx", "js", "jsx", "mts", "mjs", "cjs"].map((extension) => `${folder}index.${extension}`)
);

/** Matches every file that needs the bundler, and some that do not, which the bundler finds out. */
const MAY_NEED_BUNDLING = new RegExp([
  String.raw`\b(?:from|import)\s*(?:\(\s*)?(?:["'\x60](?!node:)|/[*/])`,
  String.raw`\brequire\s*\(|\bmodule\.exports\b|\bexports\.\w+\s*=|\bimport\.meta\.main\b`,
].join("|"));

/** A function on disk: a file, or a folder with an index file. */
export class FunctionSource implements AsyncDisposable {
  /** The name of the folder, or of the file without its extension. */
  readonly name: string;
  readonly #entry: string;
  #bundler: Bundler | undefined;

  constructor(path: string) {
    const isFolder = kindOf(path) === "folder";
    this.name = isFolder ? basename(resolve(path)) : basename(path, extname(path));
    this.#entry = isFolder ? entryOf(path) : path;
  }

  /** The files whose change could change the last build, or mend it. */
  get files(): string[] {
    const entry = kindOf(this.#entry) ? Deno.realPathSync(this.#entry) : resolve(this.#entry);
    return [entry, ...this.#bundler?.files ?? []];
  }

  /** The entry's text. Throws if it cannot be read or is empty. */
  async readEntry(): Promise<string> {
    const code = await readText(this.#entry);
    if (code === "") throw new HowdahError("FILE_EMPTY", `${this.#entry} is empty.`);
    return code;
  }

  /**
   * A file that imports only `node:` modules is deployed as it is written. With `checkSyntax` it is
   * parsed all the same, so that a syntax error shows here and not only when the service loads it.
   */
  async build({ checkSyntax = false } = {}): Promise<Deployable> {
    const code = await this.readEntry();
    const mayNeedBundling = MAY_NEED_BUNDLING.test(code) || /\.[jt]sx$/i.test(this.#entry);
    if (!checkSyntax && !mayNeedBundling) return { code };
    const { Bundler } = await import("./bundling/bundler.ts");
    this.#bundler ??= new Bundler();
    return await this.#bundler.bundle(this.#entry, code) ?? { code };
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.#bundler?.[Symbol.asyncDispose]();
  }
}

export function findEntry(folder: string): string | undefined {
  return ENTRIES.map((name) => join(folder, name)).find((path) => kindOf(path) === "file");
}

function entryOf(folder: string): string {
  const entry = findEntry(folder);
  if (entry !== undefined) return entry;
  const message = `${folder} has no index.ts or index.js: name the function's file instead.`;
  throw new HowdahError("FILE_UNREADABLE", message);
}
