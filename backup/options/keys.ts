import { integer, secret, text } from "../../foundation/setting.ts";
import { suggest } from "../../foundation/suggest.ts";
import * as value from "./values.ts";

/** A key of the configuration file, and the flags that set it. */
export type Key<T = unknown> = value.Value<T> & {
  /** As the help shows it: `-b, --backup-directory DIR`. With no placeholder it means "yes". */
  readonly flag?: string;
  /** The flag that means "no". It wins over `flag`. */
  readonly negation?: string;
  /** Where the file may set it. Defaults to `global`. */
  readonly scope?: "global" | "section" | "both";
  /** The default as the file would spell it, where that is not just the value. */
  readonly shown?: string;
  readonly help: string;
};

function key<T>(
  reader: value.Value<T>,
  flag: string | undefined,
  help: string,
  more: Pick<Key, "negation" | "scope" | "shown"> = {},
): Key<T> {
  return { ...reader, flag, help, ...more };
}

const NO = value.boolean<boolean>(false);
const YES = value.boolean<boolean>(true);
const BOTH = { scope: "both" } as const;
const SECTION = { scope: "section" } as const;
const TIER = integer(0, 0, 100_000);

/** Every option. The flags, the help and the default file all come from this table. */
export const KEYS = {
  bin_directory: key(text(), "-B, --bin-directory DIR", "Where PostgreSQL's programs are"),
  backup_directory: key(
    text("/var/backups/postgresql"),
    "-b, --backup-directory DIR",
    "Where backups go; {dbname} stands for the database",
  ),
  backup_file_mode: key(value.fileMode, "-m, --backup-file-mode MODE", "Mode of the files", {
    shown: "0600",
  }),
  timestamp_format: key(value.oneOf("rfc3339", "legacy"), undefined, "Time in file names"),
  uniform_timestamp: key(NO, "--uniform-timestamp", "Give all files of a run one timestamp"),

  host: key(text(), "-h, --host HOST", "Server's host or socket directory"),
  port: key(value.port, "-p, --port PORT", "Server's port", { shown: "" }),
  user: key(text(), "-U, --username NAME", "Role to connect as", BOTH),
  dbname: key(secret(), "-d, --dbname NAME", "Database to connect to, connection string or URL"),

  include_dbs: key(value.names, undefined, "Databases to dump; all of them if empty"),
  exclude_dbs: key(value.names, "-D, --exclude-dbs LIST", "Databases never to dump"),
  with_templates: key(NO, "-t, --with-templates", "Dump template databases too", {
    negation: "--without-templates",
  }),
  dump_role_passwords: key(YES, "--with-role-passwords", "Put role passwords in the globals", {
    negation: "--without-role-passwords",
  }),
  dump_only: key(NO, "--dump-only", "Leave out globals, settings, hba and ident files"),
  pause_timeout: key(
    integer(3600, 0, 1e9),
    "-T, --pause-timeout SECONDS",
    "How long to try to pause replay on a standby",
  ),
  jobs: key(integer(1, 1, 1024), "-j, --jobs N", "Databases to work on at once"),

  format: key(value.format, "-F, --format FORMAT", "custom, plain, tar or directory", BOTH),
  parallel_backup_jobs: key(
    integer(1, 1, 1024),
    "-J, --parallel-backup-jobs N",
    "Sessions for each dump in the directory format",
    BOTH,
  ),
  compress_level: key(value.compression, "-Z, --compress LEVEL", "-1 to 9, zstd or zstd:LEVEL", {
    ...BOTH,
    shown: "-1",
  }),
  checksum_algorithm: key(
    value.oneOf("none", "sha1", "sha224", "sha256", "sha384", "sha512"),
    "-S, --checksum-algo NAME",
    "none, sha1, sha224, sha256, sha384 or sha512",
    BOTH,
  ),
  pg_dump_options: key(value.dumpOptions, undefined, "More arguments for pg_dump", BOTH),
  verify_restore: key(NO, "--verify-restore", "Restore each dump to a scratch database and count"),

  purge_older_than: key(
    value.duration,
    "-P, --purge-older-than AGE",
    "Purge sets older than this: days, or 7d, 36h, 1h30m",
    { ...BOTH, shown: "30" },
  ),
  purge_min_keep: key(value.keepCount, "-K, --purge-min-keep N", "Keep N sets, or all", BOTH),
  keep_daily: key(TIER, "--keep-daily N", "Keep the last set of each of N days", BOTH),
  keep_weekly: key(TIER, "--keep-weekly N", "Keep the last set of each of N weeks", BOTH),
  keep_monthly: key(TIER, "--keep-monthly N", "Keep the last set of each of N months", BOTH),
  shrink_guard: key(
    YES,
    "--shrink-guard yes|no",
    "Keep a set for 90 days if the next is under half its size",
    BOTH,
  ),

  pre_backup_hook: key(value.command, "--pre-backup-hook COMMAND", "Run before the dumps"),
  post_backup_hook: key(value.command, "--post-backup-hook COMMAND", "Run last, even on failure"),

  encrypt: key(NO, "--encrypt", "Encrypt every file with age", { negation: "--no-encrypt" }),
  encrypt_keep_source: key(NO, "--encrypt-keep-src", "Keep the unencrypted files too", {
    negation: "--no-encrypt-keep-src",
  }),
  cipher_pass: key(secret(), "--cipher-pass TEXT", "Passphrase; also read from PGBK_CIPHER_PASS"),
  cipher_public_key: key(value.ageKey("age1"), "--cipher-public-key KEY", "age recipient"),
  cipher_private_key: key(
    value.ageKey("AGE-SECRET-KEY-"),
    "--cipher-private-key KEY",
    "age identity, to decrypt",
  ),

  upload: key(value.store, "--upload STORE", "Upload every file: s3, sftp, azure or none"),
  upload_prefix: key(text(""), "--upload-prefix PREFIX", "Folder in the store"),
  purge_remote: key(NO, "--purge-remote yes|no", "Purge the store by the same rules"),
  delete_uploaded: key(NO, "--delete-uploaded yes|no", "Remove local files once uploaded"),
  store_retry_time: key(
    integer(60, 0, 86_400),
    "--store-retry-time SECONDS",
    "How long to retry a failed request",
  ),
  store_timeout: key(
    integer(30, 1, 86_400),
    "--store-timeout SECONDS",
    "How long a store may stay silent",
  ),
  s3_region: key(text(), "--s3-region REGION", "Bucket's region"),
  s3_bucket: key(text(), "--s3-bucket NAME", "Bucket's name"),
  s3_profile: key(text(), "--s3-profile NAME", "Profile in the AWS configuration files"),
  s3_key_id: key(secret(), "--s3-key-id ID", "Access key's id"),
  s3_secret: key(secret(), "--s3-secret SECRET", "Access key's secret"),
  s3_endpoint: key(text(), "--s3-endpoint URL", "Address of an S3 service other than AWS"),
  s3_force_path: key(NO, "--s3-force-path yes|no", "Name the bucket in the path, not the host"),
  s3_tls: key(YES, "--s3-tls yes|no", "Use TLS where the endpoint names no scheme"),
  sftp_host: key(text(), "--sftp-host HOST", "SFTP server's name or address"),
  sftp_port: key({ ...value.port, fallback: 22 }, "--sftp-port PORT", "SFTP server's port"),
  sftp_user: key(text(), "--sftp-user NAME", "Login, if not the current user's"),
  sftp_password: key(
    secret(),
    "--sftp-password TEXT",
    "Password, or the key's passphrase; also PGBK_SSH_PASS",
  ),
  sftp_directory: key(text(""), "--sftp-directory DIR", "Directory on the server"),
  sftp_identity: key(text(), "--sftp-identity FILE", "Private key"),
  sftp_known_hosts: key(
    text(),
    "--sftp-known-hosts FILE",
    "Trusted host keys, in place of OpenSSH's files",
  ),
  sftp_ignore_hostkey: key(NO, "--sftp-ignore-hostkey yes|no", "Trust any host key"),
  azure_container: key(text(), "--azure-container NAME", "Blob container"),
  azure_account: key(text(), "--azure-account NAME", "Storage account; also AZURE_STORAGE_ACCOUNT"),
  azure_key: key(value.base64Key, "--azure-key KEY", "Account's key; also AZURE_STORAGE_KEY"),
  azure_endpoint: key(
    { ...text("blob.core.windows.net"), secret: true },
    "--azure-endpoint ENDPOINT",
    "Domain after the account, or a whole URL",
  ),

  decrypt: key(NO, "--decrypt", "Decrypt files instead of dumping; names are globs"),
  download: key(value.store, "--download STORE", "Download instead of dumping; names are globs"),
  list_remote: key(value.store, "--list-remote STORE", "List instead of dumping; names are globs"),
  dry_run: key(NO, "--dry-run", "Say what would be dumped, kept and purged; change nothing"),
  json: key(NO, "--json", "Print the result as JSON on standard output"),

  schemas: key(value.patterns, undefined, "Dump only these schemas", SECTION),
  exclude_schemas: key(value.patterns, undefined, "Leave out these schemas", SECTION),
  tables: key(value.patterns, undefined, "Dump only these tables", SECTION),
  exclude_tables: key(value.patterns, undefined, "Leave out these tables", SECTION),
  with_blobs: key(value.boolean(undefined), undefined, "Force large objects in or out", SECTION),
} as const;

export type KeyName = keyof typeof KEYS;
export type Options = { readonly [Name in KeyName]: typeof KEYS[Name]["fallback"] } & {
  readonly second_readings?: SecondReadings;
};
export const KEY_NAMES = Object.keys(KEYS) as readonly KeyName[];

/** The secrets that are tried as pg_back reads them from the file, if ours is refused. */
export const TWICE_READ = ["cipher_pass", "sftp_password"] as const;
export type SecondReadings = {
  readonly [Name in typeof TWICE_READ[number]]?: {
    readonly value: string;
    /** Warns that pg_back's reading was the one that worked. */
    onUse(): void;
  };
};

/** The value of `given`, or the end of a sentence that starts with the flag's or key's name. */
export function readValue(name: KeyName, given: string): { value: unknown } | { fault: string } {
  const { parse, accepts, secret, choices = [] }: Key = KEYS[name];
  if (given.includes("\0")) return { fault: "must not hold a NUL character" };
  const parsed = parse(given);
  if (parsed !== undefined) return { value: parsed };
  const actual = secret ? "" : `, not ${JSON.stringify(given.slice(0, 80))}`;
  return { fault: `must be ${accepts}${actual}${suggest(given, choices)}` };
}

/** The default as the configuration file spells it; empty where there is none. */
export function shownDefault(name: KeyName): string {
  const { shown, fallback }: Key = KEYS[name];
  return shown ?? String(fallback ?? "");
}
