import { failure } from "../failure.ts";
import type { Options } from "../options/keys.ts";
import { loadSet } from "../recovery/load.ts";
import { verifySet } from "../recovery/verify.ts";
import { reserveWorkDatabase } from "../recovery/work_database.ts";
import { liftTimeouts, openSession } from "../server.ts";
import type { Run } from "./context.ts";
import type { Dumped } from "./dump.ts";
import { countRows, type RowCounts } from "./row_counts.ts";

const OMITS_TABLES =
  /^(-[a-zA-Z]*?[nNtTe]|--(schema(=|$)|table|exclude-(?!table-data)|filter|ext))/;
const OMITS_ROWS =
  /^(-[a-zA-Z]*s$|--(schema-only|exclude-table-data|section|filter|no-(unl|data)))/;

/** Restores a fresh set into a scratch database, and compares each table's count of rows. */
export async function verifyRestore(
  run: Run,
  { set, counts }: Dumped,
  options: Options,
): Promise<{ tables: number; rows: number }> {
  if (counts === undefined || counts instanceof Error) throw counts;
  const local = { ...set, root: run.destination.root };
  await verifySet(local, run);
  await using work = await reserveWorkDatabase(run.configuration.server, undefined, run);
  await loadSet(local, work, options.parallel_backup_jobs, run);
  await using scratch = await openSession(work.parameters, run.signal);
  const sql = await scratch.sql.reserve();
  await sql`begin`;
  await liftTimeouts(sql);
  return compareCounts(counts, await countRows(sql, run.signal), options);
}

/** Where the options leave tables or their rows out, a missing or empty table is no fault. */
function compareCounts(
  dumped: RowCounts,
  restored: RowCounts,
  options: Options,
): { tables: number; rows: number } {
  const { schemas, exclude_schemas, tables, exclude_tables, pg_dump_options: extra } = options;
  const omitsTables = [schemas, exclude_schemas, tables, exclude_tables].flat().length > 0 ||
    extra.some((word) => OMITS_TABLES.test(word));
  const omitsRows = extra.some((word) => OMITS_ROWS.test(word));
  const compared = { tables: 0, rows: 0 };
  for (const [table, expected] of dumped) {
    const actual = restored.get(table);
    if (actual === expected) {
      compared.tables++;
      compared.rows += expected;
    } else if (actual === undefined ? !omitsTables : !(omitsRows && actual === 0)) {
      const found = actual === undefined ? "is missing" : `has ${actual} rows`;
      const message =
        `The restored table ${table} ${found}, but the database had ${expected} rows.`;
      throw failure("VERIFY_FAILED", message);
    }
  }
  return compared;
}
