import { join } from "node:path";
import { HowdahError } from "../foundation/error.ts";
import type { Environment } from "../foundation/setting.ts";
import { kindOf, lineAt, readProjectFile } from "./files.ts";
import { LAYOUT } from "./layout.ts";

const SKIPPED = /\s*(?:#.*)?/y;
const NAME = /(?:export[ \t]+)?([A-Za-z_][\w.-]*)[ \t]*=/y;
const QUOTED = /[ \t]*(?:"((?:[^"\\]|\\[^])*)"|'([^']*)')[ \t]*(?:#.*)?(?:\n|$)/y;
const ESCAPES: Readonly<Record<string, string>> = { n: "\n", r: "\r", t: "\t" };

/**
 * The shell's variables over those of .env. A fresh checkout has no .env, and gets the settings
 * that shape its schema from .env.example.
 */
export async function developmentEnvironment(
  root: string,
  shell: Environment,
): Promise<Environment> {
  const hasEnv = kindOf(join(root, LAYOUT.env)) !== undefined;
  const file = await readEnvFile(root, hasEnv ? LAYOUT.env : LAYOUT.envExample);
  const isInShell = (name: string): boolean => {
    const plain = name.replace(/_FILE$/, "");
    return Boolean(shell[plain] || shell[`${plain}_FILE`]);
  };
  const rest = Object.entries(file).filter(([name]) => !isInShell(name));
  return { ...shell, ...Object.fromEntries(rest) };
}

/** The variables of a project's .env, or of a file like it. None if it is missing. */
export async function readEnvFile(
  root: string,
  name: string = LAYOUT.env,
): Promise<Record<string, string>> {
  if (kindOf(join(root, name)) === undefined) return {};
  return parseEnvFile(await readProjectFile(root, name), name);
}

/**
 * Libraries pass over a line that they cannot read, and a lost RUNTIME_SECRET opens the service.
 * So such a line is an error here. It is not quoted, since it may be a secret.
 */
export function parseEnvFile(text: string, file: string): Record<string, string> {
  const variables = new Map<string, string>();
  let at = 0;
  const take = (pattern: RegExp): RegExpExecArray | null => {
    pattern.lastIndex = at;
    const match = pattern.exec(text);
    if (match !== null) at = pattern.lastIndex;
    return match;
  };
  const fault = (cause: string): HowdahError =>
    new HowdahError("INVALID_ENV_FILE", `${file}:${lineAt(text, at)}: ${cause}.`);

  while (at < text.length) {
    if (take(SKIPPED)![0] !== "") continue;
    const name = take(NAME)?.[1];
    if (name === undefined) throw fault("a line must be NAME=value, or a comment after #");
    const quoted = take(QUOTED);
    if (quoted !== null) {
      const unescaped = quoted[1]?.replace(/\\([nrt"\\])/g, (_, sign) => ESCAPES[sign] ?? sign);
      variables.set(name, unescaped ?? quoted[2]!);
      continue;
    }
    const value = take(/[^\n]*/y)![0].split(/\s#/)[0]!.trim();
    if (/^["']/.test(value)) throw fault(`the value of ${name} must end with its closing quote`);
    if (/^[“”‘’„]/.test(value)) throw fault(`the value of ${name} has curly quotes: use " or '`);
    variables.set(name, value);
  }
  return Object.fromEntries(variables);
}
