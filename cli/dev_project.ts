import { relative } from "node:path";
import type { DevelopmentOptions } from "../postgres/local/development.ts";
import { writeManifestSchema } from "../project/deploys/mod.ts";
import { followProject } from "../project/dev/mod.ts";
import { developmentEnvironment, LAYOUT } from "../project/mod.ts";
import { createEnvFile } from "../project/starter/mod.ts";
import { DEPLOY_RULES } from "./deploy_rules.ts";
import { DATABASE_VARIABLE, ProjectService } from "./dev_service.ts";
import { cannotReset, forgetOtherServers, startLocalDatabase } from "./local_database.ts";
import { paint, printError, REPORTER, say, warn } from "./output.ts";
import { namedTarget } from "./project_database.ts";

/** `dev` in a folder that has a howdah.json. */
export async function serveProject(
  { binaries, reset }: Pick<DevelopmentOptions, "binaries" | "reset">,
  signal: AbortSignal,
): Promise<number> {
  const given = Deno.env.toObject();
  const shell = Object.fromEntries(
    Object.entries(given).filter(([name]) => !DATABASE_VARIABLE.test(name)),
  );
  if (await createEnvFile(".")) say(`Created ${LAYOUT.env} from ${LAYOUT.envExample}`);
  const named = namedTarget(await developmentEnvironment(".", shell));
  if (given.DATABASE_URL || given.DATABASE_URL_FILE) {
    warn(
      `The shell's DATABASE_URL is ignored: in a project, dev takes one only from ${LAYOUT.env}.`,
    );
  }
  if (named && reset) throw cannotReset();
  if (!named) forgetOtherServers();
  await writeManifestSchema(".", DEPLOY_RULES);
  await using local = named
    ? undefined
    : await startLocalDatabase({ kind: "project", binaries, reset }, signal);
  if (signal.aborted) return 0;

  const database = named?.database ?? local!.parameters;
  const service = new ProjectService(shell, database, signal);
  await followProject({
    root: await Deno.realPath("."),
    rules: DEPLOY_RULES,
    database,
    service,
    reporter: { ...REPORTER, error: printError },
    signal,
    onReady: () => console.log("%s", welcome(service, local && relative(".", local.urlFile))),
  });
  return await service.stop();
}

function welcome({ url, environment }: ProjectService, urlFile: string | undefined): string {
  const isGuarded = environment.RUNTIME_SECRET || environment.RUNTIME_SECRET_FILE;
  return `
Howdah is running at ${paint("cyan", url)}, and follows each save.

  Console   ${url}/${isGuarded ? `, which asks for the RUNTIME_SECRET in ${LAYOUT.env}` : ""}
  GraphQL   ${url}/graphql
  Database  ${urlFile ? `its URL is in ${urlFile}` : `the DATABASE_URL in ${LAYOUT.env}`}

Ctrl-C stops everything.
`;
}
