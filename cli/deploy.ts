import { InvalidArgumentError } from "commander";
import { HowdahError, messageOf } from "../foundation/error.ts";
import { decodeText } from "../foundation/unicode_text.ts";
import { type Deployable, FileWatcher, FunctionSource } from "../project/mod.ts";
import { clientCommand, runClient } from "./client_command.ts";
import { printError } from "./output.ts";
import { readSecrets } from "./secret_arguments.ts";
import { callService, type ChangeAnswer, printWarnings } from "./service_client.ts";
import { stopSignal } from "./stop_signal.ts";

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
  "base-path": "basePath",
  roles: "roles",
  role: "roles",
  database: "database",
  "run-as": "runAs",
  graphql: "graphql",
  on: "on",
  retries: "retries",
  concurrency: "concurrency",
  ordered: "ordered",
  "catch-up": "catchUp",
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
  basePath?: string;
  roles?: string[];
  database?: boolean;
  runAs?: string;
  graphql?: string;
  on?: object[];
  retries?: number;
  concurrency?: number;
  ordered?: boolean;
  catchUp?: boolean;
  clear?: (keyof typeof FIELDS)[];
  watch?: boolean;
}

export function run(args: string[]): Promise<number> {
  const command = clientCommand("deploy", "Deploy a function. Settings not given keep their value.")
    .argument("<path>", "a file of JavaScript or TypeScript, or a folder with index.ts")
    .option(
      "--id <id>",
      "the function's id (default: the name of the folder, or of the file without its extension)",
    )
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
    .option("--base-path <path>", "put this before the path of its requests, such as /hello")
    .option(
      "--role, --roles <role>",
      "let callers of this database role call it; can be repeated",
      collectList,
    )
    .option("--database", "give it ctx.sql, ctx.graphql and ctx.enqueue")
    .option("--run-as <role>", "the database role of its statements, whoever calls")
    .option(
      "--graphql <sdl>",
      "the fields that it adds to Query and Mutation: SDL, or a file of it",
    )
    .option(
      "--on <table[:operations[:columns]]>",
      "call it when rows change, such as orders:insert,update:status; can be repeated",
      collectTrigger,
    )
    .option("--retries <count>", "how often a failed event or job is tried again", wholeNumber)
    .option(
      "--concurrency <count>",
      "how many of its events and jobs a replica runs at once",
      wholeNumber,
    )
    .option("--ordered", "deliver the events of one row in order, one at a time")
    .option("--catch-up", "after an outage, run its schedule once for the ticks that it missed")
    .option("--clear <setting>", `reset one of ${CLEARABLE}; can be repeated`, collectClearable)
    .option("--watch", "deploy again whenever one of its files changes")
    .action(async (path: string, flags: Flags) => {
      await using source = new FunctionSource(path);
      const fields = fieldsOf(source.name, flags);
      if (flags.watch) await watch(source, path, fields);
      else await deploy(await source.build(), fields);
    });
  return runClient(command, args);
}

function fieldsOf(name: string, flags: Flags): Record<string, unknown> {
  const fields: Record<string, unknown> = {
    id: flags.id ?? name,
    hookType: flags.hook,
    projectId: flags.project,
    secrets: flags.secret && readSecrets(flags.secret, "--secret"),
    schedule: flags.schedule,
    allowedHosts: flags.allowHost?.filter((host) => host.toLowerCase() !== "none"),
    timeoutMs: flags.timeout,
    memoryMb: flags.memory,
    public: flags.public,
    basePath: flags.basePath,
    roles: flags.roles,
    database: flags.database,
    runAs: flags.runAs,
    graphql: flags.graphql && sdlOf(flags.graphql),
    on: flags.on,
    retries: flags.retries,
    concurrency: flags.concurrency,
    ordered: flags.ordered,
    catchUp: flags.catchUp,
  };
  for (const flag of flags.clear ?? []) fields[FIELDS[flag]] ??= null;
  return fields;
}

async function deploy(built: Deployable, fields: Record<string, unknown>): Promise<void> {
  const answer = await callService("POST", "/deploy", { ...fields, ...built }) as ChangeAnswer;
  const { id, version, url, unchanged } = answer;
  console.log("%s", `${unchanged ? "Unchanged" : "Deployed"} ${id}, version ${version}, at ${url}`);
  printWarnings(answer);
}

/** Deploys now and after each change, until a signal comes. A failure is printed once. */
async function watch(
  source: FunctionSource,
  path: string,
  fields: Record<string, unknown>,
): Promise<void> {
  const stop = stopSignal();
  let deployed: string | undefined;
  let lastFailure: string | undefined;
  const attempt = async (): Promise<void> => {
    try {
      const built = await source.build();
      if (JSON.stringify(built) === deployed && lastFailure === undefined) return;
      await deploy(built, fields);
      [deployed, lastFailure] = [JSON.stringify(built), undefined];
    } catch (error) {
      if (stop.aborted) return;
      if (messageOf(error) !== lastFailure) printError(error);
      lastFailure = messageOf(error);
    }
  };
  await source.readEntry();
  using watcher = new FileWatcher(stop);
  // From before the first build, so that a save during it is not missed.
  watcher.follow(source.files);
  await attempt();
  watcher.follow(source.files);
  console.log("%s", `Watching ${path}. Press Ctrl-C to stop.`);
  // After a failure, a file that was missing may be the one that changes.
  while (await watcher.changed({ orNeighbour: lastFailure !== undefined })) {
    await attempt();
    watcher.follow(source.files);
  }
}

function collectList(items: string, earlier: string[] = []): string[] {
  return [...earlier, ...items.split(",").map((item) => item.trim())];
}

function collectTrigger(text: string, earlier: object[] = []): object[] {
  const [table, operations, columns, ...rest] = text.split(":");
  if (!table || rest.length > 0) {
    throw new InvalidArgumentError(
      "It must be TABLE, TABLE:OPERATIONS or TABLE:OPERATIONS:COLUMNS.",
    );
  }
  return [...earlier, {
    table,
    operations: operations ? collectList(operations.toLowerCase()) : undefined,
    columns: columns ? collectList(columns) : undefined,
  }];
}

/** SDL that adds a field has a brace, and a path has none. */
function sdlOf(given: string): string {
  if (given.includes("{")) return given;
  let bytes: Uint8Array;
  try {
    bytes = Deno.readFileSync(given);
  } catch (error) {
    const message = `--graphql takes SDL or a file of it, and ${given} cannot be read: ${
      messageOf(error)
    }`;
    throw new HowdahError("INVALID_REQUEST", message);
  }
  const sdl = decodeText(bytes, given).replace(/\r\n?/g, "\n");
  if (sdl.trim() !== "") return sdl;
  throw new HowdahError(
    "INVALID_REQUEST",
    `${given} is empty. To remove the fields, use --clear graphql.`,
  );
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
