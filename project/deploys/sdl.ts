import { GraphQLError, Kind, parse, visit } from "graphql";
import { HowdahError } from "../../foundation/error.ts";
import { readProjectFile } from "../files.ts";
import { type FunctionEntry, manifestError } from "./manifest.ts";
import type { Names } from "./order.ts";

/** The file that an entry's `graphql` names, unless it is SDL itself. */
export function sdlFileOf({ graphql }: FunctionEntry): string | undefined {
  return graphql && /^[^{}\n]+\.(graphqls?|gql)$/i.test(graphql) ? graphql : undefined;
}

/** A function's SDL. Throws for a syntax error, with its place. */
export async function readSdl(
  root: string,
  id: string,
  entry: FunctionEntry,
): Promise<string | null> {
  const file = sdlFileOf(entry);
  const sdl = file === undefined ? entry.graphql : await readProjectFile(root, file);
  if (sdl === undefined || sdl === null) return null;
  try {
    parse(sdl);
    return sdl;
  } catch (error) {
    if (!(error instanceof GraphQLError)) throw error;
    if (file === undefined) throw manifestError(["functions", id, "graphql"], error.message);
    const { line = 1, column = 1 } = error.locations?.[0] ?? {};
    throw new HowdahError("INVALID_SDL", `${file}:${line}:${column}: ${error.message}`);
  }
}

export function namesOf(sdl: unknown): Names {
  const uses = new Set<string>();
  if (typeof sdl === "string") {
    visit(parse(sdl), { NamedType: ({ name }) => void uses.add(name.value) });
  }
  return { takes: namesTakenBy(sdl), uses: [...uses] };
}

/** The names that SDL takes: `Mutation.checkout` for a root field, and `Receipt` for a type. */
export function namesTakenBy(sdl: unknown): string[] {
  if (typeof sdl !== "string") return [];
  return parse(sdl).definitions.flatMap((definition) => {
    const name = "name" in definition ? definition.name?.value : undefined;
    const isObject = definition.kind === Kind.OBJECT_TYPE_EXTENSION ||
      definition.kind === Kind.OBJECT_TYPE_DEFINITION;
    if (!isObject || (name !== "Query" && name !== "Mutation")) return name ?? [];
    return (definition.fields ?? []).map((field) => `${name}.${field.name.value}`);
  });
}
