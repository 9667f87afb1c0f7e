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

const MICROSECONDS = "(date_part('epoch', clock_timestamp()) * 1000000)::bigint";

/**
 * It names no table or column in SQL, so no migration can break it or be refused for it. Its first
 * line keeps the watched columns for `watchedIn`. PL/pgSQL sets up each expression anew in every
 * transaction, so what is rare is left to functions that the usual write does not reach.
 */
export function sourceOf({ functionId, table, operation, watched, key }: Recording): string {
  const rows = { insert: ["new"], update: ["old", "new"], delete: ["old"] }[operation];
  const isReused = watched !== null || key !== null;
  const json = (row: string): string =>
    !rows.includes(row) ? "null" : isReused ? `${row}_row` : `to_json(${row})`;
  const textOf = (row: string): string =>
    `howdah.column_text(${json(row)}, tg_relid, ${arraysOf(watched!)})`;
  // To the planner this argument is a constant: a null of the table's type.
  const planned = `howdah.planned_table(case when false then ${rows[0]} end)`;
  const payload = [
    literal(`{"table":${JSON.stringify(table)},"operation":"${operation}"`),
    ...["old", "new"].map((row) =>
      rows.includes(row) ? `',"${row}":', ${json(row)}` : `',"${row}":null'`
    ),
    `',"claims":', coalesce(to_json(current_setting('request.jwt.claims', true)), 'null')`,
    `',"exact":', case when tg_relid = ${planned}
      then howdah.planned_columns(${planned}) else howdah.exact_columns(tg_relid) end, '}'`,
  ];
  const lanes = key &&
    `howdah.lanes_of(${literal(`${functionId} ${table} `)}, tg_relid,
    ${json("old")}, ${json("new")}, ${arraysOf(key)})`;
  return [
    `-- ${JSON.stringify(watched)}`,
    "declare depth integer;",
    ...isReused ? rows.map((row) => `  ${row}_row json := to_json(${row});`) : [],
    `begin
  if concat(current_setting('howdah.row_events', true), current_setting('howdah.depth', true)) <> '' then
    depth := howdah.writer_depth(tg_relid);
    if depth is null then return null; end if;
  end if;`,
    watched && `  if ${textOf("old")} = ${textOf("new")} then return null; end if;`,
    `  insert into howdah.queue_outbox values (
    ${literal(functionId)}, ${key ? "howdah.next_stamp()" : MICROSECONDS}, 'row',
    concat(${payload.join(",\n      ")}),
    ${lanes ?? "null"}, coalesce(depth, 0), clock_timestamp());`,
    // Without an order to keep, the clock is only advanced to wake the service.
    !key &&
    `  if ${MICROSECONDS} - coalesce(pg_sequence_last_value('howdah.outbox_clock'), 0) >= 10000 then
    perform howdah.next_stamp();
  end if;`,
    "  return new;\nend",
  ].filter(Boolean).join("\n");
}

export function watchedIn(source: string): Columns {
  return JSON.parse(/^-- ([^\n]*)/.exec(source)?.[1] ?? "null") ?? [];
}

/** The settings make a row's JSON the same whoever writes it. */
export function defineFunction(name: string, source: string): string {
  return `create or replace function howdah.${name}() returns trigger
    language plpgsql security definer set search_path = pg_catalog, pg_temp
    set timezone = 'UTC' set datestyle = 'ISO' set intervalstyle = 'postgres'
    set bytea_output = 'hex' set extra_float_digits = 1 as ${literal(source)}`;
}

function arraysOf(columns: Columns): string {
  const [names, numbers] = [columns.map(([name]) => literal(name)), columns.map(([, n]) => n)];
  return `array[${names}]::text[], array[${numbers}]::integer[]`;
}

/** Means the same whatever `standard_conforming_strings` is. */
function literal(text: string): string {
  return `E'${text.replace(/['\\]/g, "$&$&")}'`;
}
