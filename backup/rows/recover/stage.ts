import type { Workspace } from "../workspace.ts";

const TABLE = "pg_temp.howdah_stage";

/**
 * Holds batches in the live transaction until one statement reads them all. The first of each kind
 * is a parameter. The others wait in a temporary table, or as large objects, which take no right.
 */
export class Stage {
  readonly parameters: string[] = [];
  readonly #objects: number[] = [];
  #hasTable = false;

  constructor(private readonly work: Workspace) {}

  /** Gives the query that selects these batches as `json`. */
  async take(batches: AsyncIterable<string>): Promise<string> {
    const { live: { db, facts }, wire } = this.work;
    const [number, json] = [this.parameters.length + 1, wire.unpack()];
    const objects: number[] = [];
    for await (const batch of batches) {
      if (this.parameters.length < number) this.parameters.push(batch);
      else if (facts.createsTemporaryTables) {
        if (!this.#hasTable) await db.run(`create table ${TABLE} (kind int, json json)`);
        this.#hasTable = true;
        await db.query(`insert into ${TABLE} values (${number}, ${json})`, [batch]);
      } else {
        const bytes = `pg_catalog.convert_to(${json}::text, 'SQL_ASCII')`;
        objects.push(await db.value(`select pg_catalog.lo_from_bytea(0, ${bytes})`, [batch]));
      }
    }
    this.#objects.push(...objects);
    const rest = this.#hasTable ? `select json from ${TABLE} where kind = ${number}` : `
      select pg_catalog.convert_from(pg_catalog.lo_get(object), 'SQL_ASCII')::json
      from pg_catalog.unnest('{${objects}}'::oid[]) object`;
    return `select ${wire.unpack(`$${number}`)} as json union all ${rest}`;
  }

  /** A rollback does as much. */
  async clear(): Promise<void> {
    const { db } = this.work.live;
    if (this.#hasTable) await db.run(`drop table ${TABLE}`);
    if (this.#objects.length === 0) return;
    await db.run(`select pg_catalog.count(pg_catalog.lo_unlink(object))
      from pg_catalog.unnest('{${this.#objects}}'::oid[]) object`);
  }
}
