import type { Task } from "../backup.ts";

export type Kind = "missing" | "changed" | "added";
export type Counts = { readonly table: string } & Readonly<Record<Kind, number>>;
type Values = Readonly<Record<string, string | null>>;

export interface Row {
  readonly kind: Kind;
  /** Opaque: it is handed back to name the row. */
  readonly key: Readonly<Record<string, string>>;
  /** In the backup. */
  readonly old: Values | null;
  /** In the database. */
  readonly new: Values | null;
  /** Those that differ. */
  readonly columns: readonly string[];
  /** Those whose values are too long to be given whole. */
  readonly cut: readonly string[];
}

/** What the routes that compare and recover have in common. */
export interface RecoveryTask extends Task {
  readonly progress?: string | null;
  readonly warnings?: readonly string[];
}

export interface Diff extends RecoveryTask {
  readonly tables: readonly Counts[];
  readonly notCompared: readonly { table: string; reason: string }[];
  readonly rows?: readonly Row[];
}

export interface Recovery extends RecoveryTask {
  readonly summary: readonly string[];
  readonly tables: readonly { table: string; inserted: number; updated: number }[];
  readonly conflicts?: readonly { table: string; key: Values | null; reason: string }[];
}

/** The counts of a comparison, once `recovery` has been applied. */
export function countsAfter(tables: readonly Counts[], recovery: Recovery): Counts[] {
  return tables.map((counts) => {
    const { inserted = 0, updated = 0 } = recovery.tables.find((t) => t.table === counts.table) ??
      {};
    return {
      ...counts,
      missing: Math.max(0, counts.missing - inserted),
      changed: Math.max(0, counts.changed - updated),
    };
  });
}

/** `id = 7`. The key of a table that has none means nothing to a reader. */
export function describeKey(key: Values | null): string {
  return Object.entries(key ?? {}).filter(([name]) => name !== "*")
    .map(([name, value]) => `${name} = ${value}`).join(", ");
}
