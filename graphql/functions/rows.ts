import type { Compilation, Job } from "../compiler.ts";
import { ApiError } from "../errors.ts";
import type { Members, Read } from "../plan/plan.ts";
import type { Column, Entity } from "../schema/model.ts";
import type { GraphqlSettings } from "../settings.ts";
import { SqlContext } from "../sql/context.ts";
import { selectBounded } from "../sql/json.ts";
import { firstRowJson } from "../sql/read.ts";
import { statement } from "../sql/statements.ts";
import { tableSource } from "../sql/table.ts";
import { integer, Parameter, sql } from "../sql_fragment.ts";
import type { Shape } from "../types/codec.ts";
import { compare } from "../types/operators.ts";
import { DECIMAL } from "../types/scalar.ts";
import type { Data } from "../values/input.ts";
import { isRawObject, jsonText, numberText, type Raw } from "../values/raw.ts";

/** The texts of a key's columns, as PostgreSQL reads them. */
export type Key = readonly string[];

/** JSON text holds no control character but white space. */
const SEPARATOR = "\x1e";

/** Reads one selection of the rows that a function names by their keys. */
export class RowReader {
  readonly job: Job;
  /** Which parameter holds the keys. */
  readonly #at: number;

  constructor(
    readonly entity: Entity,
    members: Members<Read>,
    { role, jobOf }: Compilation,
    settings: GraphqlSettings,
  ) {
    const context = new SqlContext(settings, role, true);
    const keys = new Parameter(() => null);
    const [name, table] = [context.alias(), tableSource(entity, context)];
    const where = entity.key.map(({ codec }, index) => {
      const value = codec.cast(sql`(${name}.v ->> ${integer(index)})`);
      return compare(codec, table.row.column(entity.key[index]!), "=", value);
    });
    const row = firstRowJson(members, { ...table, where }, context);
    const rows = sql`pg_catalog.string_agg(${row}, pg_catalog.chr(30) order by ${name}.n)`;
    const from = sql` from pg_catalog.json_array_elements(${keys}) with ordinality ${name}(v, n)`;
    const select = statement({ kind: "result", sql: selectBounded(rows, context, from) });
    this.job = jobOf({ kind: "read", members, lists: 0 }, { statements: [select], template: [0] });
    this.#at = select.parameters.indexOf(keys);
  }

  /** The JSON text for each key: `null` where there is no row that the caller may see. */
  async read(keys: readonly Key[], run: (job: Job) => Promise<string>): Promise<string[]> {
    const values = [this.job.values[0]!.with(this.#at, JSON.stringify(keys))];
    return (await run({ ...this.job, values })).split(SEPARATOR);
  }

  /** The key that a result stands for, or what it lacks. */
  keyOf(value: Raw): Key | string {
    const { key } = this.entity;
    const parts = isRawObject(value)
      ? key.map(({ name, field }) => value[Object.hasOwn(value, name) ? name : field!])
      : key.length > 1 && Array.isArray(value)
      ? value
      : [value];
    const texts = key.map((column, index) => textOf(parts[index], column));
    if (parts.length === key.length && !texts.includes(undefined)) return texts as Key;
    return `a key of ${this.entity.typeName} (${key.map(({ name }) => name).join(", ")})`;
  }
}

function textOf(value: Raw | undefined, { codec }: Column): string | undefined {
  const data = dataOf(value, codec.shape);
  try {
    return data === undefined || data === null ? undefined : codec.encode(data);
  } catch (error) {
    if (error instanceof ApiError) return undefined;
    throw error;
  }
}

/** Wider than a client's input, because `ctx.sql` gives large numbers as strings. */
function dataOf(value: Raw | undefined, shape: Shape): Data | undefined {
  if (value === undefined || value === null) return value;
  if (shape.kind === "json") return jsonText(value);
  if (shape.kind === "list") {
    const items = Array.isArray(value) ? value.map((item) => dataOf(item, shape.of)) : [undefined];
    return items.includes(undefined) ? undefined : items as Data[];
  }
  if (shape.kind === "object") {
    if (!isRawObject(value)) return undefined;
    const fields = [...shape.fields]
      .map(([name, field]) => [name, dataOf(value[name] ?? null, field.shape)] as const);
    return fields.some(([, data]) => data === undefined) ? undefined : new Map(fields) as Data;
  }
  if (shape.kind === "boolean") return typeof value === "boolean" ? value : undefined;
  const text = typeof value === "string" ? value : numberText(value);
  if (text === undefined || text.includes("\0") || !text.isWellFormed()) return undefined;
  if (shape.kind === "enum") {
    return shape.values.values().find((label) => label === text) ?? shape.values.get(text);
  }
  return shape.kind === "string" || DECIMAL.test(text) ? text : undefined;
}
