import { Buffer } from "node:buffer";

/** The files that describe the server. They are named, grouped and purged like databases. */
export const SERVER_STEMS = ["pg_globals", "pg_settings", "hba_file", "ident_file"] as const;
export type ServerStem = typeof SERVER_STEMS[number];

export function isServerStem(stem: string): stem is ServerStem {
  return (SERVER_STEMS as readonly string[]).includes(stem);
}

/**
 * The part of a file's name that stands for `database`. What could leave the directory, hide the
 * file or read as an option is percent-encoded, and no two databases share a stem.
 */
export function stemOf(database: string): string {
  const unsafe = isServerStem(database) ? /^./ : /^[.-]|[/\\\p{Cc}]|%(?=[0-9A-F]{2})/gu;
  return database.replace(
    unsafe,
    (text) => Buffer.from(text).toString("hex").toUpperCase().replace(/../g, "%$&"),
  );
}

export function databaseOf(stem: string): string {
  return stem.replace(
    /(%[0-9A-F]{2})+/g,
    (run) => Buffer.from(run.replaceAll("%", ""), "hex").toString(),
  );
}

/** Local time: `2021-03-11T14:05:09+01:00`, or `2021-03-11_14-05-09` in the legacy format. */
export function formatStamp(time: Date, format: "rfc3339" | "legacy"): string {
  const offset = -time.getTimezoneOffset();
  const local = new Date(time.getTime() + offset * 60_000).toISOString().slice(0, 19);
  if (format === "legacy") return local.replace("T", "_").replaceAll(":", "-");
  if (offset === 0) return `${local}Z`;
  const zone = new Date(Math.abs(offset) * 60_000).toISOString().slice(11, 16);
  return `${local}${offset < 0 ? "-" : "+"}${zone}`;
}

function parseStamp(stamp: string): Date | undefined {
  const local = `${stamp.slice(0, 10)}T${stamp.slice(11, 19).replaceAll("-", ":")}`;
  const time = new Date(local + stamp.slice(19));
  // Date would read 30 February as a day in March.
  const exists = new Date(`${local}Z`).toJSON()?.startsWith(local);
  return exists && !Number.isNaN(time.getTime()) ? time : undefined;
}

/** What the path of one of our files says. */
export interface FileName {
  /** Empty, or ending with a slash. */
  readonly folder: string;
  readonly stem: string;
  readonly stamp: string;
  readonly time: Date;
  /** `content` is a dump, a member of a directory dump, or what a server file holds. */
  readonly role: "content" | "createdb" | "checksum";
  /** The name inside a directory dump. */
  readonly member?: string;
}

const STAMP = /\d{4}-\d\d-\d\d(?:T\d\d:\d\d:\d\d(?:Z|[+-]\d\d:\d\d)|_\d\d-\d\d-\d\d)/.source;
const NAME = new RegExp(`^(.*/)?([^/]+)_(${STAMP})\\.([a-z0-9.]+)(?:/([^/]+))?$`, "s");
const SUM = /\.sha(?:1|224|256|384|512)/.source;
// pg_back also encrypts a checksum file, and takes a checksum of that.
const SUFFIX = new RegExp(`^(.+?)(?:\\.age)?(${SUM}(?:\\.age(?:${SUM})?)?)?$`);
const DUMP_SUFFIX = /^((dump|sql|tar)(\.zst)?|sql\.gz|d|createdb\.sql)$/;
const MEMBER = /^((toc|\d+|blob_\d+)\.dat|blobs(_\d+)?\.toc)(\.(gz|lz4|zst))?(\.age)?$/;

/** Returns `undefined` unless `path` is named exactly as Howdah or pg_back name their files. */
export function parseFileName(path: string): FileName | undefined {
  const [, folder = "", stem, stamp, suffix, member] = NAME.exec(path) ?? [];
  if (stem === undefined || stamp === undefined || suffix === undefined) return undefined;
  const [, base = "", checksum] = SUFFIX.exec(suffix) ?? [];
  const known = isServerStem(stem)
    ? base === (stem === "pg_globals" ? "sql" : "out")
    : DUMP_SUFFIX.test(base);
  const shaped = member === undefined
    ? base !== "d" || checksum !== undefined
    : suffix === "d" && MEMBER.test(member);
  const time = parseStamp(stamp);
  if (!known || !shaped || time === undefined) return undefined;
  const role = checksum ? "checksum" : base === "createdb.sql" ? "createdb" : "content";
  return { folder, stem, stamp, time, role, member };
}

/** Splits a backup directory at the first folder that holds `{dbname}`. Keys start from `root`. */
export function layoutOf(directory: string): { root: string; folderOf(stem: string): string } {
  const at = directory.indexOf("{dbname}");
  if (at < 0) return { root: directory, folderOf: () => "" };
  const split = directory.lastIndexOf("/", at) + 1;
  const template = `${directory.slice(split)}/`;
  return {
    root: directory.slice(0, split),
    folderOf: (stem) => template.replaceAll("{dbname}", () => stem),
  };
}
