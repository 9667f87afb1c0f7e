import { resolve } from "node:path";
import type { Options } from "../backup/mod.ts";
import type { Logger } from "../foundation/log.ts";
import type { Environment } from "../foundation/setting.ts";
import { formatConnectionUrl } from "../postgres/mod.ts";
import { developmentEnvironment, LAYOUT } from "../project/mod.ts";
import { openProjectDatabase } from "./project_database.ts";

/**
 * Points a backup command at the database and the backups of a project's `dev`. `held` stops a
 * server that had to be started.
 */
export async function projectSources(
  needsServer: boolean,
  held: AsyncDisposableStack,
  log: Logger,
): Promise<{ defaults: Partial<Options>; environment?: Environment }> {
  const { BACKUP_DIRECTORY } = await developmentEnvironment(".", {});
  const defaults = { backup_directory: resolve(BACKUP_DIRECTORY || LAYOUT.backups) };
  if (!needsServer) return { defaults };
  const { target } = held.use(await openProjectDatabase());
  log.info("No server is named, so this is the project's development database");
  const DATABASE_URL = formatConnectionUrl(target.database);
  return { defaults, environment: { ...Deno.env.toObject(), DATABASE_URL } };
}
