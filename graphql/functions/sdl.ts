import {
  type ASTNode,
  type DefinitionNode,
  type FieldDefinitionNode,
  isTypeDefinitionNode,
  Kind,
  print,
  type TypeDefinitionNode,
  visit,
} from "graphql";
import { parseDocument } from "../document/parse.ts";
import { ApiError } from "../errors.ts";

const MAX_TOKENS = 100_000;
const ROOTS = ["Query", "Mutation"] as const;

export type Root = typeof ROOTS[number];

/** What is wrong with a function's SDL, as a sentence. */
export class SdlError extends Error {}

export interface DeclaredField {
  readonly root: Root;
  readonly node: FieldDefinitionNode;
}

/** What one function's SDL says, before it is held against a schema. */
export interface Declarations {
  readonly fields: readonly DeclaredField[];
  readonly types: readonly TypeDefinitionNode[];
}

/** Throws an `SdlError` for anything but new types, and new fields of Query and Mutation. */
export function readSdl(sdl: string): Declarations {
  const fields: DeclaredField[] = [];
  const types: TypeDefinitionNode[] = [];
  for (const definition of parse(sdl)) {
    const name = "name" in definition ? definition.name?.value : undefined;
    const root = ROOTS.find((root) => root === name);
    if (isTypeDefinitionNode(definition)) {
      if (root) throw new SdlError(`${root} exists already: write "extend type ${root}".`);
      types.push(definition);
    } else if (
      root && definition.kind === Kind.OBJECT_TYPE_EXTENSION &&
      !definition.interfaces?.length && !definition.directives?.length
    ) {
      fields.push(...definition.fields!.map((node) => ({ root, node })));
    } else {
      const start = print(definition).replace(/^""".*?"""\s*/s, "").split(/[{(\n]/)[0]!.trim();
      throw new SdlError(
        `It may only declare types and add fields to Query and Mutation, which "${
          start.slice(0, 100) || "{"
        }" does not do.`,
      );
    }
  }
  if (fields.length > 0) return { fields, types };
  throw new SdlError('It adds no field: write "extend type Query" or "extend type Mutation".');
}

function parse(sdl: string): readonly DefinitionNode[] {
  try {
    return parseDocument(sdl, MAX_TOKENS).definitions;
  } catch (error) {
    if (!(error instanceof ApiError)) throw error;
    const [at] = error.locations ?? [];
    throw new SdlError(`${at ? `Line ${at.line}, column ${at.column}: ` : ""}${error.message}`);
  }
}

export function typeNamesIn(nodes: readonly ASTNode[]): Set<string> {
  const names = new Set<string>();
  for (const node of nodes) visit(node, { NamedType: ({ name }) => void names.add(name.value) });
  return names;
}

/** The types that the declarations use, and do not declare. */
export function foreignTypesOf({ fields, types }: Declarations): Set<string> {
  const used = typeNamesIn([...fields.map(({ node }) => node), ...types]);
  return used.difference(new Set(types.map(({ name }) => name.value)));
}

/** Only these fields, and the types that they need. An interface needs what implements it. */
export function narrowedTo(fields: readonly DeclaredField[], all: Declarations): Declarations {
  const needed = typeNamesIn(fields.map(({ node }) => node));
  const left = new Set(all.types);
  for (const name of needed) {
    for (const type of left) {
      const implementing = "interfaces" in type &&
        type.interfaces?.some((parent) => parent.name.value === name);
      if (type.name.value !== name && !implementing) continue;
      left.delete(type);
      for (const used of typeNamesIn([type])) needed.add(used);
    }
  }
  return { fields, types: all.types.filter((type) => !left.has(type)) };
}
