import postgres, { type Sql } from "postgres";
import { HowdahError, messageOf } from "../foundation/error.ts";
import { type ConnectionParameters, isPortList } from "./connection_string.ts";
import { withDefaults } from "./defaults.ts";
import { tlsOption } from "./tls.ts";

export type ConnectOptions = postgres.Options<Record<string, postgres.PostgresType>>;

/**
 * A pool that connects on first use. `PG*` variables, sockets, `.pgpass` and `sslmode` act as in
 * libpq. `options` win over `given`. Throws `INVALID_CONNECTION_STRING` for a value it cannot use.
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
  const ssl = tlsOption(parameters);
  let sql: Sql;
  try {
    sql = postgres({
      host: hosts,
      port: ports,
      user: parameters.user,
      password: parameters.password,
      database: parameters.dbname,
      ssl,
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
      ...options,
      connection: {
        application_name: parameters.application_name ?? "howdah",
        ...parameters.options === undefined ? {} : { options: parameters.options },
        ...options.connection,
      },
    });
  } catch (error) {
    throw unusable(messageOf(error));
  }
  // Postgres.js takes the file's name from the environment only, and reads it on each connect.
  if (parameters.passfile) Object.assign(sql.options, { passfile: parameters.passfile });
  return sql;
}

function unusable(cause: string): HowdahError {
  const message = `The connection settings are not valid: ${cause}.`;
  return new HowdahError("INVALID_CONNECTION_STRING", message);
}
