import { basename } from "node:path";
import * as esbuild from "esbuild";
import { librariesPlugin } from "./libraries.ts";
import { APP_FOLDER, digestOf, readSources } from "./sources.ts";

export interface Built {
  /** Of all that went into it. */
  readonly digest: string;
  /** The text of each file, by its path below `/console/`. */
  readonly files: Record<string, string>;
  /** Howdah's modules outside `app/` that are in the files, by their paths from there. */
  readonly borrowed: readonly string[];
}

interface Compiled extends Built {
  /** The folders of the packages whose code is in the files. */
  readonly libraries: readonly string[];
}

/** Every script is directly below `/console/`, from where the API client finds the routes. */
const ENTRY_POINTS = {
  "app": "main.tsx",
  "graphiql-frame": "pages/graphql/frame.ts",
  "graphiql-editors": "pages/graphql/editors.ts",
};
const COPIED = {
  "index.html": "index.html",
  "icon.svg": "icon.svg",
  "graphql/frame.html": "pages/graphql/frame.html",
  "graphql/frame.css": "pages/graphql/frame.css",
};

/** Makes the scripts, with a chunk for each page, and one style sheet. */
export async function compile(): Promise<Compiled> {
  const sources = await readSources();
  const libraries = new Set<string>();
  try {
    const { outputFiles, metafile } = await esbuild.build({
      absWorkingDir: APP_FOLDER,
      entryPoints: ENTRY_POINTS,
      outdir: "out",
      write: false,
      metafile: true,
      bundle: true,
      splitting: true,
      minify: true,
      format: "esm",
      target: "es2023",
      jsx: "automatic",
      jsxImportSource: "preact",
      tsconfigRaw: {},
      logLevel: "silent",
      plugins: [librariesPlugin(libraries)],
    });
    const styles = await esbuild.transform(styleSheetOf(sources), { loader: "css", minify: true });
    const files = Object.fromEntries([
      ...outputFiles.map(({ path, text }) => [basename(path), text]),
      ...Object.entries(COPIED).map(([name, source]) => [name, sources.get(source)]),
      ["app.css", styles.code],
    ]);
    const borrowed = Object.keys(metafile.inputs).filter((name) => /^\.\.\/.*\.tsx?$/.test(name));
    return {
      digest: await digestOf(sources, borrowed),
      borrowed,
      files,
      libraries: [...libraries],
    };
  } finally {
    await esbuild.stop();
  }
}

/** The shared styles come first, so that a page's own can refine them. */
function styleSheetOf(sources: ReadonlyMap<string, string>): string {
  const copied = Object.values(COPIED);
  const rank = (name: string): number =>
    name === "styles/theme.css" ? 0 : name.startsWith("styles/") ? 1 : 2;
  return [...sources.keys()]
    .filter((name) => name.endsWith(".css") && !copied.includes(name))
    .sort((a, b) => rank(a) - rank(b))
    .map((name) => sources.get(name))
    .join("\n");
}
