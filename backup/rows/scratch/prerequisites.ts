import { quoteName, quoteText } from "../../server.ts";
import type { Connection } from "../connection.ts";
import type { Prerequisite } from "../dump/schema.ts";
import type { LiveDatabase } from "../live/database.ts";
import { namesIn } from "../names.ts";

/** The rows passed these when they were written, and a check may read tables that are not loaded. */
const DROP_DOMAIN_CHECKS = `
  do $$ declare statement text;
  begin
    for statement in
      select pg_catalog.format('alter domain %s drop constraint %I', contypid::regtype, conname)
      from pg_catalog.pg_constraint where contypid >= 16384 and contype = 'c'
    loop execute statement; end loop;
  end $$`;

/** Brings into the scratch database the types, collations, functions and extensions that are used. */
export class Prerequisites {
  readonly #byName: ReadonlyMap<string, { at: number }[]>;
  readonly #met = new Set<string>();

  constructor(
    private readonly all: readonly Prerequisite[],
    private readonly scratch: Connection,
    private readonly live: LiveDatabase,
  ) {
    const named = all.flatMap(({ names }, at) => names.map((name) => ({ name, at })));
    this.#byName = Map.groupBy(named, ({ name }) => name);
  }

  /** Makes what `sql` names, as far as the role may. What is then still lacking shows in its use. */
  async provide(sql: string): Promise<void> {
    const names = namesIn(sql).difference(this.#met);
    const needed = new Set<number>();
    for (const name of names) {
      this.#met.add(name);
      for (const { at } of this.#byName.get(name) ?? []) {
        needed.add(at);
        for (const more of namesIn(this.all[at]!.statement)) {
          if (!this.#met.has(more)) names.add(more);
        }
      }
    }
    if (names.size === 0) return;
    const statements = [...needed].sort((a, b) => a - b).map((at) => this.all[at]!);
    for (const { schema, statement } of [...await this.#extensions(names), ...statements]) {
      await this.attempt(schema, statement);
    }
    if (statements.some(({ statement }) => statement.startsWith("CREATE DOMAIN "))) {
      await this.scratch.run(DROP_DOMAIN_CHECKS);
    }
  }

  /** Runs a statement that makes something in `schema`, and lets a refusal pass. */
  async attempt(schema: string, statement: string): Promise<void> {
    for (const step of [`create schema if not exists ${quoteName(schema)}`, statement]) {
      await this.scratch.objection(() => this.scratch.query(step));
    }
  }

  /** A dump does not say what its extensions hold, so the live database is asked. */
  #extensions(names: ReadonlySet<string>): Promise<{ schema: string; statement: string }[]> {
    const named = `any(array[${[...names].map(quoteText)}]::name[])`;
    return this.live.inspect(`
      select nspname as schema,
        format('create extension if not exists %I schema %I cascade', extname, nspname) as statement
      from pg_extension e join pg_namespace n on n.oid = extnamespace
      where e.oid in (
        select refobjid from pg_depend where deptype = 'e' and (classid, objid) in (
          select tableoid, oid from pg_type where typname = ${named}
          union all select tableoid, oid from pg_proc where proname = ${named}
          union all select tableoid, oid from pg_collation where collname = ${named}))
      order by e.oid`);
  }
}
