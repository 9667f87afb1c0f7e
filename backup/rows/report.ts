import { HowdahError } from "../../foundation/error.ts";
import type { Logger } from "../../foundation/log.ts";

/** Which backup is laid beside which database. */
export interface RowsRequest {
  /** A file of a set, or a folder whose newest set is meant. Local, or a store's URL. */
  readonly path: string;
  /** The database that was dumped. Naming it vouches that `to` is that one under another name. */
  readonly database?: string;
  readonly before?: Date;
  readonly to: string;
  /** How the user spells an option that a message names. Defaults to the command's flags. */
  readonly spelling?: "flags" | "fields";
}

export interface RowsContext {
  readonly log: Logger;
  readonly signal: AbortSignal;
  readonly onProgress?: (step: string) => void;
}

export interface RowsReport {
  readonly source: string;
  /** When the backup was taken. */
  readonly timestamp: string;
  readonly to: string;
  readonly warnings: readonly string[];
}

/** PostgreSQL's text of each column's value. */
export type Values = Readonly<Record<string, string | null>>;

export const ROW_KINDS = ["missing", "changed", "added"] as const;
export type RowKind = typeof ROW_KINDS[number];

/** How many rows of each kind a diff lists. */
export const DEFAULT_LIMIT = 100;

/** Stands for the key of a row whose table has no primary key. Its value is the row's digest. */
export const WHOLE_ROW = "*";

export interface Conflict {
  readonly table: string;
  /** The row's primary key, or else its first values. Null where only `reason` can tell. */
  readonly key: Values | null;
  readonly reason: string;
}

/** A request names at most this many conflicts. */
export const MAX_CONFLICTS = 20;

/** Thrown while rows are written, so that the transaction is given up. */
export class Conflicts extends Error {
  constructor(readonly conflicts: readonly Conflict[]) {
    super(conflicts[0]?.reason);
  }
}

export function refusal(code: string, message: string, status = 400): HowdahError {
  return new HowdahError(code, message, { status });
}

/** `withChildren` as this user writes it. */
export function spell({ spelling }: Pick<RowsRequest, "spelling">, field: string): string {
  return spelling === "fields" ? field : `--${field.replace(/[A-Z]/g, "-$&").toLowerCase()}`;
}

/** Such as `id = 7, day = 2024-05-01`. */
export function describeKey(key: Values): string {
  return Object.entries(key).map(([name, value]) => `${name} = ${describeValue(value)}`).join(", ");
}

/** In quotes, unless it is plain where it ends and that it is not null. */
export function describeValue(value: string | null): string {
  const plain = value === null || (/^[\w.:+@-]+$/.test(value) && value !== "null");
  return plain ? String(value) : JSON.stringify(value);
}

export function describeConflict({ table, key, reason }: Conflict): string {
  return `${table}${key ? ` (${describeKey(key)})` : ""}: ${reason}`;
}

/** Such as "1 row" or "1,200 missing rows". */
export function counted(count: number, noun = "row"): string {
  return `${grouped(count)} ${noun}${count === 1 ? "" : "s"}`;
}

/** `toLocaleString` would load megabytes of locale data. */
export function grouped(count: number): string {
  return String(count).replace(/\B(?=(\d{3})+$)/g, ",");
}
