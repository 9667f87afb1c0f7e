import type { DumpReader } from "./dump/reader.ts";
import type { DumpedTable } from "./dump/schema.ts";
import type { Catalog } from "./live/catalog.ts";
import { STATE_SCHEMA } from "./names.ts";
import { refusal, type RowsRequest, spell } from "./report.ts";

/**
 * Throws `WRONG_DATABASE` unless the dump is of the live database. Two tenants' databases look just
 * like a database and its restored copy, so under another name it takes the OIDs that a rename
 * keeps, or the user's word. `stem` is the name that the dump's file gives, if it gives one.
 */
export function checkOrigin(
  request: RowsRequest,
  reader: DumpReader,
  { catalog, oid, stem }: { catalog: Catalog; oid: number; stem: string | undefined },
): void {
  const dumped = [...reader.schema.tables.values()].filter(({ schema }) => schema !== STATE_SCHEMA);
  const sameOid = (table: DumpedTable): boolean => table.oid === catalog.named(table)?.oid;
  if (reader.database?.oid === oid && dumped.some((table) => table.oid && sameOid(table))) return;

  const name = stem ?? reader.database?.name;
  const sameName = [stem, reader.database?.name].includes(request.to);
  const alike = dumped.filter((table) => resembles(table, catalog)).length;
  const fewest = Math.min(dumped.length, catalog.tables.length);
  const [from, to] = [name, request.to].map((each) => JSON.stringify(each));
  const subject = sameName || !name ? "This backup" : `This is a backup of ${from}, and it`;
  if (dumped.length > 0 && (alike === 0 || (!sameName && alike * 2 < fewest))) {
    const message = `${subject} seems to be of another database than ${to}: ` +
      `${alike === 0 ? "none" : `only ${alike}`} of its tables are there with the same columns.`;
    throw refusal("WRONG_DATABASE", message, 409);
  }
  if (sameName || name === undefined || request.database !== undefined) return;
  const message = `This is a backup of another database, ${from}. If ${to} is that one, renamed ` +
    `or restored, say so with ${spell(request, "database")} ${from}.`;
  throw refusal("WRONG_DATABASE", message, 409);
}

/** The live table of that name has at least half of the columns of the narrower of the two. */
function resembles(table: DumpedTable, catalog: Catalog): boolean {
  const live = catalog.named(table)?.columnNames;
  if (live === undefined || table.columns === undefined) return live !== undefined;
  const shared = table.columns.filter(({ name }) => live.includes(name)).length;
  return shared * 2 >= Math.min(table.columns.length, live.length);
}
