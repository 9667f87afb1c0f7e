import { relative, resolve } from "node:path";
import { Command, Option } from "commander";
import type { BinarySource } from "../postgres/local/binaries.ts";
import { startDevelopmentDatabase } from "../postgres/local/development.ts";
import { readServerSettings, serve } from "../server/mod.ts";
import { stopSignal } from "./stop_signal.ts";

const DEMO_QUERY = "{ book(limit: 3) { title author { name } } }";
const ANY_QUERY = "{ __schema { queryType { fields { name } } } }";
const HELLO = "const handler = (data) => ({ hello: data.name })";

export async function run(args: string[]): Promise<number> {
  const { postgres: binaries } = new Command("howdah dev")
    .description(
      "Serves a demo database on a local PostgreSQL, whose data is kept in .howdah/. " +
        "With DATABASE_URL set, serves that database instead.",
    )
    .addOption(
      new Option(
        "--postgres <binaries>",
        "which server to run (default: installed, if there is one)",
      )
        .choices(["installed", "embedded"]),
    )
    .parse(args, { from: "user" })
    .opts<{ postgres?: BinarySource }>();

  const signal = stopSignal();
  const home = resolve(".howdah");
  const environment = Deno.env.toObject();
  environment.LOG_FORMAT ||= "text";
  if (!environment.BACKUP_CONFIG) environment.BACKUP_DIRECTORY ||= resolve(home, "backups");
  const settings = readServerSettings(environment);

  // PGHOSTADDR, PGSERVICE and their like describe some other server than the one started here.
  if (settings.stateDatabase === undefined && settings.BACKUP_DATABASE_URL === undefined) {
    for (const name of Object.keys(environment).filter((name) => /^PG[A-Z]/.test(name))) {
      if (!name.startsWith("PGBK_")) Deno.env.delete(name);
    }
  }

  const onDownload = (): void => console.log("Downloading PostgreSQL. This happens once.");
  await using local = settings.database === undefined
    // Ctrl-C reaches initdb too, whose failure is then no news.
    ? await startDevelopmentDatabase(home, { binaries, onDownload }).catch((error) => {
      if (!signal.aborted) throw error;
      return undefined;
    })
    : undefined;
  if (signal.aborted) return 0;
  if (local) Object.assign(environment, { DATABASE_URL: "", DATABASE_URL_FILE: local.urlFile });

  const urlFile = local && relative(".", local.urlFile);
  const guarded = settings.RUNTIME_SECRET !== undefined;
  return await serve(environment, {
    signal,
    onListen: (url) => console.log("%s", welcome(url, urlFile, guarded)),
  });
}

function welcome(url: string, urlFile: string | undefined, guarded: boolean): string {
  const curl = guarded ? 'curl -H "X-Runtime-Secret: $RUNTIME_SECRET"' : "curl";
  const post = (path: string, body: object): string =>
    `${curl} ${url}${path} -H 'Content-Type: application/json' -d '${JSON.stringify(body)}'`;
  return `
Howdah is running at ${url}. Try, in another terminal:

  # Ask the database
  ${post("/graphql", { query: urlFile ? DEMO_QUERY : ANY_QUERY })}

  # Deploy a function and call it
  ${post("/deploy", { id: "hello", code: HELLO })} &&
    ${post("/invoke/hello", { name: "world" })}

  # Take a backup
  ${post("/backups", {})}

${urlFile ? `The database's URL is in ${urlFile}. ` : ""}Ctrl-C stops everything.
`;
}
