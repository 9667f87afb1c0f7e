import { messageOf } from "../../foundation/error.ts";
import type { Logger } from "../../foundation/log.ts";
import { invalidSetting, type Settings } from "../../foundation/setting.ts";
import {
  type ConnectionParameters,
  parseConnectionString,
  withDefaults,
} from "../../postgres/mod.ts";
import { NO_CONFIG, readConfig } from "../options/config_file.ts";
import { type Configuration, configure } from "../options/configuration.ts";
import { preflight } from "../run/preflight.ts";
import type { BACKUP_SETTINGS } from "./settings.ts";

/** Keys with which `backup` does something other than back up. */
const COMMAND_ONLY = ["dry_run", "decrypt", "download", "list_remote"] as const;

export interface ServiceConfiguration {
  /** The database that the service serves. */
  readonly database: string;
  /** `databases` replaces the default selection. */
  select(databases?: readonly string[]): Configuration;
}

export type ServiceSettings = Settings<typeof BACKUP_SETTINGS> & {
  readonly DATABASE_POOLER?: boolean;
};

/**
 * Reads BACKUP_CONFIG once, so that a bad file stops the start and not the night's backup. Where
 * there is no server to back up, it returns the sentence that says why.
 */
export async function readServiceConfiguration(
  settings: ServiceSettings,
  database: ConnectionParameters | undefined,
  stateServer: ConnectionParameters | undefined,
  log: Logger,
): Promise<ServiceConfiguration | string> {
  const direct = directServer(settings);
  const server = direct ?? database;
  if (server === undefined) return "Backups need DATABASE_URL.";
  // pg_dump empties search_path for its session, which a pooler then hands to other clients.
  if (settings.DATABASE_POOLER && !direct) {
    return "Backups need BACKUP_DATABASE_URL, because pg_dump must not go through a pooler.";
  }
  const file = settings.BACKUP_CONFIG ? await readConfig(settings.BACKUP_CONFIG, log) : NO_CONFIG;
  const misplaced = COMMAND_ONLY.find((key) => file.global[key] && file.global[key] !== "none");
  if (misplaced) {
    throw invalidSetting(`BACKUP_CONFIG sets ${misplaced}, which only the command can.`);
  }
  const own = placeOf(server);
  const state = stateServer === database ? undefined : stateServer && placeOf(stateServer);
  const include_dbs = [own.database, ...state?.address === own.address ? [state.database] : []];
  const select = (databases?: readonly string[]): Configuration =>
    configure({
      file,
      flags: {
        ...settings.BACKUP_DIRECTORY ? { backup_directory: settings.BACKUP_DIRECTORY } : {},
        ...databases ? { include_dbs: databases } : {},
      },
      environment: Deno.env.toObject(),
      defaults: { checksum_algorithm: "sha256", include_dbs },
      server,
    });
  await preflight(select().options);
  return { database: own.database, select };
}

function directServer(
  { BACKUP_DATABASE_URL: url }: ServiceSettings,
): ConnectionParameters | undefined {
  try {
    return url === undefined ? undefined : parseConnectionString(url.trim());
  } catch (error) {
    throw invalidSetting(messageOf(error).replace("The connection string", "BACKUP_DATABASE_URL"));
  }
}

function placeOf(parameters: ConnectionParameters): { address: string; database: string } {
  const { host, port, dbname, user = Deno.env.get("USER") } = withDefaults(parameters);
  const machine = /^(localhost|127\.0\.0\.1|::1|\/.*)$/.test(host ?? "") ? "here" : host;
  return { address: `${machine}:${port}`, database: dbname ?? user ?? "postgres" };
}
