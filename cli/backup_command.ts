import manifest from "../deno.json" with { type: "json" };
import {
  BACKUP_SETTINGS,
  causeOf,
  choosesServer,
  type ConfigFile,
  type Configuration,
  configure,
  DEFAULT_CONFIG_PATH,
  invalidOption,
  KEY_NAMES,
  type KeyName,
  KEYS,
  layoutOf,
  NO_CONFIG,
  type Options,
  readConfig,
} from "../backup/mod.ts";
import { HowdahError } from "../foundation/error.ts";
import { readSettings } from "../foundation/setting.ts";
import { isProject } from "../project/mod.ts";
import { type CommandLine, describeFlags, type Flag, parseCommandLine } from "./backup_flags.ts";
import { openTerminal, printJson, type Terminal } from "./backup_terminal.ts";
import { printHelp } from "./output.ts";
import { stopSignal } from "./stop_signal.ts";

/** What `backup`, `backups`, `verify` and `restore` have in common. */
export interface BackupCommand {
  readonly usage: string;
  readonly flags: readonly Flag[];
  readonly restoring?: boolean;
  run(invocation: Invocation): Promise<number>;
}

export interface Invocation extends CommandLine, Terminal {
  /** Aborts at SIGINT or SIGTERM. */
  readonly signal: AbortSignal;
  /** Reads the configuration file, and lays the flags and `more` over it. */
  configuration(more?: Partial<Options>): Promise<Configuration>;
}

/** The options that it takes to reach stored files. */
export const STORE_KEYS = KEY_NAMES.filter((key) => /^(store|s3|sftp|azure)_/.test(key));
export const READING_KEYS: readonly KeyName[] = [
  "bin_directory",
  "cipher_pass",
  "cipher_private_key",
  ...STORE_KEYS,
  "json",
];

const COMMON_FLAGS: readonly Flag[] = [
  {
    usage: "-c, --config FILE",
    help: `Configuration file (BACKUP_CONFIG, or ${DEFAULT_CONFIG_PATH})`,
  },
  { usage: "--no-config-file", help: "Read no configuration file" },
  { usage: "-q, --quiet", help: "Log only warnings and errors" },
  { usage: "-v, --verbose", help: "Log more" },
  { usage: "-V, --version", help: "Print the version" },
  { usage: "-?, --help", help: "Print this help" },
];

/** The exit code is 2 for an unknown flag, and 1 for any other failure. */
export async function runBackupCommand(args: string[], command: BackupCommand): Promise<number> {
  const flags = [...command.flags, ...COMMON_FLAGS];
  let terminal = openTerminal("info");
  let json = args.includes("--json");
  try {
    await using held = new AsyncDisposableStack();
    const line = parseCommandLine(args, flags);
    const { others } = line;
    if (others.has("--help") || others.has("--version")) {
      const help = `Usage: howdah ${command.usage}\n\nOptions:\n${describeFlags(flags)}`;
      printHelp(others.has("--help") ? help : `howdah version ${manifest.version}`);
      return 0;
    }
    if (others.has("--quiet")) terminal = openTerminal("warn");
    else if (others.has("--verbose")) terminal = openTerminal("debug");
    return await command.run({
      ...line,
      ...terminal,
      signal: interruption(),
      async configuration(more): Promise<Configuration> {
        const file = await configFile(line, terminal);
        json = line.options.json ?? file.global.json ?? false;
        const environment = Deno.env.toObject();
        const { restoring } = command;
        const sources = { file, flags: { ...line.options, ...more }, environment, restoring };
        if (!meansDevelopment(file, line)) return configure(sources);
        const { projectSources } = await import("./project_backups.ts");
        const needsServer = flags.some(({ key }) => key === "host");
        return configure({ ...sources, ...await projectSources(needsServer, held, terminal.log) });
      },
    });
  } catch (error) {
    const known = error instanceof HowdahError;
    const message = known ? error.message : `${causeOf(error)}.`;
    terminal.log.error(message);
    if (!known && error instanceof Error) terminal.log.debug(error.stack ?? "");
    if (json) printJson({ status: "FAILED", error: message, code: known ? error.code : "FAILED" });
    return known && error.code === "UNKNOWN_FLAG" ? 2 : 1;
  }
}

/** The folder that holds the backups, if something other than the default names one. */
export function namedFolder({ backup_directory: directory }: Options): string | undefined {
  const named = directory !== KEYS.backup_directory.fallback || serviceSettings().BACKUP_DIRECTORY;
  return named ? layoutOf(directory).root || "." : undefined;
}

/** The one PATH of a command that takes at most one. */
export function pathOperand({ operands }: CommandLine): string | undefined {
  if (operands.length > 1) throw invalidOption(`Give one PATH, not ${operands.length}.`);
  if (operands[0] === "") throw invalidOption("The PATH is empty.");
  return operands[0];
}

/** Beside a service, a command finds the files where the service puts them. */
async function configFile({ others }: CommandLine, { log }: Terminal): Promise<ConfigFile> {
  const { BACKUP_CONFIG, BACKUP_DIRECTORY } = serviceSettings();
  const named = others.get("--config");
  const file = others.has("--no-config-file")
    ? NO_CONFIG
    : await readConfig(named ?? BACKUP_CONFIG ?? DEFAULT_CONFIG_PATH, log);
  if (BACKUP_DIRECTORY === undefined) return file;
  // Another file, named on the command line, is the more particular wish.
  const own = named !== undefined && named !== BACKUP_CONFIG
    ? file.global.backup_directory
    : undefined;
  return { ...file, global: { ...file.global, backup_directory: own ?? BACKUP_DIRECTORY } };
}

/**
 * Whether this runs in a project with no word of any other place. A file, in which `configFile`
 * includes BACKUP_DIRECTORY, may lead to production's backups, where these do not belong.
 */
function meansDevelopment(file: ConfigFile, { options }: CommandLine): boolean {
  return isProject(".") && file === NO_CONFIG && !choosesServer(options, Deno.env.toObject());
}

function serviceSettings(): { BACKUP_CONFIG?: string; BACKUP_DIRECTORY?: string } {
  const { BACKUP_CONFIG, BACKUP_DIRECTORY } = BACKUP_SETTINGS;
  return readSettings({ BACKUP_CONFIG, BACKUP_DIRECTORY }, Deno.env.toObject());
}

function interruption(): AbortSignal {
  const controller = new AbortController();
  const stop = (): void => controller.abort(new HowdahError("CANCELLED", "Stopped by a signal."));
  stopSignal().addEventListener("abort", stop);
  return controller.signal;
}
