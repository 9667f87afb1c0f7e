import { nameList } from "../../../foundation/name_list.ts";
import { suggest } from "../../../foundation/suggest.ts";
import { checkDiff } from "../diff.ts";
import type { Catalog, LiveTable } from "../live/catalog.ts";
import type { LiveDatabase } from "../live/database.ts";
import { readShape } from "../live/shape.ts";
import { unquote } from "../names.ts";
import { refusal, type RowsRequest, spell, type Values, WHOLE_ROW } from "../report.ts";

/** Which rows come back, and how. */
export interface RecoverChoice {
  readonly table: string;
  /** One SQL expression on the backup's rows. */
  readonly where?: string;
  readonly keys?: readonly Values[];
  readonly withChildren?: boolean;
  readonly overwrite?: boolean;
  readonly columns?: readonly string[];
  readonly noTriggers?: boolean;
  readonly fireEvents?: boolean;
  readonly apply?: boolean;
  readonly spelling?: RowsRequest["spelling"];
}

export type RecoverRequest = RowsRequest & RecoverChoice;

export interface Targets {
  /** The table that is named, and then those that inherit from it. */
  readonly tables: readonly LiveTable[];
  /** The columns to revert, as the table spells them. */
  readonly columns: readonly string[] | undefined;
}

/** Refuses what the live database alone shows to be wrong. */
export async function checkRecover(
  request: RecoverChoice,
  live: LiveDatabase,
  catalog: Catalog,
): Promise<Targets> {
  const { where, keys, overwrite } = request;
  if (request.columns && !overwrite) {
    const [option, needed] = ["columns", "overwrite"].map((field) => spell(request, field));
    throw refusal("INVALID_OPTION", `${option} limits what ${needed} reverts: give both.`);
  }
  // An unset shell variable must not choose every row.
  if (where?.trim() === "") throw refusal("INVALID_CONDITION", "The condition is empty.");
  const family = checkDiff(request, catalog)!;
  const { label } = family[0]!;
  const shape = await readShape(live, catalog, catalog.rootOf(family[0]!));
  const names = shape.columns.map(({ name }) => name);
  const columns = request.columns?.map((given) => {
    const column = [given, unquote(given)]
      .map((name) => shape.columns.find((each) => each.name === name)).find(Boolean);
    if (column && !column.generated) return column.name;
    const fault = column
      ? `The column ${column.name} of ${label} is generated: revert those that it comes from.`
      : `${label} has no column ${JSON.stringify(given)}${suggest(given, names)}.`;
    throw refusal("UNKNOWN_COLUMN", fault);
  });
  if (overwrite && shape.key.length === 0) {
    throw noPrimaryKey(`${label} has no primary key`, request);
  }
  const wanted = shape.key.length > 0 ? shape.key.map(({ name }) => name) : [WHOLE_ROW];
  for (const key of keys ?? []) {
    const given = Object.keys(key);
    if (given.length === 1 && given[0] === WHOLE_ROW) continue;
    if (given.length === wanted.length && wanted.every((name) => given.includes(name))) continue;
    const message = `A key of ${label} has ${nameList(wanted)}, not ${
      nameList(given) || "nothing"
    }.`;
    throw refusal("INVALID_KEY", message);
  }
  return { tables: keys ? family.slice(0, 1) : family, columns };
}

export function noPrimaryKey(cause: string, request: RecoverChoice): Error {
  const message = `${cause}, so a changed row cannot be told from a new one: ` +
    `leave out ${spell(request, "overwrite")}.`;
  return refusal("NO_PRIMARY_KEY", message);
}
