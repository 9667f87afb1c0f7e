import { join } from "node:path";
import { HowdahError } from "../foundation/error.ts";
import { kindOf } from "./files.ts";

/** A project's files, by their path from its folder. */
export const LAYOUT = {
  manifest: "howdah.json",
  migrations: "migrations",
  seed: "seed.sql",
  functions: "functions",
  env: ".env",
  envExample: ".env.example",
  schema: "schema.graphql",
  types: "functions/_generated.ts",
  /** What `dev` keeps, and git ignores. */
  home: ".howdah",
  backups: ".howdah/backups",
  manifestSchema: ".howdah/howdah.schema.json",
} as const;

export function isProject(root: string): boolean {
  return kindOf(join(root, LAYOUT.manifest)) !== undefined;
}

export function requireProject(root: string): void {
  if (isProject(root)) return;
  throw new HowdahError(
    "NO_PROJECT",
    `There is no ${LAYOUT.manifest} in ${root}: run this in a project's folder, ` +
      'or make one with "howdah init".',
  );
}
