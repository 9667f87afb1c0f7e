import { Buffer } from "node:buffer";
import { z } from "zod";
import { HowdahError } from "../../foundation/error.ts";
import type { Plan, RowsPage } from "../wire/mod.ts";
import type { Selection } from "../requests.ts";
import type { Session, Text } from "../session.ts";
import type { Source } from "./catalog.ts";
import {
  inWindows,
  orderBy,
  orderOf,
  reversed,
  type Stretch,
  stretchesAfter,
  type Term,
} from "./keyset.ts";
import { RowShape } from "./row.ts";
import { conditions, Parameters, target, where } from "./statement.ts";

export const CELL_LENGTH = 200;
/** A cursor goes into an address. After a row with longer sort values, it counts rows instead. */
const MAX_CURSOR_BYTES = 2000;
/** Rows are counted if the planner expects that to cost no more than reading some 100,000. */
const MAX_COUNT_COST = 2500;

const CURSOR = z.object({
  /** How many rows lie before the edge. */
  offset: z.int().min(0),
  /** Whether the page ends at the edge, rather than starts there. */
  back: z.boolean(),
  /** The sort values of the row on the other side of the edge. */
  values: z.array(z.string().nullable()).optional(),
});
type Cursor = z.infer<typeof CURSOR>;

interface Browse extends Selection {
  readonly cursor?: string;
  readonly limit: number;
}

export async function browse(session: Session, source: Source, request: Browse): Promise<RowsPage> {
  const { table, identity } = source;
  const { limit } = request;
  const terms = orderOf(source, request.sort);
  const cursor = decodeCursor(request.cursor, terms);
  const { values } = cursor;
  const backwards = cursor.back && values !== undefined;
  const order = backwards ? reversed(terms) : terms;
  const start = cursor.back ? Math.max(cursor.offset - limit, 0) : cursor.offset;

  let stretches: Stretch[] = values ? stretchesAfter(order, values) : [() => []];
  if (identity === "place" && request.sort.length === 0 && (values || start === 0)) {
    // A row comparison alone would not narrow the blocks that are read.
    const ctid = values?.[0] ?? null;
    const [exact = () => []] = stretches;
    const first: Stretch = (parameters) => [
      ...exact(parameters),
      ...ctid === null ? [] : [`t.ctid ${backwards ? "<=" : ">="} ${parameters.add(ctid)}`],
    ];
    stretches = inWindows(first, ctid, backwards);
  }

  const shape = new RowShape(source, CELL_LENGTH);
  const sortValues = terms.map(({ expression }) =>
    `, substr(${expression}::text, 1, ${MAX_CURSOR_BYTES + 1})`
  ).join("");
  const found: Text[][] = [];
  for (const stretch of stretches) {
    if (found.length > limit) break;
    const parameters = new Parameters();
    const wanted = [...conditions(table, request.filters, parameters), ...stretch(parameters)];
    found.push(
      ...await session.query(
        `select ${shape.list} ${sortValues} from ${target(table)} ${where(wanted)}
        ${orderBy(order)} limit ${limit + 1 - found.length} offset ${values ? 0 : start}`,
        parameters.values,
      ),
    );
  }

  const more = found.length > limit;
  // Going back has reached the start, which may have moved: the first page is a full one.
  if (backwards && !more && found.length < limit) {
    return await browse(session, source, { ...request, cursor: undefined });
  }
  const page = backwards ? found.slice(0, limit).reverse() : found.slice(0, limit);
  const offset = backwards ? (more ? Math.max(start, 1) : 0) : start;
  const edge = (row: Text[] | undefined, offset: number, back: boolean): string =>
    encodeCursor({ offset, back, values: identity === "none" ? undefined : row?.slice(1) });
  const hasNext = more || backwards;
  const seen = offset + page.length;
  return {
    table,
    rows: page.map(([json]) => shape.read(json!)),
    offset,
    count: offset === 0 && !hasNext
      ? { rows: seen, exact: true }
      : await countRows(session, source, request, seen + Number(hasNext)),
    next: hasNext ? edge(page.at(-1), seen, false) : null,
    previous: offset > 0 ? edge(page[0], offset, true) : null,
  };
}

async function countRows(
  session: Session,
  { table }: Source,
  { filters }: Selection,
  atLeast: number,
): Promise<RowsPage["count"]> {
  const parameters = new Parameters();
  const rows = `from ${target(table)} ${where(conditions(table, filters, parameters))}`;
  const [{ Plan: plan }] =
    (await session.json<[Plan]>(`explain (format json) select ${rows}`, parameters.values))!;
  // The planner knows little of what a view's functions or another server will cost.
  const knowable = table.kind !== "view" && table.kind !== "foreign";
  if (!knowable || Number(plan["Total Cost"]) > MAX_COUNT_COST) {
    return { rows: Math.max(Number(plan["Plan Rows"]), atLeast), exact: false };
  }
  const count = await session.json<number>(`select count(*) ${rows}`, parameters.values);
  return { rows: count!, exact: true };
}

function encodeCursor(cursor: Cursor): string {
  const fits = Buffer.byteLength(JSON.stringify(cursor.values ?? [])) <= MAX_CURSOR_BYTES;
  const kept = fits ? cursor : { ...cursor, values: undefined };
  return Buffer.from(JSON.stringify(kept)).toString("base64url");
}

function decodeCursor(text: string | undefined, terms: readonly Term[]): Cursor {
  if (text === undefined) return { offset: 0, back: false };
  try {
    const cursor = CURSOR.parse(JSON.parse(Buffer.from(text, "base64url").toString()));
    if (cursor.values === undefined || cursor.values.length === terms.length) return cursor;
  } catch {
    // Refused below.
  }
  throw new HowdahError("INVALID_CURSOR", "The cursor is not one for this table and order.");
}
