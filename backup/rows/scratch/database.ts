import type { ConnectionParameters } from "../../../postgres/mod.ts";
import { reserveWorkDatabase } from "../../recovery/work_database.ts";
import { quoteName, quoteText } from "../../server.ts";
import { Connection } from "../connection.ts";
import type { LiveDatabase, LiveFacts } from "../live/database.ts";
import { refusal, type RowsContext } from "../report.ts";

/** Holds all that is ours in the scratch database, apart from the backup's own schemas. */
export const WORK = '"howdah work"';
const BATCH_BYTES = 256 * 1024;

const SETUP = `
  create schema ${WORK};
  create function ${WORK}.next_batch(source refcursor) returns text language plpgsql as $$
  declare line text; lines text[] := '{}'; size int8 := 0;
  begin
    while size < ${BATCH_BYTES} loop
      fetch source into line;
      exit when not found;
      lines := pg_catalog.array_append(lines, line);
      size := size + pg_catalog.octet_length(line);
    end loop;
    return case when size > 0 then '[' || pg_catalog.array_to_string(lines, ',') || ']' end;
  end $$`;

/** A name for a scratch database. Those of runs that were killed are dropped on the way. */
export interface ScratchDatabase extends AsyncDisposable {
  /** Creates it, closed to other roles and with the live database's encoding and locale. */
  create(): Promise<Connection>;
}

export async function reserveScratch(
  server: ConnectionParameters,
  { db: { session }, facts }: LiveDatabase,
  context: RowsContext,
): Promise<ScratchDatabase> {
  if (!facts.createsDatabases) {
    const role = quoteName(session.user);
    const message = `The role ${role} may not create the database that holds the backup's rows ` +
      `meanwhile: run ALTER ROLE ${role} CREATEDB as a superuser.`;
    throw refusal("NO_PRIVILEGE", message, 403);
  }
  const cleanup = new AsyncDisposableStack();
  const beside = { ...server, dbname: session.database };
  const { name, admin, parameters } = cleanup.use(
    await reserveWorkDatabase(beside, undefined, context),
  );
  return {
    async create(): Promise<Connection> {
      const options = `template template0 allow_connections false ${localeOf(facts)}`;
      await admin.sql.unsafe(`create database ${name} ${options}`).signal(context.signal);
      await admin.sql.unsafe(`
        revoke all on database ${name} from public; alter database ${name} allow_connections true`);
      // Under the database's name, a statement that outlives a killed run would keep it from removal.
      const own = { ...parameters, application_name: "howdah scratch" };
      const db = cleanup.use(await Connection.open(own, context.signal));
      await db.query(
        "select set_config(key, value, false) from json_each_text($1::text::json)",
        [JSON.stringify(facts.settings)],
      );
      await db.run(db.settings("session", {
        default_transaction_read_only: "off",
        default_transaction_isolation: "'read committed'",
        check_function_bodies: "off",
        synchronous_commit: "off",
        work_mem: "'32MB'",
        ...db.session.major >= 14 ? { idle_session_timeout: "0" } : {},
      }));
      await db.watchClient("session");
      await db.run(SETUP);
      return db;
    },
    [Symbol.asyncDispose]: () => cleanup.disposeAsync(),
  };
}

function localeOf({ encoding, row }: LiveFacts): string {
  const provider = { b: "builtin", c: "libc", i: "icu" }[row.datlocprovider ?? ""];
  const options = {
    encoding,
    lc_collate: row.datcollate,
    lc_ctype: row.datctype,
    locale_provider: provider,
    [`${provider}_locale`]: row.datlocale ?? row.daticulocale,
    icu_rules: row.daticurules,
  };
  return Object.entries(options).flatMap(([key, value]) =>
    value ? `${key} ${quoteText(value)}` : []
  )
    .join(" ");
}
