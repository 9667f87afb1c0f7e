import postgres, { type Sql } from "postgres";
import { HowdahError, messageOf } from "../foundation/error.ts";
import { type ConnectionParameters, isPortList } from "./connection_string.ts";
import { withDefaults } from "./defaults.ts";
import { SilenceWatch } from "./silence/watch.ts";
import type { RefusesMessage } from "./silence/watched_socket.ts";
import { tlsOption } from "./tls.ts";

type DriverOptions = postgres.Options<Record<string, postgres.PostgresType>>;

export interface ConnectOptions extends DriverOptions {
  /** The second by which silence is measured. Tests shorten it. */
  silenceTickMs?: number;
  refusesMessage?: RefusesMessage;
}

/** For a connection that asks one quick question, and gives up soon. */
export const BRIEF_USE: DriverOptions = {
  max: 1,
  prepare: false,
  fetch_types: false,
  connect_timeout: 5,
  // It counts the login too, and must not hide that none was possible.
  query_timeout: 8,
  cancel_timeout: 1,
};

/**
 * A pool that connects on first use. `PG*` variables, sockets, `.pgpass` and `sslmode` act as in
 * libpq. `options` win over `given`. Throws `INVALID_CONNECTION_STRING` for a value it cannot use.
 * A connection that goes silent is closed, and its statements fail as if the server had closed it.
 */
export function connect(given: ConnectionParameters, options: ConnectOptions = {}): Sql {
  const parameters = withDefaults(given);
  const { host = "", hostaddr, port = "", connect_timeout = "10" } = parameters;
  if (!isPortList(port)) throw unusable("the port is not a number from 1 to 65535");
  if (!/^\d+$/.test(connect_timeout)) throw unusable("connect_timeout is not a number of seconds");
  const hosts = (hostaddr ?? host).split(",").map((name) => name || "localhost");
  const ports = port.split(",").map((number) => Number(number || 5432));
  if (ports.length > 1 && ports.length !== hosts.length) {
    throw unusable(`${ports.length} ports do not match ${hosts.length} hosts`);
  }
  // Postgres.js would try a socket that comes first and nothing else, and any other never.
  if (hosts.length > 1 && hosts.some((name) => name.startsWith("/"))) {
    throw unusable("a socket's folder cannot be one of several hosts");
  }
  const { silenceTickMs: tickMs = 1000, refusesMessage, ...overrides } = options;
  const settings: DriverOptions = {
    host: hosts,
    port: ports,
    user: parameters.user,
    password: parameters.password,
    database: parameters.dbname,
    ssl: tlsOption(parameters),
    sslnegotiation: parameters.sslnegotiation === "direct" ? "direct" : undefined,
    channel_binding: parameters.channel_binding as ConnectOptions["channel_binding"],
    require_auth: parameters.require_auth,
    target_session_attrs: parameters.target_session_attrs?.replace(
      /^any$/,
      "",
    ) as ConnectOptions["target_session_attrs"],
    connect_timeout: Number(connect_timeout),
    // Postgres.js would wait up to 20 seconds before it notices that the server is back.
    backoff: (attempt) => Math.min(attempt * 0.05, 0.5) * (0.5 + Math.random() / 2),
    onnotice: () => {},
    ...overrides,
    connection: {
      application_name: parameters.application_name ?? "howdah",
      ...parameters.options === undefined ? {} : { options: parameters.options },
      ...options.connection,
    },
  };
  const severalHosts = hosts.length > 1;
  const inspect = (host: string, port: number): Sql => {
    const target = severalHosts ? { host: [host], port: [port] } : {};
    const unhooked = { onclose: undefined, transform: undefined, types: undefined };
    const sql = createPool({ ...settings, ...BRIEF_USE, ...target, ...unhooked }, parameters);
    // A primary that has become a standby must be asked too.
    Object.assign(sql.options, { target_session_attrs: null });
    return sql;
  };
  const watch = new SilenceWatch({ inspect, severalHosts, tickMs, refusesMessage });
  return createPool({ socket: watch.open, ...settings }, parameters);
}

function createPool(settings: DriverOptions, { passfile }: ConnectionParameters): Sql {
  let sql: Sql;
  try {
    sql = postgres(settings);
  } catch (error) {
    throw unusable(messageOf(error));
  }
  // Postgres.js takes the file's name from the environment only, and reads it on each connect.
  if (passfile) Object.assign(sql.options, { passfile });
  return sql;
}

function unusable(cause: string): HowdahError {
  const message = `The connection settings are not valid: ${cause}.`;
  return new HowdahError("INVALID_CONNECTION_STRING", message);
}
