import { existsSync } from "node:fs";
import { join } from "node:path";
import { HowdahError, messageOf } from "../foundation/error.ts";
import type { Environment } from "../foundation/setting.ts";
import type { ConnectionParameters } from "./connection_string.ts";

const VARIABLES = {
  host: "PGHOST",
  hostaddr: "PGHOSTADDR",
  port: "PGPORT",
  dbname: "PGDATABASE",
  user: "PGUSER",
  password: "PGPASSWORD",
  passfile: "PGPASSFILE",
  options: "PGOPTIONS",
  application_name: "PGAPPNAME",
  connect_timeout: "PGCONNECT_TIMEOUT",
  channel_binding: "PGCHANNELBINDING",
  require_auth: "PGREQUIREAUTH",
  target_session_attrs: "PGTARGETSESSIONATTRS",
  gssencmode: "PGGSSENCMODE",
  sslmode: "PGSSLMODE",
  sslnegotiation: "PGSSLNEGOTIATION",
  sslrootcert: "PGSSLROOTCERT",
  sslcert: "PGSSLCERT",
  sslkey: "PGSSLKEY",
  sslcrl: "PGSSLCRL",
};
const HOME_FILES = {
  sslrootcert: "root.crt",
  sslcert: "postgresql.crt",
  sslkey: "postgresql.key",
  sslcrl: "root.crl",
};
/** Where builds of libpq look for the server's socket: Debian and Red Hat, then all others. */
const SOCKET_DIRECTORIES = ["/var/run/postgresql", "/tmp"];

/** Fills in what `given` leaves out as libpq does: service file, `PG*` variables, then defaults. */
export function withDefaults(
  given: ConnectionParameters,
  environment: Environment = Deno.env.toObject(),
): ConnectionParameters {
  const home = environment.HOME ?? "/";
  const service = given.service ?? environment.PGSERVICE;
  const serviceFile = environment.PGSERVICEFILE ?? join(home, ".pg_service.conf");
  const parameters: Record<string, string> = Object.fromEntries([
    ...Object.entries(HOME_FILES)
      .map(([keyword, name]) => [keyword, join(home, ".postgresql", name)] as const)
      .filter(([, path]) => existsSync(path)),
    ...Object.entries(VARIABLES).map(([keyword, name]) => [keyword, environment[name]]),
    ...service ? readService(serviceFile, service) : [],
    ...Object.entries(given),
  ].filter(([, value]) => value));
  parameters.port ??= "5432";
  parameters.host ??= parameters.hostaddr ??
    SOCKET_DIRECTORIES.find((path) => existsSync(`${path}/.s.PGSQL.${parameters.port}`)) ??
    "localhost";
  return parameters;
}

function readService(path: string, name: string): [string, string][] {
  let lines: string[];
  try {
    lines = existsSync(path) ? Deno.readTextFileSync(path).split("\n") : [];
  } catch (error) {
    const message = `The connection service file cannot be read: ${messageOf(error)}.`;
    throw new HowdahError("INVALID_CONNECTION_STRING", message);
  }
  const start = lines.findIndex((line) => line.trim() === `[${name}]`);
  if (start === -1) {
    const message = `The connection service "${name}" is not defined in ${path}.`;
    throw new HowdahError("INVALID_CONNECTION_STRING", message);
  }
  const pairs: [string, string][] = [];
  for (const line of lines.slice(start + 1).map((text) => text.trim())) {
    if (line.startsWith("[")) break;
    const [, keyword, value = ""] = /^(\w+)=(.*)$/.exec(line) ?? [];
    if (keyword !== undefined) pairs.push([keyword, value]);
  }
  return pairs;
}
