import { HowdahError } from "../../foundation/error.ts";
import { type Environment, readSettings, secret } from "../../foundation/setting.ts";
import {
  type ConnectionParameters,
  isConnectionString,
  parseConnectionString,
  withDefaults,
} from "../../postgres/mod.ts";
import type { ConfigFile } from "./config_file.ts";
import { KEY_NAMES, KEYS, type Options } from "./keys.ts";

/** The options in force: a flag wins over a section, the global section and the default. */
export interface Configuration {
  readonly options: Options;
  /** The server, and the database to connect to first. */
  readonly server: ConnectionParameters;
  /** The databases that have a section. */
  readonly sections: readonly string[];
  optionsFor(database: string): Options;
  /** How to connect to `database` in order to dump it. */
  connectionFor(database: string): ConnectionParameters;
}

export interface ConfigurationSources {
  readonly file: ConfigFile;
  readonly flags: Partial<Options>;
  readonly environment: Environment;
  /** Replaces the built-in defaults. */
  readonly defaults?: Partial<Options>;
  /** Replaces whatever the other sources say about the server. */
  readonly server?: ConnectionParameters;
  /** The server will be written to, so the sources must not disagree on which it is. */
  readonly restoring?: boolean;
}

export function configure(sources: ConfigurationSources): Configuration {
  const { file, flags, environment } = sources;
  const builtIn = Object.fromEntries(KEY_NAMES.map((name) => [name, KEYS[name].fallback]));
  const given = { ...builtIn as unknown as Options, ...sources.defaults, ...file.global, ...flags };
  const options = {
    ...given,
    cipher_pass: given.cipher_pass ?? passphrase(given, environment),
    second_readings: Object.fromEntries(
      Object.entries(file.secondReadings).filter(([name]) => !(name in flags)),
    ),
  };
  for (const name of options.include_dbs) refuseConnectionString("A database's name", name);
  refuseConnectionString("The host", options.host ?? "");
  if (sources.restoring) refuseContestedServer(sources);
  const named = sources.server ?? serverOf(file.global, flags, environment);
  // Spelled out, so that pg_dump cannot settle on another server than our own connection does.
  const { host = "", port = "" } = withDefaults(named, environment);
  const server: ConnectionParameters = { ...named, host, port };
  return {
    options,
    server,
    sections: [...file.sections.keys()],
    optionsFor: (database) => ({ ...options, ...file.sections.get(database), ...flags }),
    connectionFor(database): ConnectionParameters {
      const user = flags.user ? undefined : file.sections.get(database)?.user;
      return { ...asUser(server, user), dbname: database };
    },
  };
}

export function invalidOption(message: string): HowdahError {
  return new HowdahError("INVALID_OPTION", message);
}

/** pg_dump takes a URL for a name. We would go to another server, and put its password in the log. */
export function refuseConnectionString(what: string, text: string): void {
  if (!/^postgres(ql)?:\/\/|(^|\s)password\s*=/.test(text)) return;
  throw invalidOption(`${what} cannot be a connection string: give that with -d or DATABASE_URL.`);
}

/** `host:port`. */
export function addressOf({ host, hostaddr, port }: ConnectionParameters): string {
  return `${hostaddr ?? host}:${port}`;
}

/**
 * A configuration file names the server that is backed up, and it wins over the environment. That
 * must not settle where a restore goes, so this throws if the two differ and no flag decides.
 */
function refuseContestedServer({ file, flags, environment }: ConfigurationSources): void {
  const resolved = (options: Partial<Options>): ConnectionParameters =>
    withDefaults(serverOf(options, flags, environment), environment);
  const [chosen, other] = [resolved(file.global), resolved({})];
  const byUrl = !namesServer(parametersOf(flags), environment) &&
    (environment.DATABASE_URL || environment.DATABASE_URL_FILE);
  const contested = (keyword: string): boolean =>
    chosen[keyword] !== other[keyword] &&
    Boolean(byUrl || environment.PGSERVICE || environment[`PG${keyword.toUpperCase()}`]);
  if (!contested("host") && !contested("port")) return;
  throw invalidOption(
    `The configuration file names the server ${addressOf(chosen)}, and the environment ` +
      `${addressOf(other)}: choose with -h and -p, or remove one of them.`,
  );
}

/** Whether a flag or the environment says which server is meant. */
export function choosesServer(flags: Partial<Options>, environment: Environment): boolean {
  return namesServer(parametersOf(flags), environment) ||
    Boolean(environment.DATABASE_URL || environment.DATABASE_URL_FILE);
}

function namesServer(given: ConnectionParameters, environment: Environment): boolean {
  return ["host", "hostaddr", "port", "service"]
    .some((keyword) => given[keyword] || environment[`PG${keyword.toUpperCase()}`]);
}

function passphrase(options: Options, environment: Environment): string | undefined {
  if (options.encrypt && options.cipher_public_key) return undefined;
  return readSettings({ PGBK_CIPHER_PASS: secret() }, environment).PGBK_CIPHER_PASS;
}

function serverOf(
  file: Partial<Options>,
  flags: Partial<Options>,
  environment: Environment,
): ConnectionParameters {
  const inFile = parametersOf("dbname" in flags ? { ...file, dbname: undefined } : file);
  const given = { ...inFile, ...parametersOf(flags) };
  const dbname = environment.PGDATABASE || "postgres";
  // DATABASE_URL is one whole: its password must not travel to a server that was named elsewhere.
  const url = namesServer(given, environment)
    ? undefined
    : readSettings({ DATABASE_URL: secret() }, environment).DATABASE_URL;
  if (url === undefined) return given.service ? given : { dbname, ...given };
  const fromUrl = asUser(parseConnectionString(url), given.user ?? environment.PGUSER);
  return { dbname, ...fromUrl, ...environment.PGDATABASE ? { dbname } : {}, ...given };
}

/** As in libpq, what a connection string says wins over the separate options. */
function parametersOf({ host, port, user, dbname }: Partial<Options>): ConnectionParameters {
  const inString = dbname && isConnectionString(dbname)
    ? parseConnectionString(dbname)
    : { dbname };
  const all = Object.entries({ host, port: port ? String(port) : undefined, user, ...inString });
  return Object.fromEntries(all.filter((entry): entry is [string, string] => Boolean(entry[1])));
}

/** One role's password is not tried for another, whose own is then found in .pgpass. */
function asUser(server: ConnectionParameters, user: string | undefined): ConnectionParameters {
  if (!user || user === server.user) return server;
  const { password: _, ...anonymous } = server;
  return { ...server.user === undefined ? server : anonymous, user };
}
