import { Buffer } from "node:buffer";
import { secretMatcher } from "../../foundation/secret_match.ts";

/** Whether a header must be kept from a function, because it may hold the runtime's secret. */
export type SecretFilter = (name: string, value: string, isAdmin: boolean) => boolean;

/** A caller's own bearer token is passed on, so that a public function can check it. */
export function secretFilter(secret: string | undefined): SecretFilter {
  if (secret === undefined) return (name) => name === "x-runtime-secret";
  // `Headers` shows each byte as one character, and joins a repeated header with a comma.
  const shown = Buffer.from(secret).toString("latin1");
  const asWord = new RegExp(`(^|[\\s,;="])${RegExp.escape(shown)}($|[\\s,;"])`);
  const matches = secretMatcher(secret);
  const isSecret = (given: string): boolean => matches(given.replace(/^bearer\s+/i, ""));
  return (name, value, isAdmin) => {
    if (name === "x-runtime-secret") return true;
    // A client may send its key twice, as Supabase's does in `apikey`. Only one who has shown the
    // secret gets a search for it, which would otherwise try many guesses at once.
    if (isAdmin) return value.length >= shown.length && asWord.test(value);
    return name === "authorization" &&
      (isSecret(value) || value.includes(", ") && value.split(", ", 8).some(isSecret));
  };
}
