import { relative, resolve } from "node:path";
import { Option } from "commander";
import type { BinarySource } from "../postgres/local/binaries.ts";
import { isProject, LAYOUT } from "../project/mod.ts";
import { readServerSettings, serve } from "../server/mod.ts";
import { createCommand } from "./command.ts";
import { cannotReset, forgetOtherServers, startLocalDatabase } from "./local_database.ts";
import { warn } from "./output.ts";
import { stopSignal } from "./stop_signal.ts";

const DEMO_QUERY = "{ book(limit: 3) { title author { name } } }";
const ANY_QUERY = "{ __schema { queryType { fields { name } } } }";
const HELLO = "const handler = (data) => ({ hello: data.name })";

interface Flags {
  postgres?: BinarySource;
  reset?: boolean;
  empty?: boolean;
}

export async function run(args: string[]): Promise<number> {
  const flags = createCommand(
    "dev",
    "Serve on a local PostgreSQL, whose data is kept in .howdah/. In a project, migrate, deploy " +
      "and write types at each save. Elsewhere, serve a demo, or the database in DATABASE_URL.",
  )
    .option("--reset", "delete the local database, and start afresh")
    .option("--empty", "outside a project, make a new database without the demo")
    .addOption(
      new Option(
        "--postgres <binaries>",
        "which server to run (default: installed, if there is one)",
      )
        .choices(["installed", "embedded"]),
    )
    .parse(args, { from: "user" })
    .opts<Flags>();
  const signal = stopSignal();
  if (!isProject(".")) return await serveDemo(flags, signal);
  const { serveProject } = await import("./dev_project.ts");
  return await serveProject({ binaries: flags.postgres, reset: flags.reset }, signal);
}

async function serveDemo(flags: Flags, signal: AbortSignal): Promise<number> {
  const { postgres: binaries, reset, empty } = flags;
  const environment = Deno.env.toObject();
  environment.LOG_FORMAT ||= "text";
  if (!environment.BACKUP_CONFIG) environment.BACKUP_DIRECTORY ||= resolve(LAYOUT.backups);
  const settings = readServerSettings(environment);
  if (reset && settings.database !== undefined) throw cannotReset();
  if (settings.stateDatabase === undefined && settings.BACKUP_DATABASE_URL === undefined) {
    forgetOtherServers();
  }

  await using local = settings.database === undefined
    ? await startLocalDatabase({ kind: "demo", binaries, reset, withDemo: !empty }, signal)
    : undefined;
  if (signal.aborted) return 0;
  if (local) Object.assign(environment, { DATABASE_URL: "", DATABASE_URL_FILE: local.urlFile });
  if (empty && local?.isNew === false) {
    warn("The local database exists, and keeps what it has: add --reset for an empty one.");
  }

  const urlFile = local && relative(".", local.urlFile);
  const query = local?.hasDemo ? DEMO_QUERY : ANY_QUERY;
  const guarded = settings.RUNTIME_SECRET !== undefined;
  return await serve(environment, {
    signal,
    onListen: (url) => console.log("%s", welcome(url, query, urlFile, guarded)),
  });
}

function welcome(
  url: string,
  query: string,
  urlFile: string | undefined,
  guarded: boolean,
): string {
  const curl = guarded ? 'curl -H "X-Runtime-Secret: $RUNTIME_SECRET"' : "curl";
  const post = (path: string, body: object): string =>
    `${curl} ${url}${path} -H 'Content-Type: application/json' -d '${JSON.stringify(body)}'`;
  return `
Howdah is running at ${url}. Try, in another terminal:

  # Ask the database
  ${post("/graphql", { query })}

  # Deploy a function and call it
  ${post("/deploy", { id: "hello", code: HELLO })} &&
    ${post("/invoke/hello", { name: "world" })}

  # Take a backup
  ${post("/backups", {})}

${urlFile ? `The database's URL is in ${urlFile}. ` : ""}Ctrl-C stops everything.
For a project of your own, run "howdah init".
`;
}
