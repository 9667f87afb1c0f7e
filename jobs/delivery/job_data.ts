import { isRawJSON, mayLoseDigits, parseExactly } from "../../foundation/exact_json.ts";

/** Where a value holds bigint or numeric, as `howdah.exact_numbers` tells it. */
type Exact = true | null | { readonly [field: string]: Exact };

interface RecordedChange {
  readonly table: string;
  readonly operation: string;
  readonly old: unknown;
  readonly new: unknown;
  readonly claims: string | null;
  readonly exact: Exact;
}

export interface StoredJob {
  readonly id: string;
  readonly event: string;
  readonly payload: string;
  readonly createdAt: Date;
}

/** The JSON text that a job's function gets as `data`. */
export function dataOf({ id, event, payload, createdAt }: StoredJob): string {
  if (event !== "row") return payload;
  const change = (mayLoseDigits(payload) ? parseExactly : JSON.parse)(payload) as RecordedChange;
  return JSON.stringify({
    id,
    table: change.table,
    operation: change.operation,
    old: withStrings(change.old, change.exact),
    new: withStrings(change.new, change.exact),
    claims: claimsOf(change.claims),
    at: createdAt,
  });
}

function withStrings(value: unknown, exact: Exact): unknown {
  if (exact !== null && typeof value === "number") return String(value);
  if (exact === null || value === null || typeof value !== "object") return value;
  if (Array.isArray(value)) return value.map((element) => withStrings(element, exact));
  if (isRawJSON(value)) return value.rawJSON;
  const fields = value as Record<string, unknown>;
  for (const [name, inner] of Object.entries(exact)) {
    if (Object.hasOwn(fields, name)) fields[name] = withStrings(fields[name], inner);
  }
  return fields;
}

/** A writer outside Howdah may have set them to anything. */
function claimsOf(text: string | null): unknown {
  if (!text || text === "{}" || !text.trimStart().startsWith("{")) return null;
  try {
    return parseExactly(text);
  } catch {
    return null;
  }
}
