import { join } from "node:path";
import { HowdahError } from "../../foundation/error.ts";
import { type Deployable, FunctionSource } from "../function_source.ts";
import { readFunctionFolder, strayEntries } from "./function_folder.ts";
import { type DeployRules, type FunctionEntry, optionFields, readManifest } from "./manifest.ts";
import { readSdl } from "./sdl.ts";

/** A function as the folder wants it. */
export interface LocalFunction {
  readonly id: string;
  /** A deploy without secrets, with `null` for each field that howdah.json leaves out. */
  readonly body: Readonly<Record<string, unknown>>;
  /** The options as the service would keep them. */
  readonly options: object;
  readonly secretNames: readonly string[];
}

/** Builds every function of a project. Throws for the first that the service would refuse. */
export async function buildFunctions(root: string, rules: DeployRules): Promise<LocalFunction[]> {
  const manifest = await readManifest(root, rules);
  const folder = readFunctionFolder(root);
  const [fault] = [...folder.faults.values(), ...strayEntries(manifest, folder)];
  if (fault !== undefined) throw fault;
  await using sources = new AsyncDisposableStack();
  const functions: LocalFunction[] = [];
  for (const [id, path] of folder.paths) {
    const built = await bundle(sources.use(new FunctionSource(join(root, path))));
    functions.push(await describeFunction(root, rules, id, manifest.get(id) ?? {}, built));
  }
  return functions;
}

export function bundle(source: FunctionSource): Promise<Deployable> {
  return source.build({ checkSyntax: true }).catch((error) => {
    throw about(`Cannot build ${source.name}`, error);
  });
}

export async function describeFunction(
  root: string,
  rules: DeployRules,
  id: string,
  entry: FunctionEntry,
  { code, sourceMap, sources }: Deployable,
): Promise<LocalFunction> {
  const body = {
    ...Object.fromEntries(optionFields(rules).map((name) => [name, entry[name] ?? null])),
    graphql: await readSdl(root, id, entry),
    id,
    code,
    sourceMap: sourceMap ?? null,
    sources: sources ?? null,
  };
  const request = new Request("http://localhost/", { method: "POST", body: JSON.stringify(body) });
  const { options } = await rules.read(request).catch((error) => {
    throw about(`Cannot deploy ${id}`, error);
  });
  return { id, body, options, secretNames: [...new Set(entry.secrets)] };
}

/** The same error, with what it is about in front. */
export function about(subject: string, error: unknown): unknown {
  if (!(error instanceof HowdahError)) return error;
  const { code, message, status } = error;
  return new HowdahError(code, `${subject}: ${message.replace(/(?<![.?])$/, ".")}`, { status });
}
