import type { HookEvent } from "./events.ts";

export const OPERATIONS = ["insert", "update", "delete"] as const;

/** The changes of one table that call a function. */
export interface RowTrigger {
  /** As the deploy spelt it. */
  readonly table: string;
  readonly operations: readonly typeof OPERATIONS[number][];
  /** An update counts only if one of them changed. `null` for any update. */
  readonly columns: readonly string[] | null;
}

/** What a deploy can set besides code and secrets. `null` leaves it to the service's default. */
export interface FunctionOptions {
  readonly hookType: readonly HookEvent[];
  readonly projectId: string | null;
  readonly allowedHosts: readonly string[] | null;
  readonly timeoutMs: number | null;
  readonly memoryMb: number | null;
  readonly schedule: string | null;
  readonly public: boolean;
  readonly basePath: string | null;
  readonly roles: readonly string[];
  readonly database: boolean;
  readonly runAs: string | null;
  readonly graphql: string | null;
  readonly on: readonly RowTrigger[];
  readonly retries: number;
  readonly concurrency: number;
  readonly ordered: boolean;
  readonly catchUp: boolean;
}

export const DEFAULT_OPTIONS: FunctionOptions = {
  hookType: [],
  projectId: null,
  allowedHosts: null,
  timeoutMs: null,
  memoryMb: null,
  schedule: null,
  public: false,
  basePath: null,
  roles: [],
  database: false,
  runAs: null,
  graphql: null,
  on: [],
  retries: 10,
  concurrency: 8,
  ordered: false,
  catchUp: false,
};

export interface SealedSecrets {
  readonly names: readonly string[];
  readonly sealed: Uint8Array;
}

/** The large parts of a version, as UTF-8. Only a bundle has the last two, which are JSON. */
export interface Files {
  readonly code: Uint8Array;
  readonly sourceMap: Uint8Array | null;
  readonly sources: Uint8Array | null;
}

/** The SHA-256 of each of the `Files`, in hex. */
export interface Digests {
  readonly code: string;
  readonly sourceMap: string | null;
  readonly sources: string | null;
}

/** What it takes to start a Worker. */
export type Program = Pick<Files, "code" | "sourceMap">;

/** Every replica holds a program up to this size, and so can start it while the database is down. */
export const MAX_HELD_BYTES = 1024 * 1024;

export function sizeOf({ code, sourceMap }: Program): number {
  return code.length + (sourceMap?.length ?? 0);
}

/** Everything that makes one version of a function. */
export interface Definition {
  readonly id: string;
  readonly digests: Digests;
  /** Absent when it is larger than `MAX_HELD_BYTES`. */
  readonly program: Program | undefined;
  readonly options: FunctionOptions;
  readonly secrets: SealedSecrets | null;
}

export interface Version extends Definition {
  readonly version: number;
  readonly deployedAt: Date;
}

/** The version that is current. A revision is never used twice, even after a delete. */
export interface Current extends Version {
  readonly revision: number;
}
