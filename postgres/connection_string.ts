import { HowdahError } from "../foundation/error.ts";

/** libpq keywords (host, port, user, password, dbname, sslmode, ...) to values. */
export type ConnectionParameters = Readonly<Record<string, string>>;

const URL_PREFIX = /^postgres(ql)?:\/\//;
const SECRET_KEYWORDS = ["password", "sslpassword", "oauth_client_secret"];
const SHOWN_KEYWORDS = ["host", "hostaddr", "user", "dbname", "application_name", "service"];
const KEYWORDS: ReadonlySet<string> = new Set([
  ...SECRET_KEYWORDS,
  ...`application_name channel_binding client_encoding connect_timeout dbname
    fallback_application_name gssdelegation gssencmode gsslib host hostaddr keepalives
    keepalives_count keepalives_idle keepalives_interval krbsrvname load_balance_hosts
    max_protocol_version min_protocol_version oauth_client_id oauth_issuer oauth_scope options
    passfile port replication require_auth requirepeer service ssl_max_protocol_version
    ssl_min_protocol_version sslcert sslcertmode sslcompression sslcrl sslcrldir sslkey
    sslkeylogfile sslmode sslnegotiation sslrootcert sslsni target_session_attrs tcp_user_timeout
    user`.split(/\s+/),
]);

/** Whether libpq would take `text` for a connection string rather than a database's name. */
export function isConnectionString(text: string): boolean {
  return URL_PREFIX.test(text) || text.includes("=");
}

/**
 * Reads a URL or a `key=value` string as libpq does. Throws `INVALID_CONNECTION_STRING`, which
 * quotes nothing that could be a piece of a badly escaped password.
 */
export function parseConnectionString(text: string): ConnectionParameters {
  const trimmed = text.trim();
  const pairs = URL_PREFIX.test(trimmed) ? urlPairs(trimmed) : keywordPairs(text);
  let afterSecret = false;
  for (const [keyword, value] of pairs) {
    if (!KEYWORDS.has(keyword)) {
      // A key before an @ may be the middle of a URL's password.
      if (afterSecret || !/^\w+$/.test(keyword) || /\?.*@/s.test(text)) {
        throw invalid("one of its keys is not a libpq keyword");
      }
      const advice = keyword === "pgbouncer" ? " and set DATABASE_POOLER=true" : "";
      throw invalid(`"${keyword}" is not a libpq keyword, so remove it${advice}`);
    }
    // Errors and a child's arguments show these values.
    if (SHOWN_KEYWORDS.includes(keyword) && /password\s*=|:\/\/.*@/is.test(value)) {
      throw invalid(
        `its ${keyword} runs on into a password (a value is empty, or a separator is wrong)`,
      );
    }
    if (value.includes("\0")) throw invalid(`its ${keyword} holds a NUL character`);
    afterSecret = SECRET_KEYWORDS.includes(keyword);
  }
  const parameters = Object.fromEntries(pairs);
  if (!isPortList(parameters.port ?? "")) {
    throw invalid("its port is not a number from 1 to 65535 (in a URL's password, write / as %2F)");
  }
  return parameters;
}

/** The `key='value'` form without any password, fit for a child's `--dbname`. */
export function formatConnectionString(parameters: ConnectionParameters): string {
  return Object.entries(parameters)
    .filter(([keyword]) => !SECRET_KEYWORDS.includes(keyword))
    .map(([keyword, value]) => `${keyword}='${value.replace(/['\\]/g, "\\$&")}'`)
    .join(" ");
}

/** The URL form, password included, of a server that is reached over TCP. */
export function formatConnectionUrl(parameters: ConnectionParameters): string {
  const { host = "", port = "5432", user = "", password = "", dbname = "", ...rest } = parameters;
  const encode = encodeURIComponent;
  const query = Object.entries(rest).map(([key, value]) => `${key}=${encode(value)}`).join("&");
  const address = `${host.includes(":") ? `[${host}]` : encode(host)}:${port}`;
  const url = `postgres://${encode(user)}:${encode(password)}@${address}/${encode(dbname)}`;
  return query === "" ? url : `${url}?${query}`;
}

/** What a child needs in its environment, since other users can read its arguments. */
export function passwordEnvironment(parameters: ConnectionParameters): Record<string, string> {
  return parameters.password ? { PGPASSWORD: parameters.password } : {};
}

export function isPortList(text: string): boolean {
  return text.split(",").every((port) =>
    port === "" || /^\d+$/.test(port) && Number(port) >= 1 && Number(port) <= 65535
  );
}

function keywordPairs(text: string): [string, string][] {
  // Docker's --env-file keeps quotes, and providers offer whole commands and lines to copy.
  if (/^\s*["'`‘“]/.test(text)) throw invalid("it starts with a quote, so remove the quotes");
  if (/^\s*(psql\s|jdbc:|(export\s+)?[A-Z_]+=)["'\s]*postgres(ql)?:\/\//.test(text)) {
    throw invalid("it has text before its postgres:// or postgresql://, so give the URL alone");
  }
  if (/^\s*[\w+:-]+:\/\//.test(text) || !text.includes("=")) {
    throw invalid("it must start with postgres:// or postgresql://, or be key=value pairs");
  }
  const pair = /\s*([^\s=]+)\s*=\s*(?:'((?:[^'\\]|\\.)*)'|(?!')((?:[^\s\\]|\\.)*))/sy;
  const pairs: [string, string][] = [];
  const end = text.trimEnd().length;
  while (pair.lastIndex < end) {
    const match = pair.exec(text);
    if (match === null) throw invalid("a key has no = after it, or a quote is not closed");
    pairs.push([match[1] ?? "", (match[2] ?? match[3] ?? "").replace(/\\(.)/gs, "$1")]);
  }
  return pairs;
}

function urlPairs(text: string): [string, string][] {
  const [, user = "", password = "", addresses = "", dbname = "", query = ""] =
    /^(?:([^:@/]*)(?::([^@/]*))?@)?([^/?]*)(?:\/([^?]*))?(?:\?(.*))?$/s
      .exec(text.replace(URL_PREFIX, "")) ?? [];
  if (addresses.includes("@")) throw invalid("it has a second @ (in a password, write @ as %40)");
  // libpq would take the start of such a password for the host or port, and errors show those.
  if (dbname.includes("@")) {
    throw invalid("it has an @ after a / (in a password or a name, write / as %2F and @ as %40)");
  }
  const targets = addresses.split(",").map((address) => {
    const match = /^(?:\[([^\]]+)\]|([^:[]*))(?::(.*))?$/s.exec(address);
    if (match === null) throw invalid("an IPv6 address is not of the form [::1]");
    return { host: match[1] ?? match[2] ?? "", port: match[3] ?? "" };
  });
  const host = targets.map((target) => target.host).join(",");
  const port = targets.map((target) => target.port).join(",");
  const pairs = Object.entries({ user, password, host, port, dbname })
    .filter(([, value]) => value !== "");
  for (const item of query.split("&").filter(Boolean)) {
    const [keyword = "", value, ...extra] = item.split("=");
    if (value === undefined || extra.length > 0) {
      throw invalid("a query parameter is not of the form key=value (in a value, write = as %3D)");
    }
    pairs.push(item === "ssl=true" ? ["sslmode", "require"] : [keyword, value]);
  }
  try {
    return pairs.map(([key, value]) => [decodeURIComponent(key), decodeURIComponent(value)]);
  } catch {
    throw invalid("a % does not start an escape (write % itself as %25)");
  }
}

function invalid(cause: string): HowdahError {
  const message = `The connection string is not valid: ${cause}.`;
  return new HowdahError("INVALID_CONNECTION_STRING", message);
}
