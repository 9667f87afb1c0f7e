import { resolve } from "node:path";
import { isDeepStrictEqual } from "node:util";
import { createLogger, type Logger } from "../foundation/log.ts";
import type { Environment } from "../foundation/setting.ts";
import { type ConnectionParameters, formatConnectionUrl } from "../postgres/mod.ts";
import type { CallService } from "../project/deploys/mod.ts";
import type { DevService } from "../project/dev/mod.ts";
import { developmentEnvironment, LAYOUT } from "../project/mod.ts";
import type { DescribeSchema } from "../project/types/mod.ts";
import { isLoopback, readServerSettings, serve, SETTINGS } from "../server/mod.ts";
import { createDevLogger } from "./dev_log.ts";
import { say } from "./output.ts";
import { schemaDescriber } from "./project_schema.ts";
import { callService } from "./service_client.ts";

/** In a shell these may name production, which must not be migrated at each save. */
export const DATABASE_VARIABLE = /^(STATE_|BACKUP_)?DATABASE_(URL(_FILE)?|POOLER)$/;

interface Running {
  readonly url: string;
  /** The variables that are settings of the service. */
  readonly settings: Environment;
  /** Gives the service's exit code. */
  stop(): Promise<number>;
}

/** A project's service, on loopback. It starts again when a setting in .env changes. */
export class ProjectService implements DevService {
  environment: Environment = {};
  #running: Running | undefined;
  #databaseUrl: string | undefined;

  constructor(
    private readonly shell: Environment,
    private readonly database: ConnectionParameters,
    private readonly signal: AbortSignal,
  ) {}

  get url(): string {
    return this.#running!.url;
  }

  readonly call: CallService = (method, path, body) => {
    const environment = { ...this.#running!.settings, HOWDAH_URL: this.url };
    return callService(method, path, body, { environment, signal: this.signal });
  };

  readonly describeSchema: DescribeSchema = (functions) =>
    schemaDescriber(this.database, this.#running!.settings)(functions);

  async configure(warn: (text: string) => void): Promise<boolean> {
    const environment = await developmentEnvironment(".", this.shell);
    const databaseUrl = environment.DATABASE_URL || environment.DATABASE_URL_FILE || "";
    if (databaseUrl !== (this.#databaseUrl ??= databaseUrl)) {
      warn(`DATABASE_URL has changed in ${LAYOUT.env}: start "howdah dev" again to use it.`);
    }
    const settings = this.#settingsOf(environment, warn);
    readServerSettings(settings);
    this.environment = environment;
    const before = this.#running;
    if (isDeepStrictEqual(settings, before?.settings)) return false;
    if (before) say(`A setting has changed in ${LAYOUT.env}: starting the service again.`);
    await before?.stop();
    try {
      this.#running = await this.#start(settings);
    } catch (error) {
      if (before) this.#running = await this.#start(before.settings);
      throw error;
    }
    return true;
  }

  /** Gives the service's exit code. */
  async stop(): Promise<number> {
    return await this.#running?.stop() ?? 0;
  }

  #settingsOf(environment: Environment, warn: (text: string) => void): Environment {
    const settings = Object.fromEntries(
      Object.entries(environment)
        .filter(([name]) => Object.hasOwn(SETTINGS, name.replace(/_FILE$/, ""))),
    );
    if (settings.HOST && !isLoopback(settings.HOST)) {
      warn(`HOST=${settings.HOST} is ignored: dev serves a project on loopback only.`);
      delete settings.HOST;
    }
    settings.HOST ||= "127.0.0.1";
    if (!settings.BACKUP_CONFIG) settings.BACKUP_DIRECTORY ||= resolve(LAYOUT.backups);
    return { ...settings, DATABASE_URL: formatConnectionUrl(this.database), DATABASE_URL_FILE: "" };
  }

  async #start(settings: Environment): Promise<Running> {
    // A port that the system chose stays the same.
    const keepsPort = this.#running && Number(settings.PORT?.trim() || 1) === 0;
    const PORT = keepsPort ? new URL(this.url).port : settings.PORT;
    const stopping = new AbortController();
    const { promise: listening, resolve: onListen } = Promise.withResolvers<string>();
    const ended = serve({ ...settings, PORT }, {
      signal: AbortSignal.any([this.signal, stopping.signal]),
      onListen,
      log: loggerFor(settings),
    });
    const url = await Promise.race([listening, ended.then(() => listening)]);
    return { url, settings, stop: () => (stopping.abort(), ended) };
  }
}

function loggerFor(settings: Environment): Logger {
  const { LOG_LEVEL: level, LOG_FORMAT: format } = readServerSettings(settings);
  return format === "json" ? createLogger({ level, format }) : createDevLogger(level);
}
