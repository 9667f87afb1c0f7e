import { join } from "node:path";
import { failure } from "../failure.ts";
import { tryLock } from "../files/lock.ts";
import { stemOf } from "../files/names.ts";
import type { BackupSet } from "../files/sets.ts";
import { compress } from "../files/zstd.ts";
import type { Options } from "../options/keys.ts";
import { runProgram } from "../program.ts";
import type { Run } from "./context.ts";
import { createdbScript } from "./createdb.ts";
import { type RowCounts, shareSnapshot } from "./row_counts.ts";
import { SetWriter } from "./set_writer.ts";

const SUFFIXES = { custom: "dump", plain: "sql", tar: "tar", directory: "d" } as const;

/** How pg_dump is to run, and what happens to its output. */
export interface DumpPlan {
  readonly args: readonly string[];
  /** Without `.age`. */
  readonly suffix: string;
  /** The level at which we compress the output. */
  readonly zstd: number | undefined;
  readonly warnings: readonly string[];
}

export interface Dumped {
  readonly set: BackupSet;
  /** With `verify_restore`: the rows that the dump's own snapshot holds. */
  readonly counts?: RowCounts | Error;
}

/** Dumps one database into a new set, under its lock. */
export async function dumpDatabase(run: Run, database: string): Promise<Dumped> {
  const { configuration, log, signal } = run;
  const options = configuration.optionsFor(database);
  const connection = configuration.connectionFor(database);
  const stem = stemOf(database);
  const lockPath = join(await run.destination.prepare(stem), `${stem}.lock`);
  await using lock = await tryLock(lockPath);
  if (!lock) throw failure("BACKUP_LOCKED", `Another backup holds the lock ${lockPath}.`);

  const pgDump = await run.programs("pg_dump", run.session.major);
  const plan = planDump(options, pgDump.major);
  for (const warning of plan.warnings) log.warn(`${JSON.stringify(database)}: ${warning}`);
  await using writer = await SetWriter.open(run, stem, options);
  await using snapshot = options.verify_restore ? await shareSnapshot(connection, signal) : null;
  run.progress.set(database, "dumping", { folder: writer.path });
  log.info(`Dumping ${JSON.stringify(database)}`);

  const args = [...plan.args, ...snapshot ? [`--snapshot=${snapshot.id}`] : []];
  log.debug(`Running ${pgDump.path} ${args.join(" ")}`);
  const onLine = (line: string): void => log.warn(`[${database}] ${line}`);
  const common = { connection, signal, onLine };
  const sealed = options.encrypt && !options.encrypt_keep_source;
  if (options.format !== "directory" && (sealed || plan.zstd !== undefined)) {
    // Two keep up with PostgreSQL. Each costs some 12 MB, and encryption needs that room.
    const threads = sealed ? 1 : 2;
    const output = (stream: ReadableStream<Uint8Array>): Promise<void> =>
      writer.addStream(plan.suffix, plan.zstd ? compress(stream, plan.zstd, threads) : stream);
    await runProgram(pgDump.path, args, { ...common, output });
  } else {
    // Into a pipe, the custom format would lose the offsets that a parallel restore needs.
    await writer.addWritten(
      plan.suffix,
      (path) => runProgram(pgDump.path, [...args, `--file=${path}`], common),
    );
  }
  if (options.format === "plain" || pgDump.major < 11) {
    const script = await createdbScript(connection);
    await writer.addStream("createdb.sql", [new TextEncoder().encode(script)]);
  }
  const set = await writer.publish();
  return { set, counts: await snapshot?.counts };
}

export function planDump(options: Options, major: number): DumpPlan {
  const { format, compress_level: { method, level }, parallel_backup_jobs: jobs } = options;
  const each = (flag: string, values: readonly string[]): string[] =>
    values.map((value) => `${flag}=${value}`);
  const args = [
    ...each("--schema", options.schemas),
    ...each("--exclude-schema", options.exclude_schemas),
    ...each("--table", options.tables),
    ...each("--exclude-table", options.exclude_tables),
  ];
  if (options.with_blobs !== undefined) args.push(options.with_blobs ? "-b" : "-B");
  if (format === "directory" && jobs > 1) args.push(`--jobs=${jobs}`);
  let suffix: string = SUFFIXES[format];
  let zstd: number | undefined;
  const warnings: string[] = [];
  if (method === "zstd" && format !== "directory") {
    suffix += ".zst";
    zstd = level;
  } else if (method === "zstd") {
    if (major >= 16) args.push(`--compress=zstd:${level}`);
    else warnings.push("zstd in the directory format needs pg_dump 16, so gzip is used.");
  } else if (level >= 0 && format === "tar") {
    warnings.push("the tar format has no compression levels, so the level is ignored.");
  } else if (level >= 0) {
    args.push(`--compress=${level}`);
    if (format === "plain" && level > 0) suffix += ".gz";
  }
  // The last of an option counts, so the user's cannot change the format.
  args.push(...options.pg_dump_options, `--format=${format}`);
  if (zstd !== undefined) args.push("--compress=0");
  // We sync the files, while we hash them.
  if (major >= 10) args.push("--no-sync");
  return { args, suffix, zstd, warnings };
}
