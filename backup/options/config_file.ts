import type { Logger } from "../../foundation/log.ts";
import { type IniEntry, parseIni } from "./ini.ts";
import {
  KEY_NAMES,
  type KeyName,
  KEYS,
  type Options,
  OTHER_STORE,
  readValue,
  shownDefault,
} from "./keys.ts";
import { suggest } from "./suggest.ts";
import { faultAt, readTextFile } from "./text_file.ts";

export const DEFAULT_CONFIG_PATH = "/etc/pg_back/pg_back.conf";

export interface ConfigFile {
  readonly global: Partial<Options>;
  readonly sections: ReadonlyMap<string, Partial<Options>>;
}

export const NO_CONFIG: ConfigFile = { global: {}, sections: new Map() };

/** Throws `INVALID_CONFIG`, naming the line. Only the default file may be missing. */
export async function readConfig(path: string, log: Logger): Promise<ConfigFile> {
  try {
    return parseConfig(await readTextFile(path, log), path);
  } catch (error) {
    const missing = error instanceof Error && error.cause instanceof Deno.errors.NotFound;
    if (missing && path === DEFAULT_CONFIG_PATH) return NO_CONFIG;
    throw error;
  }
}

export function parseConfig(text: string, path: string): ConfigFile {
  const global: Record<string, unknown> = {};
  const sections = new Map<string, Record<string, unknown>>();
  for (const entry of parseIni(text, path)) {
    const { section, value, line } = entry;
    // Without `upload` naming their store these keys do nothing, so such a file keeps working.
    if (OTHER_STORE.test(entry.key)) continue;
    const name = keyOf(entry, path);
    if (section !== undefined && !sections.has(section)) sections.set(section, {});
    const target = section === undefined ? global : sections.get(section)!;
    // An empty pg_dump_options is how a section cancels the global one.
    if (value === "" && name !== "pg_dump_options") {
      delete target[name];
      continue;
    }
    const read = readValue(name, value);
    if ("fault" in read) throw faultAt(path, line, `${name} ${read.fault}`);
    target[name] = read.value;
  }
  return { global, sections };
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
