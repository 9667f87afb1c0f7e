// The statements that tell whether anything, or anything in one table, has been committed.
import { FINGERPRINT } from "../catalog/fingerprint.ts";
import type { Sent } from "../execution/together.ts";

export interface Table {
  readonly oid: number;
  /** Qualified and quoted. */
  readonly name: string;
  readonly kind: string;
  /** Itself and all that inherit from it. */
  readonly parts: readonly number[];
  /** The connection's role sees all its rows. */
  readonly visible: boolean;
  /** Quoted columns by which its rows are looked up. */
  readonly keys: readonly string[];
  /** Those of them that are not unique by themselves. */
  readonly sharedKeys: readonly string[];
}

/** By a table's oid, a text that differs whenever its rows do. */
export type Marks = ReadonlyMap<number, string>;

/** The key of the mark that differs whenever a definition or a privilege does. */
export const CATALOG = 0;

/** How many changed rows of a table give their keys. */
export const MAX_HINTS = 200;
/** A longer value is no hint. */
export const MAX_KEY_LENGTH = 100;

/** With `row_security` off, a statement fails where a policy would hide rows from it. */
export const AS_THE_SERVICE: Sent = {
  text: `select pg_catalog.set_config('search_path', 'pg_catalog', true),
    pg_catalog.set_config('row_security', 'off', true), pg_catalog.set_config('jit', 'off', true),
    pg_catalog.set_config('lock_timeout', '100ms', true)`,
  values: [],
};

/**
 * A text that changes with every commit on the server. A standby's snapshot does not list the
 * transactions in progress, so there the place in the WAL follows, after a space. That place is read
 * after the statement's snapshot is taken, and so speaks only for the statements after it.
 */
export const POSITION: Sent = {
  text: `select pg_catalog.pg_current_snapshot()::text || case when pg_catalog.pg_is_in_recovery()
    then ' ' || pg_catalog.pg_last_wal_replay_lsn()::text else '' end`,
  values: [],
};

export function isOfStandby(position: string): boolean {
  return position.includes(" ");
}

/** The schema's fingerprint, and what else can change a result but not the schema. */
export const CATALOG_MARK: Sent = {
  text: `select concat_ws(' ', (${FINGERPRINT}),
    (select sum(hashtext(concat(oid, rolname, rolsuper, rolinherit, rolbypassrls))) from pg_roles),
    (select xmin from pg_database where datname = current_database()),
    (select sum(xmin::text::int8) from pg_ts_config_map),
    (select sum(xmin::text::int8) from pg_ts_dict))`,
  values: [],
};

/**
 * Changes with any function, view or policy, also when one comes into use by a new name or by
 * ENABLE ROW LEVEL SECURITY. It is cheap enough for every batch.
 */
export const CODE_MARK: Sent = {
  text: `select pg_catalog.count(*) || ':' || pg_catalog.sum(pg_catalog.hashtext(version)) from (
    select xmin::text from pg_catalog.pg_proc where oid >= 16384
    union all select xmin::text from pg_catalog.pg_rewrite where oid >= 16384
    union all select xmin::text from pg_catalog.pg_policy
    union all select xmin::text from pg_catalog.pg_namespace
    union all select pg_catalog.concat(oid, relname, relnamespace) from pg_catalog.pg_class
      where oid >= 16384 and (relkind = 'v' or relrowsecurity)) x(version)`,
  values: [],
};

/**
 * Each version of a row has the id of the transaction that wrote it, and no version that is
 * committed later has an id that was visible before. `age` is the quickest way to an id's number.
 */
const MARK = `concat(count(*), ':',
  sum(hashint8(((select age('3'::xid))::int8 - age(xmin)) & 4294967295)))`;

export function rowsOf(mark: string): number {
  return Number.parseInt(mark);
}

export function tableMark({ name }: Table): Sent {
  return { text: `select ${MARK} from ${name}`, values: [] };
}

/** What `tableScan` gives as JSON. */
export interface Scan {
  readonly bytes: number;
  /** `null` if the table is too large. */
  readonly mark: string | null;
}

/** Reads the whole table unless it is larger than `maxBytes`. */
export function tableScan(table: Table, maxBytes: number): Sent {
  return {
    text: `select json_build_object('bytes', bytes,
        'mark', case when bytes <= $2::int8 then (${tableMark(table).text}) end)::text
      from (select sum(pg_relation_size(part)) from unnest($1::oid[]) part) size(bytes)`,
    values: [`{${table.parts}}`, String(maxBytes)],
  };
}

/** A JSON array of the keys in some rows that were written after the position `since`. */
export function newKeys({ name, keys }: Table, since: string): Sent {
  const [, next = "0", running = ""] = since.split(" ")[0]!.split(":");
  const xid = (long: string): string => long && String(BigInt(long) % 2n ** 32n);
  return {
    text: `select coalesce(json_agg(key), '[]')::text from (
      select array[${keys.map((key) => `concat(${key})`)}] as keys from ${name}
      where age(xmin) <= (select age($1::xid)) or xmin = any ($2::xid[])
      limit ${MAX_HINTS}) changed, unnest(keys) key`,
    values: [xid(next), `{${running.split(",").map(xid)}}`],
  };
}
