import { formatIniValue } from "./ini.ts";
import { type KeyName, readValue } from "./keys.ts";
import { parseShellScript } from "./shell_script.ts";
import { faultAt } from "./text_file.ts";
import { joinWords, splitWords } from "./words.ts";

type Conversion = (words: readonly string[], text: string) => [KeyName, string][];

const same = (key: KeyName): Conversion => (_, text) => [[key, text]];
const list = (key: KeyName): Conversion => (words) => [[key, words.join(", ")]];

const VARIABLES: ReadonlyMap<string, Conversion> = new Map(Object.entries<Conversion>({
  BIN: same("bin_directory"),
  BACKUP_DIR: same("backup_directory"),
  PURGE: same("purge_older_than"),
  PURGE_MIN_KEEP: same("purge_min_keep"),
  STANDBY_PAUSE_TIMEOUT: same("pause_timeout"),
  HOSTNAME: same("host"),
  PORT: same("port"),
  USERNAME: same("user"),
  CONNDB: same("dbname"),
  PRE_BACKUP_COMMAND: same("pre_backup_hook"),
  POST_BACKUP_COMMAND: same("post_backup_hook"),
  SIGNATURE_ALGO: same("checksum_algorithm"),
  DBLIST: list("include_dbs"),
  EXCLUDE: list("exclude_dbs"),
  WITH_TEMPLATES: (_, text) => [["with_templates", String(text.toLowerCase() === "yes")]],
  TIMESTAMP: (_, text) => [
    ["timestamp_format", text === "%Y-%m-%d_%H-%M-%S" ? "legacy" : "rfc3339"],
  ],
  OPTS: splitFormat,
}));

/** Turns a pg_back 1 file into the current format. Throws `INVALID_CONFIG`, naming the line. */
export function convertLegacyConfig(script: string, path: string): string {
  const lines = new Map<KeyName, string>();
  const notes: string[] = [];
  for (const { line, name, value } of parseShellScript(script, path)) {
    const convert = name && /^(PGBK_|SIGNATURE_ALGO$)/i.test(name) &&
      VARIABLES.get(name.toUpperCase().replace(/^PGBK_/, ""));
    if (!convert) {
      notes.push(`# Line ${line} has no counterpart: ${name ?? "it is not an assignment"}.`);
      continue;
    }
    if (value === undefined) {
      throw faultAt(path, line, `only a shell can work out ${name}; write its value out`);
    }
    const text = typeof value === "string" ? value : joinWords(value);
    const words = splitWords(text) ?? text.split(/\s+/);
    for (const [key, given] of convert(words, text)) {
      const read = given === "" ? {} : readValue(key, given);
      if ("fault" in read) throw faultAt(path, line, `${name} ${read.fault}`);
      const spelled = formatIniValue(given);
      if (spelled === undefined) throw faultAt(path, line, `${name} has too many kinds of quotes`);
      lines.set(key, `${key} = ${spelled}`.trimEnd());
    }
  }
  if (lines.size === 0) throw faultAt(path, 1, "this file sets no PGBK_ variable of pg_back 1");
  return ["# Converted from a pg_back 1 file.", ...lines.values(), ...notes, ""].join("\n");
}

function splitFormat(words: readonly string[]): [KeyName, string][] {
  const format: [KeyName, string][] = [];
  const others: string[] = [];
  for (let index = 0; index < words.length; index++) {
    const match = /^(?:-F|--format=?)(.*)$/.exec(words[index]!);
    if (match) format.push(["format", match[1] || (words[++index] ?? "")]);
    else others.push(words[index]!);
  }
  return [...format, ["pg_dump_options", joinWords(others)]];
}
