import { HowdahError } from "../../foundation/error.ts";
import { isRefusal } from "../failures.ts";
import type { Row, RowId } from "../wire/mod.ts";
import type { Assignment } from "../requests.ts";
import type { Session, Text } from "../session.ts";
import { CELL_LENGTH } from "./browse.ts";
import type { Source } from "./catalog.ts";
import { hasKey, isUnchanged, keyOf, RowShape } from "./row.ts";
import { columnNamed, Parameters, quote, target } from "./statement.ts";

/** A longer value comes cut, and can be replaced but not edited. */
const WHOLE_LENGTH = 5_000_000;

type Found = { row: Row | null };

export async function readRow(
  session: Session,
  source: Source,
  { key }: { key: readonly string[] },
  length = WHOLE_LENGTH,
): Promise<Found> {
  const shape = new RowShape(source, length);
  const parameters = new Parameters();
  const [found] = await session.query(
    `select ${shape.list} from ${target(source.table)} where ${hasKey(source, key, parameters)}`,
    parameters.values,
  );
  return { row: found ? shape.read(found[0]!) : null };
}

export async function insertRow(
  session: Session,
  source: Source,
  { values }: { values: readonly Assignment[] },
): Promise<Found> {
  const parameters = new Parameters();
  const given = assignments(source, values, parameters);
  const [names, written] = [0, 1].map((side) => given.map((pair) => pair[side]).join(", "));
  const insert = `insert into ${target(source.table)}
    ${given.length === 0 ? "default values" : `(${names}) values (${written})`}`;
  await session.query("savepoint before_insert");
  try {
    const [key] = await session.query(`${insert} ${returningKey(source)}`, parameters.values);
    if (key) return await readBack(session, source, key);
  } catch (error) {
    if (!isRefusal(error) || error.code !== "42501") throw error;
    // A policy may let a role insert a row that it may not read back.
    await session.query("rollback to before_insert");
    await session.query(insert, parameters.values);
  }
  return { row: null };
}

export async function updateRow(
  session: Session,
  source: Source,
  { row, values }: { row: RowId; values: readonly Assignment[] },
): Promise<Found> {
  const parameters = new Parameters();
  const changes = assignments(source, values, parameters).map((pair) => pair.join(" = "));
  // If the row is locked, PostgreSQL waits and then tests the condition on what was committed.
  const updated = await session.query(
    `update ${target(source.table)} set ${changes.join(", ")}
    where ${isUnchanged(source, row, parameters)} ${returningKey(source)}`,
    parameters.values,
  );
  if (updated.length !== 1) throw await whyNot(session, source, [row], "changed");
  return await readBack(session, source, updated[0]!);
}

export async function deleteRows(
  session: Session,
  source: Source,
  { rows }: { rows: readonly RowId[] },
): Promise<{ deleted: number }> {
  checkWritable(source);
  const distinct = [...new Map(rows.map((row) => [JSON.stringify(row.key), row])).values()];
  const parameters = new Parameters();
  const chosen = distinct.map((row) => isUnchanged(source, row, parameters)).join(" or ");
  await session.query("savepoint before_delete");
  // One statement, so that a cascade from one of the rows to another is not taken for a conflict.
  const { length: deleted } = await session.query(
    `delete from ${target(source.table)} where ${chosen} returning 1`,
    parameters.values,
  );
  if (deleted === distinct.length) return { deleted };
  await session.query("rollback to before_delete");
  throw await whyNot(session, source, distinct, "deleted");
}

function returningKey(source: Source): string {
  return `returning ${keyOf(source).map((part) => `${part}::text`).join(", ")}`;
}

/** RETURNING shows neither what an AFTER trigger has done, nor `xmin` in a partitioned table. */
async function readBack(session: Session, source: Source, key: readonly Text[]): Promise<Found> {
  await session.settle();
  return await readRow(session, source, { key: key as string[] }, CELL_LENGTH);
}

function checkWritable({ table: { readOnly } }: Source): void {
  if (readOnly !== null) throw new HowdahError("READ_ONLY", readOnly, { status: 422 });
}

/** No value is cast: a cast would cut text that is too long, where an assignment refuses it. */
function assignments(
  source: Source,
  values: readonly Assignment[],
  parameters: Parameters,
): [name: string, value: string][] {
  checkWritable(source);
  return values.map(({ column, value }) => [
    quote(columnNamed(source.table, column).name),
    value === undefined ? "default" : parameters.add(value),
  ]);
}

async function whyNot(
  session: Session,
  source: Source,
  rows: readonly RowId[],
  verb: "changed" | "deleted",
): Promise<HowdahError> {
  const subject = rows.length === 1 ? "this row" : "one of these rows";
  const outcome = `Nothing was ${verb}.`;
  for (const row of rows) {
    const { row: now } = await readRow(session, source, row, 0);
    if (now?.id?.version === row.version) continue;
    // A row without a key moves when it is changed.
    const [code, what] = source.identity !== "key"
      ? ["ROW_GONE", "changed or deleted"]
      : now
      ? ["ROW_CHANGED", "changed"]
      : ["ROW_GONE", "deleted"];
    const message = `Someone else has ${what} ${subject} since you read it. ${outcome}`;
    return new HowdahError(code, message, { status: 409 });
  }
  const message = `A policy or trigger keeps ${subject} from being ${verb}. ${outcome}`;
  return new HowdahError("PERMISSION_DENIED", message, { status: 422 });
}
