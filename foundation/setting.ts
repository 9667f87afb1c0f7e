import { HowdahError, messageOf } from "./error.ts";
import { decodeUnicode } from "./unicode_text.ts";

/** How one environment variable is read. */
export interface Setting<T> {
  /** Completes the sentence "NAME must be …". */
  readonly accepts: string;
  /** The value when the variable is unset or empty. */
  readonly fallback: T;
  /** A secret has a `_FILE` form, and no error quotes its value. */
  readonly secret?: boolean;
  /** Returns `undefined` for text that it does not accept. */
  readonly parse: (text: string) => T | undefined;
}

export type SettingTable = Readonly<Record<string, Setting<unknown>>>;
export type Settings<Table extends SettingTable> = {
  readonly [Name in keyof Table]: Table[Name]["fallback"];
};
export type Environment = Readonly<Record<string, string | undefined>>;

/** Reads every variable of `table`. Throws `INVALID_SETTING` for the first bad value. */
export function readSettings<Table extends SettingTable>(
  table: Table,
  environment: Environment,
): Settings<Table> {
  const entries = Object.entries(table).map(([name, setting]) => {
    const given = (setting.secret ? secretText(name, environment) : environment[name]) ?? "";
    if (given.trim() === "") return [name, setting.fallback];
    const value = setting.parse(setting.secret ? given : given.trim());
    if (value !== undefined) return [name, value];
    const actual = setting.secret ? "" : `, not ${JSON.stringify(given)}`;
    throw invalidSetting(`${name} must be ${setting.accepts}${actual}.`);
  });
  return Object.fromEntries(entries) as Settings<Table>;
}

export function invalidSetting(message: string): HowdahError {
  return new HowdahError("INVALID_SETTING", message);
}

function secretText(name: string, environment: Environment): string | undefined {
  const path = environment[`${name}_FILE`]?.trim();
  if (!path) return environment[name];
  if (environment[name]) throw invalidSetting(`Set ${name} or ${name}_FILE, not both.`);
  let bytes: Uint8Array;
  try {
    bytes = Deno.readFileSync(path);
  } catch (error) {
    // Deno quotes the path, which is the secret itself if that was put in the wrong variable.
    const cause = messageOf(error).replace(/( \(os error|: readfile).*/s, "");
    throw invalidSetting(`${name}_FILE must be the path of a file that can be read: ${cause}.`);
  }
  const content = decodeUnicode(bytes)?.replace(/[\r\n]+$/, "");
  // UTF-16 with no mark passes for UTF-8 with NULs.
  if (content === undefined || content.includes("\0")) {
    throw invalidSetting(
      `${name}_FILE names a file that is not text: save ${path} as UTF-8, or as base64 if it is a binary key.`,
    );
  }
  // An empty file is a mount that went wrong. Reading it as "no secret" would open the service.
  if (content.trim() === "") throw invalidSetting(`${name}_FILE names an empty file: ${path}.`);
  return content;
}

export function text<T extends string | undefined = undefined>(fallback?: T): Setting<string | T> {
  return { accepts: "text", fallback: fallback as T, parse: (given) => given };
}

export function secret(): Setting<string | undefined> {
  return { ...text(), secret: true };
}

export function integer(fallback: number, min: number, max: number): Setting<number> {
  return {
    accepts: `a whole number from ${min} to ${max}`,
    fallback,
    parse(given): number | undefined {
      const value = /^-?\d+$/.test(given) ? Number(given) : NaN;
      return value >= min && value <= max ? value : undefined;
    },
  };
}

export function flag(fallback: boolean): Setting<boolean> {
  return {
    accepts: "true or false",
    fallback,
    parse(given): boolean | undefined {
      if (/^(true|yes|on|1)$/i.test(given)) return true;
      return /^(false|no|off|0)$/i.test(given) ? false : undefined;
    },
  };
}

export function choice<const T extends string, const F extends T | undefined>(
  choices: readonly T[],
  fallback: F,
): Setting<T | F> {
  return {
    accepts: `one of ${choices.join(", ")}`,
    fallback,
    parse: (given) => choices.find((candidate) => candidate === given.toLowerCase()),
  };
}

/** Items separated by commas, each read by `item`. */
export function list<T>(
  item: Pick<Setting<T | undefined>, "accepts" | "parse">,
  fallback: readonly T[] = [],
): Setting<readonly T[]> {
  return {
    accepts: `a comma-separated list in which each item is ${item.accepts}`,
    fallback,
    parse(given): readonly T[] | undefined {
      const items = given.split(",").map((part) => part.trim()).filter(Boolean).map(item.parse);
      return items.every((value): value is T => value !== undefined) ? items : undefined;
    },
  };
}
