import {
  type Configuration,
  invalidOption,
  type RowsContext,
  type RowsRequest,
} from "../backup/mod.ts";
import { type Invocation, namedFolder, pathOperand, READING_KEYS } from "./backup_command.ts";
import { type Flag, flagsFor } from "./backup_flags.ts";
import { collectSpentBuffers } from "./spent_buffers.ts";

// What `diff` and `recover` have in common.

export const PATH_HELP =
  "PATH is a dump, or a folder whose newest dump is taken; it may be an s3://, sftp:// or azure://\n" +
  "URL. The default is the configured directory.";

export function rowsFlags(own: readonly Flag[]): Flag[] {
  return [
    { usage: "--to NAME", help: "The live database" },
    ...own.map((flag) => ({ ...flag, once: true })),
    { usage: "--before TIME", help: 'Take the last backup before then, as in "2024-05-01 14:30"' },
    { usage: "--database NAME", help: "Whose dump to take, if the database had another name" },
    ...flagsFor(["host", "port", "user", "dbname", ...READING_KEYS]),
  ];
}

/** Runs `work` under a line of progress, and then logs its warnings. */
export async function withRows<Report extends { readonly warnings: readonly string[] }>(
  invocation: Invocation,
  work: (
    request: RowsRequest,
    configuration: Configuration,
    context: RowsContext,
  ) => Promise<Report>,
): Promise<{ report: Report; json: boolean }> {
  const { others, log, signal } = invocation;
  const configuration = await invocation.configuration({ encrypt: false });
  const path = pathOperand(invocation) ?? namedFolder(configuration.options);
  const [to, before] = [others.get("--to"), others.get("--before")];
  if (path === undefined) throw invalidOption("Give the PATH of a backup or of a folder.");
  if (to === undefined) throw invalidOption("Name the live database with --to NAME.");
  const request = {
    path,
    to,
    database: others.get("--database"),
    before: before === undefined ? undefined : parseTime(before),
  };
  using _collecting = collectSpentBuffers();
  let step = "";
  using _shown = invocation.showProgress(() => step);
  const report = await work(request, configuration, { log, signal, onProgress: (at) => step = at });
  for (const warning of report.warnings) log.warn(warning);
  return { report, json: configuration.options.json };
}

/** ISO 8601, with a space for the T if you like. Without an offset it is local time. */
function parseTime(given: string): Date {
  const text = given.trim().replace(/ ?UTC$/i, "Z").replace(/ (?=[+-]\d)/, "");
  const zoned = /:\d\d(\.\d+)?(Z|[+-]\d\d(:?\d\d)?)$/i.test(text);
  try {
    const time = zoned
      ? Temporal.Instant.from(text)
      : Temporal.PlainDateTime.from(text).toZonedDateTime(Temporal.Now.timeZoneId());
    return new Date(time.epochMilliseconds);
  } catch {
    throw invalidOption(
      `--before takes a time such as "2024-05-01 14:30" or 2024-05-01T12:30:00Z, not ${
        JSON.stringify(given)
      }.`,
    );
  }
}
