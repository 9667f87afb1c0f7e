import type { FunctionSdl } from "../function_contract.ts";
import type { BuiltSchema, Extension } from "../schema/build_schema.ts";
import { extensionOf, invalidSdl } from "./extension.ts";

/**
 * Throws `INVALID_SDL` unless all of the candidate's fields can be served, and all others still can.
 * `build` makes a schema that is served to no one.
 */
export async function checkSdl(
  candidate: FunctionSdl,
  deployed: readonly FunctionSdl[],
  build: (extend: Extension) => Promise<BuiltSchema>,
): Promise<void> {
  const others = deployed.filter(({ id }) => id !== candidate.id);
  const { dropped } = await build(extensionOf([...others, candidate], [candidate.id]));
  if (dropped.length === 0) return;
  const before = new Set((await build(extensionOf(deployed))).dropped.map(subjectOf));
  const broken = dropped.find((warning) => !before.has(subjectOf(warning)));
  if (broken) throw invalidSdl(candidate.id, broken.replace(" is left out.", " would be lost."));
}

function subjectOf(warning: string): string {
  return warning.split(" is left out.")[0]!;
}
