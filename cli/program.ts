import manifest from "../deno.json" with { type: "json" };
import { HowdahError } from "../foundation/error.ts";
import { endWithLauncher } from "./launcher.ts";
import { printError, printHelp } from "./output.ts";

interface Command {
  readonly summary: string;
  /** Called for the chosen command only, so that `backup` does not pay for GraphQL. */
  load(): Promise<{ run(args: string[]): Promise<number> }>;
}

const COMMANDS: Readonly<Record<string, Command>> = {
  init: { summary: "Make a project in a folder", load: () => import("./init.ts") },
  dev: { summary: "Serve the project, or a demo, locally", load: () => import("./dev.ts") },
  migrate: { summary: "Apply the project's migrations", load: () => import("./migrate.ts") },
  types: { summary: "Write the project's schema and types", load: () => import("./types.ts") },
  token: { summary: "Sign a token for trying things", load: () => import("./token.ts") },
  push: { summary: "Migrate and deploy the project", load: () => import("./push.ts") },
  serve: { summary: "Serve the database in DATABASE_URL", load: () => import("./serve.ts") },
  doctor: { summary: "Check what the service will need", load: () => import("./doctor.ts") },
  schema: { summary: "Print the GraphQL schema as SDL", load: () => import("./schema.ts") },
  deploy: { summary: "Deploy a function from a file or folder", load: () => import("./deploy.ts") },
  invoke: { summary: "Call a function", load: () => import("./invoke.ts") },
  logs: { summary: "Print a function's log", load: () => import("./logs.ts") },
  functions: { summary: "List the deployed functions", load: () => import("./functions.ts") },
  secrets: { summary: "Set or list a function's secrets", load: () => import("./secrets.ts") },
  jobs: { summary: "List, add, retry or delete jobs", load: () => import("./jobs.ts") },
  backup: { summary: "Back up databases", load: () => import("./backup.ts") },
  backups: { summary: "List backups", load: () => import("./backups.ts") },
  purge: { summary: "Remove expired backups", load: () => import("./purge.ts") },
  verify: { summary: "Check that a backup is intact", load: () => import("./verify.ts") },
  restore: { summary: "Restore a backup", load: () => import("./restore.ts") },
  diff: { summary: "Compare a backup with the live database", load: () => import("./diff.ts") },
  recover: { summary: "Get lost rows back from a backup", load: () => import("./recover.ts") },
};

const USAGE = `Usage: howdah <command> [options]

GraphQL, serverless functions and backups for PostgreSQL.

Commands:
${
  Object.entries(COMMANDS).map(([name, { summary }]) => `  ${name.padEnd(11)}${summary}`).join("\n")
}

Run "howdah <command> --help" for a command's options, and "howdah --version" for the version.`;

/** Runs the command that `args` names, and returns the exit code. */
export async function runProgram(args: string[]): Promise<number> {
  const [name, ...rest] = args[0] === "help" && args[1] ? [args[1], "--help"] : args;
  if (name === undefined || ["help", "--help", "-h"].includes(name)) {
    printHelp(USAGE);
    return name === undefined ? 1 : 0;
  }
  if (name === "--version" || name === "-V") {
    console.log(manifest.version);
    return 0;
  }
  endWithLauncher();
  try {
    const command = Object.hasOwn(COMMANDS, name) ? COMMANDS[name] : undefined;
    if (command === undefined) {
      const message = `"${name}" is not a command: use one of ${Object.keys(COMMANDS).join(", ")}.`;
      throw new HowdahError("UNKNOWN_COMMAND", message);
    }
    return await (await command.load()).run(rest);
  } catch (error) {
    printError(error);
    return 1;
  }
}
