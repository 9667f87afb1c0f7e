import { join } from "node:path";
import { buildSchema, lexicographicSortSchema, printSchema } from "graphql";
import { HowdahError } from "../../foundation/error.ts";
import { readFunctionFolder } from "../deploys/function_folder.ts";
import type { Manifest } from "../deploys/manifest.ts";
import { readSdl } from "../deploys/sdl.ts";
import { kindOf, readProjectFile, writeIfChanged } from "../files.ts";
import { LAYOUT } from "../layout.ts";
import { type Target, withSession } from "../migrations/session.ts";
import { GENERATED, type TypedFunction, typesModule } from "./module.ts";
import { readTables } from "./tables.ts";

/** Gives the SDL that the service would serve with these functions. */
export type DescribeSchema = (functions: { id: string; sdl: string }[]) => Promise<string>;

/** The texts of the generated files. */
export interface Generated {
  readonly schema: string;
  readonly types: string;
}

/** The same database and folder give the same texts, in whatever order their parts were made. */
export async function generate(
  root: string,
  manifest: Manifest,
  target: Target,
  describe: DescribeSchema,
): Promise<Generated> {
  const functions: TypedFunction[] = [];
  for (const id of readFunctionFolder(root).paths.keys()) {
    const entry = manifest.get(id) ?? {};
    functions.push({ id, entry, sdl: await readSdl(root, id, entry) });
  }
  const sdl = await describe(functions.flatMap(({ id, sdl }) => sdl === null ? [] : { id, sdl }));
  const sorted = printSchema(lexicographicSortSchema(buildSchema(sdl, { assumeValid: true })));
  return {
    schema: `# ${GENERATED}\n\n${sorted}\n`,
    types: typesModule(functions, sdl, await withSession(target, readTables)),
  };
}

/** Returns the paths of those that had to change. Replaces no file that a person wrote. */
export async function writeGenerated(root: string, generated: Generated): Promise<string[]> {
  const written: string[] = [];
  for (const kind of ["types", "schema"] as const) {
    const path = LAYOUT[kind];
    const old = kindOf(join(root, path)) ? await readProjectFile(root, path) : "";
    // `howdah schema > schema.graphql` has no mark.
    const isOurs = old.includes(GENERATED) || kind === "schema" && /^type Query \{/m.test(old);
    if (old.trim() !== "" && !isOurs) {
      const message = `${path} is where Howdah writes its own file: give yours another name.`;
      throw new HowdahError("FILE_EXISTS", message);
    }
    if (await writeIfChanged(root, path, generated[kind])) written.push(path);
  }
  return written;
}
