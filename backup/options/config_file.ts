import { messageOf } from "../../foundation/error.ts";
import type { Logger } from "../../foundation/log.ts";
import { type IniEntry, parseIni } from "./ini.ts";
import {
  KEY_NAMES,
  type KeyName,
  KEYS,
  type Options,
  readValue,
  type SecondReadings,
  shownDefault,
  TWICE_READ,
} from "./keys.ts";
import { interpolate } from "./pg_back_reading.ts";
import { suggest } from "../../foundation/suggest.ts";
import { faultAt, readTextFile } from "./text_file.ts";

export const DEFAULT_CONFIG_PATH = "/etc/pg_back/pg_back.conf";

export interface ConfigFile {
  readonly global: Partial<Options>;
  readonly sections: ReadonlyMap<string, Partial<Options>>;
  readonly secondReadings: SecondReadings;
}

export const NO_CONFIG: ConfigFile = { global: {}, sections: new Map(), secondReadings: {} };

/** Throws `INVALID_CONFIG`, naming the line. Only the default file may be missing. */
export async function readConfig(path: string, log: Logger): Promise<ConfigFile> {
  try {
    return parseConfig(await readTextFile(path, log), path, log);
  } catch (error) {
    const missing = error instanceof Error && error.cause instanceof Deno.errors.NotFound;
    if (missing && path === DEFAULT_CONFIG_PATH) return NO_CONFIG;
    throw error;
  }
}

export function parseConfig(text: string, path: string, log?: Pick<Logger, "warn">): ConfigFile {
  const global: Record<string, unknown> = {};
  const sections = new Map<string, Record<string, unknown>>();
  const secondReadings: { -readonly [Name in keyof SecondReadings]: SecondReadings[Name] } = {};
  const entries = interpolated(parseIni(text, path));
  const storesInUse = entries.filter(({ key }) => /^(upload|download|list_remote)$/.test(key))
    .map(({ value }) => value.toLowerCase());
  for (const entry of entries) {
    const { key, section, value, pgBackValue, line } = entry;
    const warn = (text: string): void => log?.warn(`${path}, line ${line}: ${text}.`);
    // These stores are reached with S3's keys.
    if (/^(gcs|b2)[_-]/.test(key)) continue;
    try {
      const name = keyOf(entry, path);
      if (section !== undefined && !sections.has(section)) sections.set(section, {});
      const target = section === undefined ? global : sections.get(section)!;
      const twice = TWICE_READ.find((each) => each === name);
      if (twice) {
        const differs = pgBackValue !== value && pgBackValue !== "";
        if (differs) secondReadings[twice] = secondReading(entry, warn);
        else delete secondReadings[twice];
      }
      // An empty pg_dump_options is how a section cancels the global one.
      if (value === "" && name !== "pg_dump_options") delete target[name];
      else target[name] = valueOf(name, entry, path, twice ? () => {} : warn);
    } catch (error) {
      // A fault in the keys of a store that is not used must not cost a backup.
      const store = /^(sftp|azure)[_-]/.exec(key)?.[1];
      if (store === undefined || storesInUse.includes(store)) throw error;
      log?.warn(`${messageOf(error)} The line is ignored.`);
    }
  }
  return { global, sections, secondReadings };
}

/** Our reading holds wherever it is valid. Where only pg_back's is, the file was written for that. */
function valueOf(
  name: KeyName,
  entry: IniEntry,
  path: string,
  warn: (text: string) => void,
): unknown {
  const ours = readValue(name, entry.value);
  const differs = entry.pgBackValue !== entry.value && entry.pgBackValue !== "";
  const theirs = differs ? readValue(name, entry.pgBackValue) : undefined;
  if (theirs && "value" in theirs) {
    if ("fault" in ours) return theirs.value;
    warn(
      `pg_back ${
        difference(entry)
      }, and Howdah takes it as it stands. Write the value that you mean between backticks`,
    );
  }
  if ("fault" in ours) throw faultAt(path, entry.line, `${name} ${ours.fault}`);
  return ours.value;
}

function secondReading(
  entry: IniEntry,
  warn: (text: string) => void,
): SecondReadings["cipher_pass"] {
  let warned = false;
  return {
    value: entry.pgBackValue,
    onUse(): void {
      if (!warned) warn(`pg_back ${difference(entry)}. Only that reading worked, so it was used`);
      warned = true;
    },
  };
}

/** Never quotes the value, which may be a secret. */
function difference({ key, value, pgBackValue }: IniEntry): string {
  if (/%\(\w+\)s/.test(value)) return `replaces %(KEY)s in ${key} by that key's value`;
  return pgBackValue.length <= value.length + 1 && /[#;]/.test(value)
    ? `cuts ${key} at its first # or ;`
    : `keeps the quotes and comments of a continued ${key}`;
}

/** A key is looked for in the entry's section, and then at the top. */
function interpolated(entries: readonly IniEntry[]): IniEntry[] {
  const values = new Map(
    entries.map((each) => [`${each.section ?? ""}\n${each.key}`, each.pgBackValue]),
  );
  // A file of references to long values must not fill the memory.
  let room = 1_000_000;
  return entries.map((entry) => {
    const pgBackValue = interpolate(entry.pgBackValue, (key) => {
      const own = key === entry.key ? undefined : values.get(`${entry.section ?? ""}\n${key}`);
      const found = own ?? values.get(`\n${key}`);
      return (room -= found?.length ?? 0) < 0 ? undefined : found;
    });
    return { ...entry, pgBackValue };
  });
}

function keyOf({ key, section, line }: IniEntry, path: string): KeyName {
  const name = KEY_NAMES.find((candidate) => candidate === key);
  if (name === undefined) {
    if (/^(export\s+)?pgbk_/.test(key)) {
      throw faultAt(path, line, "this is a pg_back 1 file; use --convert-legacy-config on it");
    }
    const shown = /^[\p{L}\d_ .-]{1,64}$/u.test(key) ? ` ${JSON.stringify(key)}` : "";
    throw faultAt(path, line, `unknown key${shown}${suggest(key, KEY_NAMES)}`);
  }
  const scope = KEYS[name].scope ?? "global";
  if (scope === "global" && section !== undefined) {
    throw faultAt(path, line, `${name} is global, so it belongs above the first [section]`);
  }
  if (scope === "section" && section === undefined) {
    throw faultAt(path, line, `${name} belongs in a [section] named after a database`);
  }
  return name;
}

/** A file that sets nothing and shows every key with its default. */
export function defaultConfig(): string {
  const describe = (name: KeyName): string =>
    `# ${KEYS[name].help}.\n# ${`${name} = ${shownDefault(name)}`.trimEnd()}\n`;
  const withScope = (scope: string): KeyName[] =>
    KEY_NAMES.filter((name) => KEYS[name].scope === scope);
  return [
    "# Configuration of `howdah backup`. Each key is shown with its default.\n",
    ...KEY_NAMES.filter((name) => KEYS[name].scope !== "section").map(describe),
    "# A section holds the options of one database; it does not select that database.\n" +
    "# Besides the keys below it, it may set:\n" +
    withScope("both").map((name) => `#   ${name}\n`).join("") +
    "# [my_database]\n",
    ...withScope("section").map(describe),
  ].join("\n");
}
