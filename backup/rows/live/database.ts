import type { ConnectionParameters } from "../../../postgres/mod.ts";
import { quoteText } from "../../server.ts";
import { Connection } from "../connection.ts";
import { refusal } from "../report.ts";

/** What the scratch database must have too, for values and conditions to mean the same there. */
export interface LiveFacts {
  readonly oid: number;
  readonly encoding: string;
  /** The row of pg_database, whose columns differ between versions. */
  readonly row: Readonly<Record<string, string | null>>;
  readonly settings: Readonly<Record<string, string>>;
  readonly createsDatabases: boolean;
  readonly createsTemporaryTables: boolean;
}

/** How long a statement waits for a table or a row that another session has locked. */
export const LOCK_TIMEOUT_SECONDS = 30;
export const LOCK_NOT_AVAILABLE = "55P03";

/** "howdrows" in ASCII. Every release must take the same lock. */
const RECOVERY_LOCK = 0x686f7764726f7773n;

/**
 * The database that is compared and mended. Its session is always in a transaction and sets nothing
 * beyond it. The role's search_path stays, since the tables' triggers may rely on it.
 */
export class LiveDatabase implements AsyncDisposable {
  private constructor(readonly db: Connection, readonly facts: LiveFacts) {}

  static async open(
    server: ConnectionParameters,
    name: string,
    signal: AbortSignal,
  ): Promise<LiveDatabase> {
    await using cleanup = new AsyncDisposableStack();
    const db = cleanup.use(
      await Connection.open({ ...server, dbname: name }, signal).catch((error) => {
        if (Object(error.cause).code !== "3D000") throw error;
        const message = `There is no database ${JSON.stringify(name)}: restore the whole backup.`;
        throw refusal("DATABASE_NOT_FOUND", message, 404);
      }),
    );
    if (db.session.standby) {
      throw refusal("READ_ONLY", "A standby cannot hold the backup's rows: use the primary.");
    }
    const [facts] = await db.query<LiveFacts>(`
      select d.oid, pg_catalog.getdatabaseencoding() as encoding, pg_catalog.to_jsonb(d) as row,
        (select pg_catalog.json_object_agg(name, setting) from pg_catalog.pg_settings
          where name in ('search_path', 'TimeZone', 'DateStyle', 'lc_monetary',
            'default_text_search_config')) as settings,
        rolsuper or rolcreatedb as "createsDatabases",
        pg_catalog.has_database_privilege(d.oid, 'temp') as "createsTemporaryTables"
      from pg_catalog.pg_database d, pg_catalog.pg_roles
      where datname = pg_catalog.current_database() and rolname = current_user`);
    const live = new LiveDatabase(db, facts!);
    await live.begin("read committed, read only");
    cleanup.move();
    return live;
  }

  /** Ends the present transaction, which has only read. The new one has no snapshot yet. */
  async begin(mode: string): Promise<void> {
    // With row security off, a policy that would hide a row is an error.
    const more = { row_security: "off", lock_timeout: `'${LOCK_TIMEOUT_SECONDS}s'` };
    await this.db.run(`
      rollback; begin isolation level ${mode}; ${this.db.settings("local", more)}`);
    await this.db.watchClient("local");
  }

  /** Two recoveries at once would both find a row without a key missing, and both insert it. */
  async waitForOtherRecoveries(): Promise<void> {
    await this.db.run(`
      set local lock_timeout = 0; select pg_catalog.pg_advisory_xact_lock(${RECOVERY_LOCK});
      set local lock_timeout = '${LOCK_TIMEOUT_SECONDS}s'`);
  }

  /** Gives up what is not committed, so that no lock is held while the scratch database goes. */
  async release(): Promise<void> {
    await this.db.run("rollback").catch(() => this.db[Symbol.asyncDispose]());
  }

  /** Reads the system catalogs. Names come qualified, and no user's function can stand in. */
  async inspect<Row extends object>(query: string): Promise<Row[]> {
    await this.db.run("set local search_path = pg_catalog, pg_temp");
    const rows = await this.db.value<Row[] | null>(`select json_agg(r) from (${query}) r`);
    const path = quoteText(this.facts.settings.search_path!);
    await this.db.run(`select set_config('search_path', ${path}, true)`);
    return rows ?? [];
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.db[Symbol.asyncDispose]();
  }
}
