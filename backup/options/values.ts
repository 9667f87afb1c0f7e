import { integer, type Setting } from "../../foundation/setting.ts";
import { splitWords } from "./words.ts";

/** How the text of a flag or key is read. `choices` feed the suggestion for a misspelling. */
export type Value<T> = Setting<T> & { readonly choices?: readonly string[] };

export function boolean<F extends boolean | undefined>(fallback: F): Value<boolean | F> {
  return {
    accepts: "yes or no",
    choices: ["yes", "no", "true", "false"],
    fallback,
    parse(given): boolean | undefined {
      if (/^(1|t|y|true|yes|on)$/i.test(given)) return true;
      return /^(0|f|n|false|no|off)$/i.test(given) ? false : undefined;
    },
  };
}

/** One of `choices` in any case. The first is the default. */
export function oneOf<const T extends string>(...choices: [T, ...T[]]): Value<T> {
  return {
    accepts: `${choices.slice(0, -1).join(", ")} or ${choices.at(-1)}`,
    choices,
    fallback: choices[0],
    parse: (given) => choices.find((choice) => choice === given.toLowerCase()),
  };
}

export type Format = "custom" | "plain" | "tar" | "directory";
const FORMATS = ["custom", "plain", "tar", "directory"] as const;

export const format: Value<Format> = {
  ...oneOf(...FORMATS),
  parse: (given) => FORMATS.find((name) => name.startsWith(given.toLowerCase())),
};

export const store = oneOf("none", "s3", "sftp", "azure", "gcs", "b2");

/** An Azure account's key. */
export const base64Key: Value<string | undefined> = {
  accepts: "a key in base64",
  fallback: undefined,
  secret: true,
  parse: (given) => /^[A-Za-z0-9+/]+={0,2}$/.test(given) ? given : undefined,
};

/** The level -1 leaves the choice to pg_dump for `gzip`, and to the data for `zstd`. */
export interface Compression {
  readonly method: "gzip" | "zstd";
  readonly level: number;
}

export const compression: Value<Compression> = {
  accepts: "a level from -1 to 9, zstd, or zstd:LEVEL with a level from 1 to 19",
  fallback: { method: "gzip", level: -1 },
  parse(given): Compression | undefined {
    const zstd = /^zstd(?::(\d+))?$/i.exec(given);
    if (zstd && zstd[1] === undefined) return { method: "zstd", level: -1 };
    const level = zstd ? integer(1, 1, 19).parse(zstd[1]!) : integer(-1, -1, 9).parse(given);
    return level === undefined ? undefined : { method: zstd ? "zstd" : "gzip", level };
  },
};

const DAY = 86_400_000;
const UNITS: Readonly<Record<string, number>> = {
  ns: 1e-6,
  us: 1e-3,
  "µs": 1e-3,
  "μs": 1e-3,
  ms: 1,
  s: 1000,
  m: 60_000,
  h: 3_600_000,
  d: DAY,
};

/** In milliseconds. Units are in lower case only: "6M" might mean months, and purge by minutes. */
export const duration: Value<number> = {
  accepts: "whole days or a duration such as 7d, 36h or 1h30m",
  fallback: 30 * DAY,
  parse(given): number | undefined {
    if (given.length > 64) return undefined;
    const text = given.replace(/^\+/, "").replace(/^\d+$/, "$&d");
    let total = 0;
    let length = 0;
    for (const [term, amount, unit] of text.matchAll(/(\d+\.?\d*|\.\d+)([nuµμm]s|[smhd])/gy)) {
      total += Number(amount) * UNITS[unit!]!;
      length += term.length;
    }
    return length > 0 && length === text.length ? total : undefined;
  },
};

/** `all` is Infinity. */
export const keepCount: Value<number> = {
  accepts: "a whole number or all",
  fallback: 0,
  parse: (given) => /^all$/i.test(given) ? Infinity : integer(0, 0, 1e9).parse(given),
};

/** `null` leaves the mode to the umask, which pg_back spells as a negative number. */
export const fileMode: Value<number | null> = {
  accepts: "an octal mode that lets the owner read, such as 0600, or -1 to follow the umask",
  fallback: 0o600,
  parse(given): number | null | undefined {
    if (/^-\d+$/.test(given)) return null;
    return /^(0o?)?[4-7][0-7]{2}$/.test(given) ? parseInt(given.slice(-3), 8) : undefined;
  },
};

/** pg_dump patterns. Double quotes protect a separator and stay, because pg_dump reads them. */
export const patterns: Value<readonly string[]> = {
  accepts: "a list separated by commas",
  fallback: [],
  parse: (given) =>
    (given.match(/(?:"[^"]*"|[^,;\n])+/g) ?? []).map((item) => item.trim()).filter(Boolean),
};

export const names: Value<readonly string[]> = {
  ...patterns,
  parse: (given) =>
    patterns.parse(given)?.map((item) =>
      /^".+"$/s.test(item) ? item.slice(1, -1).replaceAll('""', '"') : item
    ),
};

/** Never quoted in an error: a hook's arguments often hold a token. */
export const command: Value<readonly string[]> = {
  accepts: "a command whose quotes are all closed",
  fallback: [],
  secret: true,
  parse: splitWords,
};

export const dumpOptions: Value<readonly string[]> = {
  accepts: "pg_dump options whose quotes are all closed, other than --file and --format",
  fallback: [],
  secret: true,
  parse(given): readonly string[] | undefined {
    const words = splitWords(given);
    return words?.some((word) => /^(-[fF]|--(file|format)(=|$))/.test(word)) ? undefined : words;
  },
};

/** pg_back writes 0 for "not set". */
export const port: Value<number> = { ...integer(0, 0, 65535), accepts: "a port number" };

/** Never quoted in an error: a private key may have been pasted in place of the public one. */
export function ageKey(prefix: string): Value<string | undefined> {
  return {
    accepts: `an age key that starts with ${prefix}`,
    fallback: undefined,
    secret: true,
    parse(given): string | undefined {
      // The file that age-keygen writes has comments above the key.
      const key = given.replace(/^#.*/gm, "").trim();
      return key.startsWith(prefix) && !/[#;]/.test(key) ? key : undefined;
    },
  };
}
