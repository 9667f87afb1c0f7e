import { HowdahError } from "../foundation/error.ts";
import {
  invalidOption,
  type Key,
  type KeyName,
  KEYS,
  type Options,
  readValue,
  shownDefault,
  suggest,
} from "../backup/mod.ts";

// pg_back's command lines must keep their meaning, and commander cannot express them: `-T` with
// and without a number, `--encrypt=false`, and a negation that wins wherever it stands.

export interface Flag {
  /** As the help shows it: `-c, --config FILE`. */
  readonly usage: string;
  readonly help: string;
  /** The option that it sets, if it has a key in the configuration file. */
  readonly key?: KeyName;
  readonly negates?: boolean;
  /** A second value is refused, where otherwise the last one wins. */
  readonly once?: boolean;
}

export interface CommandLine {
  readonly options: Partial<Options>;
  /** The flags without a key, by long name. A switch has the value "true". */
  readonly others: ReadonlyMap<string, string>;
  readonly operands: readonly string[];
}

/** These do nothing, but a cron line that has them must still take its dump. */
const GCS_AND_B2 =
  /^--(gcs-(bucket|endpoint|keyfile)|b2-(bucket|key-id|app-key|force-path|concurrent-connections))$/;

export function flagsFor(keys: readonly KeyName[]): Flag[] {
  return keys.flatMap((key) => {
    const { flag, negation, help }: Key = KEYS[key];
    if (flag === undefined) return [];
    const fallback = partsOf(flag).takesValue && shownDefault(key);
    return [
      { usage: flag, help: fallback ? `${help} (${fallback})` : help, key },
      ...negation ? [{ usage: negation, help: "The opposite; it wins", key, negates: true }] : [],
    ];
  });
}

export function describeFlags(flags: readonly Flag[]): string {
  return flags.map(({ usage, help }) =>
    `  ${(usage.startsWith("--") ? `    ${usage}` : usage).padEnd(32)} ${help}`
  ).join("\n");
}

/** Throws `UNKNOWN_FLAG`, or `INVALID_OPTION` for a bad value. */
export function parseCommandLine(args: readonly string[], flags: readonly Flag[]): CommandLine {
  const options: Record<string, unknown> = {};
  const others = new Map<string, string>();
  const negated: KeyName[] = [];
  const operands: string[] = [];
  for (const [flag, value] of scan([...args], flags, operands)) {
    const { long, takesValue } = partsOf(flag.usage);
    const { key } = flag;
    // A switch without a key takes the same values as any other switch.
    const reader = key ?? (takesValue ? undefined : "json");
    if (reader === undefined) {
      if (flag.once && others.has(long)) throw invalidOption(`${long} can be given only once.`);
      others.set(long, value);
      continue;
    }
    // An unset shell variable must not turn `-P "$DAYS"` into the default.
    const cleared = value === "" && (shownDefault(reader) === "" || reader === "sftp_port");
    const read = cleared ? { value: KEYS[reader].fallback } : readFlag(reader, value);
    if ("fault" in read) throw invalidOption(`${long} ${read.fault}.`);
    if (key === undefined) {
      if (read.value) others.set(long, "true");
    } else if (flag.negates) {
      if (read.value) negated.push(key);
    } else if (key === "exclude_dbs") options[key] = [options[key] ?? [], read.value].flat();
    else options[key] = read.value;
  }
  for (const key of negated) options[key] = false;
  return { options, others, operands };
}

function readFlag(key: KeyName, value: string): ReturnType<typeof readValue> {
  return value === "" ? { fault: "needs a value" } : readValue(key, value);
}

function* scan(
  rest: string[],
  flags: readonly Flag[],
  operands: string[],
): Generator<[Flag, string]> {
  const find = (name: string): Flag => {
    const flag = flags.find(({ usage }) => usage.split(/,? /).includes(name));
    if (flag) return flag;
    if (GCS_AND_B2.test(name)) return { usage: `${name} VALUE`, help: "" };
    const known = flags.map(({ usage }) => partsOf(usage).long);
    const hint = name.length > 2 ? suggest(name, known) : "";
    throw new HowdahError("UNKNOWN_FLAG", `Unknown flag ${name}${hint}; --help lists the flags.`);
  };
  const next = (name: string): string => {
    const value = rest.shift();
    if (value === undefined) throw invalidOption(`${name} needs a value.`);
    return value;
  };
  for (let word; (word = rest.shift()) !== undefined;) {
    if (word === "--") operands.push(...rest.splice(0));
    else if (word.startsWith("--")) {
      const [, name = "", value] = /^([^=]*)(?:=(.*))?$/s.exec(word) ?? [];
      const flag = find(name);
      yield [flag, value ?? (partsOf(flag.usage).takesValue ? next(name) : "true")];
    } else if (word.startsWith("-") && word !== "-") {
      for (let index = 1; index < word.length; index++) {
        const name = `-${word[index]}`;
        const attached = word.slice(index + 1);
        // pg_back's manual gives -T for templates, and its program for the pause timeout.
        const templates = name === "-T" && !/^=?-?\d+$/.test(attached || (rest[0] ?? ""));
        const flag = find(name);
        if (templates) yield [find("-t"), "true"];
        else if (partsOf(flag.usage).takesValue || attached.startsWith("=")) {
          yield [flag, attached === "" ? next(name) : attached.replace(/^=/, "")];
          break;
        } else yield [flag, "true"];
      }
    } else operands.push(word);
  }
}

function partsOf(usage: string): { long: string; takesValue: boolean } {
  const [, long = "", placeholder] = /(--\S+)( .+)?$/.exec(usage) ?? [];
  return { long, takesValue: placeholder !== undefined };
}
