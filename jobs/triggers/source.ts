import type { RowTrigger } from "../../runtime/mod.ts";

export type Operation = RowTrigger["operations"][number];
/** Columns by name, each with its number, by which it is found after a rename. */
export type Columns = readonly (readonly [name: string, number: number])[];

export interface Recording {
  readonly functionId: string;
  /** As the deploy spelt it. */
  readonly table: string;
  readonly operation: Operation;
  /** `null` if any update counts. */
  readonly watched: Columns | null;
  /** `null` if the events need no order. */
  readonly key: Columns | null;
}

/** For a trigger that is no longer wanted, until its table can be locked to drop it. */
export const RETIRED_SOURCE = "begin return null; end";

/**
 * It names no table or column in SQL, so no migration can break it or be refused for it. Its first
 * line keeps the watched columns for `watchedIn`.
 */
export function sourceOf({ functionId, table, operation, watched, key }: Recording): string {
  const values = [
    ...[functionId, table, operation].map(literal),
    "tg_relid",
    operation === "insert" ? "null" : "to_json(old)",
    operation === "delete" ? "null" : "to_json(new)",
    ...arraysOf(watched),
    ...arraysOf(key),
  ];
  return `-- ${JSON.stringify(watched)}
declare stamp bigint := howdah.record_change(${values.join(", ")});
begin return null; end`;
}

export function watchedIn(source: string): Columns {
  return JSON.parse(/^-- ([^\n]*)/.exec(source)?.[1] ?? "null") ?? [];
}

/**
 * The settings make a row's JSON the same whoever writes it. The last keeps PostgreSQL from planning
 * the look at the table's columns anew for every row.
 */
export function defineFunction(name: string, source: string): string {
  return `create or replace function howdah.${name}() returns trigger
    language plpgsql security definer set search_path = pg_catalog, pg_temp
    set timezone = 'UTC' set datestyle = 'ISO' set intervalstyle = 'postgres'
    set bytea_output = 'hex' set extra_float_digits = 1
    set plan_cache_mode = force_generic_plan as ${literal(source)}`;
}

function arraysOf(columns: Columns | null): string[] {
  if (columns === null) return ["null", "null"];
  return [
    `array[${columns.map(([name]) => literal(name))}]::text[]`,
    `array[${columns.map(([, number]) => number)}]::integer[]`,
  ];
}

/** Means the same whatever `standard_conforming_strings` is. */
function literal(text: string): string {
  return `E'${text.replace(/['\\]/g, "$&$&")}'`;
}
