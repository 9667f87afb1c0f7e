import type { Configuration } from "../options/configuration.ts";
import { suggest } from "../../foundation/suggest.ts";
import { WORK_DATABASE } from "../recovery/work_database.ts";
import type { Logger } from "../../foundation/log.ts";
import type { Session } from "../server.ts";

export interface Selection {
  /** Largest first, so that with several jobs the longest dump does not start last. */
  readonly databases: readonly string[];
  /** Named, but not on the server: the sentence that says so, by name. */
  readonly missing: ReadonlyMap<string, string>;
}

export async function selectDatabases(
  { sql }: Session,
  { options, sections }: Configuration,
  log: Logger,
): Promise<Selection> {
  // A limit of -2 marks a database whose drop was interrupted.
  const rows = await sql<{ name: string; template: boolean; open: boolean }[]>`
    select datname as name, datistemplate as template, datallowconn and datconnlimit <> -2 as open
    from pg_database order by datname`;
  const known = rows.map(({ name }) => name);
  const absent = (name: string): string =>
    `database ${JSON.stringify(name)} does not exist${suggest(name, known)}`;
  for (const name of sections.filter((section) => !known.includes(section))) {
    log.warn(`The configuration has a section, but the ${absent(name)}.`);
  }
  const candidates = options.include_dbs.length > 0 ? options.include_dbs : rows
    .filter(({ name, template, open }) =>
      open && (!template || options.with_templates) && !WORK_DATABASE.test(name)
    )
    .map(({ name }) => name);
  const wanted = new Set(candidates).difference(new Set(options.exclude_dbs));
  const missing = new Map(
    [...wanted.difference(new Set(known))].map((name) => [name, `The ${absent(name)}.`]),
  );
  const databases = known.filter((name) => wanted.has(name));
  if (wanted.size === 0) log.warn("No database is selected.");
  if (databases.length < 2) return { databases, missing };
  // A timeout, or a database dropped meanwhile, costs only the order.
  const sizes = await sql<{ name: string; size: string | null }[]>`
    select datname as name, pg_database_size(oid) as size from pg_database
    where datname = any(${databases}::name[]) and has_database_privilege(oid, 'connect')`
    .then((found) => new Map(found.map(({ name, size }) => [name, Number(size)])), () => undefined);
  databases.sort((a, b) => (sizes?.get(b) ?? 0) - (sizes?.get(a) ?? 0));
  return { databases, missing };
}
