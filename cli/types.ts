import { Option } from "commander";
import { HowdahError } from "../foundation/error.ts";
import { readManifest, writeManifestSchema } from "../project/deploys/mod.ts";
import { migrate, outstanding, readMigrations, readStatus } from "../project/migrations/mod.ts";
import { developmentEnvironment, LAYOUT, requireProject } from "../project/mod.ts";
import { breakingChanges, generate, writeGenerated } from "../project/types/mod.ts";
import { createCommand } from "./command.ts";
import { DEPLOY_RULES } from "./deploy_rules.ts";
import { say, warn } from "./output.ts";
import { openProjectDatabase, type ProjectDatabase } from "./project_database.ts";
import { schemaDescriber } from "./project_schema.ts";

export async function run(args: string[]): Promise<number> {
  const { check, against } = createCommand(
    "types",
    `Write ${LAYOUT.schema}, and the functions' types in ${LAYOUT.types}. The database is the ` +
      'one in DATABASE_URL, or else the local one of "howdah dev", which is migrated first.',
  )
    .option("--check", "write nothing, and fail on a change that breaks the committed schema")
    .addOption(
      new Option("--against <revision>", "check against this commit or branch (default: HEAD)")
        .implies({ check: true }),
    )
    .parse(args, { from: "user" }).opts<{ check?: boolean; against?: string }>();
  requireProject(Deno.cwd());
  const manifest = await readManifest(".", DEPLOY_RULES);
  const environment = await developmentEnvironment(".", Deno.env.toObject());
  await using database = await openProjectDatabase({ create: true });
  await catchUp(database);
  const { target, isLocal } = database;
  const settings = isLocal ? { ...environment, STATE_DATABASE_URL: "" } : environment;
  const generated = await generate(
    ".",
    manifest,
    target,
    schemaDescriber(target.database, settings),
  );
  if (check) {
    await checkSchema(generated.schema, against);
    return 0;
  }
  await writeManifestSchema(".", DEPLOY_RULES);
  const written = await writeGenerated(".", generated);
  say(written.length > 0 ? `Wrote ${written.join(" and ")}` : "The types are up to date.");
  return 0;
}

/** A database that is not the local one is only read. */
async function catchUp({ target, isLocal }: ProjectDatabase): Promise<void> {
  const files = await readMigrations(".");
  if (files.length === 0) return;
  if (isLocal) return void await migrate(target, files);
  const [due] = outstanding(await readStatus(target, files));
  if (due) warn(`${due.migration!.path} has not been applied, so the types do not show it.`);
}

async function checkSchema(sdl: string, revision: string | undefined): Promise<void> {
  const { against, changes } = await breakingChanges(".", sdl, revision);
  if (changes.length === 0) return say(`Nothing breaks ${against}.`);
  for (const change of changes) say(change);
  const count = changes.length === 1 ? "1 change breaks" : `${changes.length} changes break`;
  throw new HowdahError(
    "BREAKING_CHANGE",
    `${count} ${against}. If that is meant, run "howdah types" and commit the result.`,
  );
}
