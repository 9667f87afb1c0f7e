import type { ConnectionOptions } from "node:tls";
import { HowdahError, messageOf } from "../foundation/error.ts";
import type { ConnectionParameters } from "./connection_string.ts";

const MODES = ["disable", "allow", "prefer", "require", "verify-ca", "verify-full"];

/** Postgres.js's `ssl` option for libpq's `sslmode` and certificate files. */
export function tlsOption(parameters: ConnectionParameters): false | "prefer" | ConnectionOptions {
  const systemRoots = parameters.sslrootcert === "system";
  const mode = parameters.sslmode ?? (systemRoots ? "verify-full" : "prefer");
  if (!MODES.includes(mode)) throw invalid(`sslmode must be one of ${MODES.join(", ")}`);
  // Ignoring it would send in the clear what was meant to be encrypted.
  if (parameters.gssencmode === "require") {
    throw invalid("gssencmode=require is not supported: use sslmode instead");
  }
  if (mode === "disable" || (parameters.hostaddr ?? parameters.host)?.startsWith("/")) return false;
  const optional = mode === "allow" || mode === "prefer";
  // Postgres.js cannot both present a certificate and fall back to plain text.
  if (optional && parameters.sslcert === undefined) return "prefer";

  const read = (keyword: string): string | undefined => {
    const path = parameters[keyword];
    try {
      return path === undefined ? undefined : Deno.readTextFileSync(path);
    } catch (error) {
      throw invalid(`${keyword} cannot be read: ${messageOf(error)}`);
    }
  };
  const ca = systemRoots || optional ? undefined : read("sslrootcert");
  const options: ConnectionOptions = {
    ca,
    crl: read("sslcrl"),
    cert: read("sslcert"),
    key: read("sslkey"),
    passphrase: parameters.sslpassword,
  };
  if (mode === "verify-full") {
    return parameters.hostaddr ? { ...options, servername: parameters.host } : options;
  }
  // As in libpq, `require` with a root certificate means `verify-ca`.
  if (ca !== undefined) return { ...options, checkServerIdentity: () => undefined };
  if (mode === "verify-ca") throw invalid("sslmode=verify-ca needs a file in sslrootcert");
  return { ...options, rejectUnauthorized: false };
}

function invalid(cause: string): HowdahError {
  return new HowdahError("INVALID_CONNECTION_STRING", `The connection's ${cause}.`);
}
