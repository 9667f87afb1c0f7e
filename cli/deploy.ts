import { basename, dirname, extname } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { InvalidArgumentError } from "commander";
import { HowdahError, messageOf } from "../foundation/error.ts";
import { escapeControls } from "../foundation/log.ts";
import { clientCommand, decodeText, runClient } from "./client_command.ts";
import { callService } from "./service_client.ts";

/** An editor saves a file in several steps. */
const SETTLE_MS = 75;

/** The flags that `--clear` takes, and the fields of a deploy that they set. */
const FIELDS = {
  hook: "hookType",
  project: "projectId",
  secret: "secrets",
  schedule: "schedule",
  "allow-host": "allowedHosts",
  timeout: "timeoutMs",
  memory: "memoryMb",
  public: "public",
} as const;
const CLEARABLE = Object.keys(FIELDS).join(", ");

interface Flags {
  id?: string;
  hook?: string[];
  project?: string;
  secret?: string[];
  schedule?: string;
  allowHost?: string[];
  timeout?: number;
  memory?: number;
  public?: boolean;
  clear?: (keyof typeof FIELDS)[];
  watch?: boolean;
}

export function run(args: string[]): Promise<number> {
  const command = clientCommand("deploy", "Deploy a function. Settings not given keep their value.")
    .argument("<file>", "JavaScript or TypeScript with a handler")
    .option("--id <id>", "the function's id (default: the file's name without its extension)")
    .option("--hook <event>", "call it on this event; can be repeated", collectList)
    .option("--project <id>", "as a hook, call it for this project only")
    .option(
      "--secret <name[=value]>",
      "without a value, the environment variable of that name; can be repeated; " +
        "together they replace the function's secrets",
      (secret, earlier: string[] = []) => [...earlier, secret],
    )
    .option("--schedule <cron>", 'call it on a schedule, such as "*/5 * * * *"')
    .option(
      "--allow-host <host>",
      "let it reach only these hosts, or none; can be repeated",
      collectList,
    )
    .option("--timeout <ms>", "the time limit of a call", wholeNumber)
    .option("--memory <mb>", "the memory limit", wholeNumber)
    .option("--public", "let anyone call it, without the secret")
    .option("--clear <setting>", `reset one of ${CLEARABLE}; can be repeated`, collectClearable)
    .option("--watch", "deploy again whenever the file changes")
    .action(async (file: string, flags: Flags) => {
      const fields = fieldsOf(file, flags);
      if (flags.watch) await watch(file, fields);
      else await deploy(await readCode(file), fields);
    });
  return runClient(command, args);
}

function fieldsOf(file: string, flags: Flags): Record<string, unknown> {
  const fields: Record<string, unknown> = {
    id: flags.id ?? basename(file, extname(file)),
    hookType: flags.hook,
    projectId: flags.project,
    secrets: flags.secret && Object.fromEntries(flags.secret.map(readSecret)),
    schedule: flags.schedule,
    allowedHosts: flags.allowHost?.filter((host) => host.toLowerCase() !== "none"),
    timeoutMs: flags.timeout,
    memoryMb: flags.memory,
    public: flags.public,
  };
  for (const flag of flags.clear ?? []) fields[FIELDS[flag]] ??= null;
  return fields;
}

async function deploy(code: string, fields: Record<string, unknown>): Promise<void> {
  const answer = await callService("POST", "/deploy", { ...fields, code });
  const { id, version, url } = answer as { id: string; version: number; url: string };
  console.log("%s", `Deployed ${id}, version ${version}, at ${url}`);
}

/** Watches the folder, because many editors save by putting a new file in the old one's place. */
async function watch(file: string, fields: Record<string, unknown>): Promise<void> {
  await readCode(file);
  const path = await Deno.realPath(file);
  using watcher = Deno.watchFs(dirname(path), { recursive: false });
  let deployed: string | undefined;
  let lastFailure: string | undefined;
  const attempt = async (): Promise<void> => {
    try {
      const code = await readCode(file);
      if (code === deployed && lastFailure === undefined) return;
      await deploy(code, fields);
      [deployed, lastFailure] = [code, undefined];
    } catch (error) {
      if (messageOf(error) !== lastFailure) console.error("%s", escapeControls(messageOf(error)));
      lastFailure = messageOf(error);
    }
  };
  await attempt();
  console.log("%s", `Watching ${file}. Press Ctrl-C to stop.`);
  for await (const { kind, paths } of watcher) {
    if (kind === "access" || !paths.some((changed) => basename(changed) === basename(path))) {
      continue;
    }
    await sleep(SETTLE_MS);
    await attempt();
  }
}

async function readCode(file: string): Promise<string> {
  const bytes = await Deno.readFile(file).catch((error) => {
    const cause = messageOf(error).replace(/ \(os error.*/s, "");
    throw new HowdahError("FILE_UNREADABLE", `Cannot read ${file}: ${cause}.`);
  });
  if (bytes.length === 0) throw new HowdahError("FILE_EMPTY", `${file} is empty.`);
  return decodeText(bytes, file);
}

function readSecret(given: string, index: number): [name: string, value: string] {
  const at = given.indexOf("=");
  if (at > 0) return [given.slice(0, at), given.slice(at + 1)];
  const value = /^\w+$/.test(given) ? Deno.env.get(given) : undefined;
  if (value !== undefined) return [given, value];
  // What was given may be the value itself, so only what looks like a variable is repeated.
  const which = /^[A-Z][A-Z_]*$/.test(given) ? given : `number ${index + 1}`;
  throw new HowdahError(
    "INVALID_ARGUMENT",
    `--secret ${which} must be NAME=VALUE, or the name of an environment variable that is set.`,
  );
}

function collectList(items: string, earlier: string[] = []): string[] {
  return [...earlier, ...items.split(",").map((item) => item.trim())];
}

function collectClearable(items: string, earlier?: string[]): string[] {
  const names = collectList(items, earlier);
  if (names.every((name) => Object.hasOwn(FIELDS, name))) return names;
  throw new InvalidArgumentError(`It must be one of ${CLEARABLE}.`);
}

function wholeNumber(text: string): number {
  if (/^\d+$/.test(text)) return Number(text);
  throw new InvalidArgumentError("It must be a whole number.");
}
