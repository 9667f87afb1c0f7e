import type { Logger } from "../../foundation/log.ts";
import type { Catalog } from "../catalog/model.ts";
import type { GraphqlSettings } from "../settings.ts";
import { chunksOf, type LongText } from "../values/long_text.ts";

/** PostgreSQL's types whose whole numbers may not fit a double, as `GRAPHQL_TYPES_AS_TEXT` has them. */
const WIDE_TYPES = new Map<string, "bigint" | "numeric">([["int8", "bigint"], [
  "numeric",
  "numeric",
]]);
const LONG_INTEGER = /":(-?\d{16,})[,}]/g;
/** How much of a chunk is searched again with the next. A `numeric` declares 1000 digits at most. */
const OVERLAP = 1024;

/** Warns once when an answer holds a number that JavaScript would round to another row's key. */
export class LargeKeyWarning {
  /** The wide types that keys have, and that are sent as numbers. */
  #kinds: readonly string[] = [];
  #warned = false;

  constructor(private readonly settings: GraphqlSettings, private readonly log: Logger) {}

  adopt({ types, tables }: Catalog): void {
    const byOid = new Map(types.map((type) => [type.oid, type]));
    const keyTypes = new Set(tables.flatMap(({ columns, uniqueKeys, comment }) => {
      // A tag's key may be any column.
      const tagged = /@primaryKey/i.test(comment ?? "");
      return columns
        .filter(({ name }) => tagged || uniqueKeys.some((key) => key.columns.includes(name)))
        .map(({ type }) => type);
    }));
    const kinds = [...keyTypes].flatMap((oid) => {
      let type = byOid.get(oid)!;
      while (type.kind === "domain") type = byOid.get(type.of!)!;
      return WIDE_TYPES.get(type.name) ?? [];
    });
    this.#kinds = [...new Set(kinds).difference(new Set(this.settings.GRAPHQL_TYPES_AS_TEXT))];
  }

  /** `data` is the JSON text of an answer. */
  check(data: LongText): void {
    if (this.#warned || this.#kinds.length === 0 || !holdsUnsafeInteger(data)) return;
    this.#warned = true;
    const setting = [...this.settings.GRAPHQL_TYPES_AS_TEXT, ...this.#kinds].join(",");
    this.log.warn(
      "An answer holds a whole number of 2^53 or more, which a JavaScript client rounds. If it is " +
        `a key, the client will change or delete another row: set GRAPHQL_TYPES_AS_TEXT=${setting}.`,
    );
  }
}

function holdsUnsafeInteger(json: LongText): boolean {
  if (typeof json === "string") {
    LONG_INTEGER.lastIndex = 0;
    for (let match; (match = LONG_INTEGER.exec(json));) {
      if (!Number.isSafeInteger(Number(match[1]))) return true;
    }
    return false;
  }
  let text = "";
  for (const chunk of chunksOf(json)) {
    text = text.slice(-OVERLAP) + chunk.toString("latin1");
    if (holdsUnsafeInteger(text)) return true;
  }
  return false;
}
