import type { HookEvent } from "./events.ts";

/** What a deploy can set besides code and secrets. `null` leaves it to the service's default. */
export interface FunctionOptions {
  readonly hookType: readonly HookEvent[];
  readonly projectId: string | null;
  readonly allowedHosts: readonly string[] | null;
  readonly timeoutMs: number | null;
  readonly memoryMb: number | null;
  readonly schedule: string | null;
  readonly public: boolean;
}

export const DEFAULT_OPTIONS: FunctionOptions = {
  hookType: [],
  projectId: null,
  allowedHosts: null,
  timeoutMs: null,
  memoryMb: null,
  schedule: null,
  public: false,
};

export interface SealedSecrets {
  readonly names: readonly string[];
  readonly sealed: Uint8Array;
}

/** Everything that makes one version of a function. */
export interface Definition {
  readonly id: string;
  readonly code: string;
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
