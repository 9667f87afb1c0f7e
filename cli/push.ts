import { invalidSetting } from "../foundation/setting.ts";
import { buildFunctions, type CallService, previewPush, push } from "../project/deploys/mod.ts";
import { type Migration, readMigrations, type Target } from "../project/migrations/mod.ts";
import { kindOf, LAYOUT, requireProject } from "../project/mod.ts";
import { compareServedSchema } from "../project/types/mod.ts";
import { clientCommand, runClient } from "./client_command.ts";
import { DEPLOY_RULES } from "./deploy_rules.ts";
import { REPORTER, say } from "./output.ts";
import { namedTarget } from "./project_database.ts";
import { callService } from "./service_client.ts";

export function run(args: string[]): Promise<number> {
  const command = clientCommand(
    "push",
    "Build the project's functions, migrate the database in DATABASE_URL, and deploy. " +
      "Settings and the values of secrets come from the environment, never from .env.",
  )
    .option("--dry-run", "print what would be done, and change nothing")
    .option("--prune", "delete the deployed functions that the folder does not have")
    .action(async ({ dryRun = false, prune = false }: { dryRun?: boolean; prune?: boolean }) => {
      requireProject(Deno.cwd());
      const environment = Deno.env.toObject();
      const call: CallService = (method, path, body) =>
        callService(method, path, body, { environment });
      const functions = await buildFunctions(".", DEPLOY_RULES);
      const migrations = await migrationsToPush();
      const given = { functions, migrations, call, environment, prune, reporter: REPORTER };
      if (dryRun) {
        const changes = await previewPush(given);
        return say(changes ? "This was a dry run: nothing has changed." : "Nothing would change.");
      }
      const changed = await push(given);
      await compareServedSchema(".", call, REPORTER);
      say(changed ? "The project is up to date." : "Nothing has changed.");
    });
  return runClient(command, args);
}

async function migrationsToPush(): Promise<{ files: Migration[]; target: Target } | undefined> {
  if (kindOf(LAYOUT.migrations) === undefined) return undefined;
  const files = await readMigrations(".");
  const target = namedTarget(Deno.env.toObject());
  if (target !== undefined) return { files, target };
  throw invalidSetting("DATABASE_URL must name the database to migrate: push does not read .env.");
}
