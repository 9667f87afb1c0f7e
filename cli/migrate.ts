import { Argument } from "commander";
import {
  createMigration,
  migrate,
  type Migration,
  type MigrationStatus,
  outstanding,
  readMigrations,
  readStatus,
  resolve,
  type Target,
} from "../project/migrations/mod.ts";
import { kindOf, LAYOUT, requireProject } from "../project/mod.ts";
import { createCommand } from "./command.ts";
import { printTable, say } from "./output.ts";
import { openProjectDatabase } from "./project_database.ts";

export async function run(args: string[]): Promise<number> {
  const command = createCommand(
    "migrate",
    "Apply the files of migrations/ that have not been applied, in order. The database is the " +
      'one in DATABASE_URL, or else the local one of "howdah dev".',
  ).action(() => withMigrations(applyAll));
  command.command("status").description("list the migrations, and which are applied")
    .option("--json", "print them as JSON")
    .action(({ json }: { json?: boolean }) =>
      withMigrations(async (target, files) => show(await readStatus(target, files), json), json)
    );
  command.command("new").description("make an empty migration with the next number")
    .argument("<name...>", "what it does, such as add_orders")
    .action(async (words: string[]) => {
      if (!hasFolder()) requireProject(Deno.cwd());
      say(`Created ${await createMigration(".", words.join(" "))}`);
    });
  command.command("resolve")
    .description("say what became of a statement that was cut off outside a transaction")
    .addArgument(
      new Argument("<outcome>", "done to go on after it, or retry to run it again")
        .choices(["done", "retry"]),
    )
    .action((outcome: string) =>
      withMigrations(async (target, files) => {
        await resolve(target, files, outcome === "done");
        say('Run "howdah migrate" or "howdah push" to finish the file.');
      })
    );
  await command.parseAsync(args, { from: "user" });
  return 0;
}

function hasFolder(): boolean {
  return kindOf(LAYOUT.migrations) !== undefined;
}

async function withMigrations(
  work: (target: Target, files: Migration[]) => Promise<void>,
  isQuiet = false,
): Promise<void> {
  if (!hasFolder()) {
    requireProject(Deno.cwd());
    return say(isQuiet ? '{"migrations":[]}' : `The project has no ${LAYOUT.migrations}/ folder.`);
  }
  const files = await readMigrations(".");
  await using database = await openProjectDatabase();
  if (database.isLocal && !isQuiet) say("DATABASE_URL is not set, so this is the local database.");
  await work(database.target, files);
}

async function applyAll(target: Target, files: Migration[]): Promise<void> {
  if (await migrate(target, files) === 0) say("The database is up to date.");
  if (files.at(-1)?.steps.length !== 0) return;
  for (const { state, migration } of await readStatus(target, files)) {
    if (state === "empty") say(`Left ${migration!.path} for later, since it has no statement yet`);
  }
}

/** Throws after printing if the folder and the database disagree. */
function show(statuses: MigrationStatus[], json = false): void {
  const migrations = statuses.map(({ name, state, entry }) => {
    const appliedAt = entry?.checksum ? entry.appliedAt.toISOString() : null;
    return { name, state, appliedAt };
  });
  if (json) say(JSON.stringify({ migrations }));
  else {
    const rows = migrations.map(({ name, state, appliedAt }) => [name, state, appliedAt ?? "-"]);
    printTable([["MIGRATION", "STATE", "SINCE"], ...rows]);
  }
  outstanding(statuses);
}
