import { DIRECTORY_LEVEL, type ZstdLevel } from "../files/zstd_levels.ts";
import type { Options } from "../options/keys.ts";

const SUFFIXES = { custom: "dump", plain: "sql", tar: "tar", directory: "d" } as const;

/** How pg_dump is to run, and what happens to its output. */
export interface DumpPlan {
  readonly args: readonly string[];
  /** Without `.age`. */
  readonly suffix: string;
  /** The level at which we compress the output. */
  readonly zstd: ZstdLevel | undefined;
  readonly warnings: readonly string[];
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
  let zstd: ZstdLevel | undefined;
  const warnings: string[] = [];
  if (method === "zstd" && format !== "directory") {
    suffix += ".zst";
    zstd = level < 0 ? "auto" : level;
  } else if (method === "zstd") {
    if (major >= 16) args.push(`--compress=zstd:${level < 0 ? DIRECTORY_LEVEL : level}`);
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
