import { Buffer } from "node:buffer";
import { type GraphQLLeafType, isEnumType } from "graphql";
import type { Job } from "../compiler.ts";
import { ApiError } from "../errors.ts";
import { explainRefusal } from "../execution/failures.ts";
import { type GraphqlSettings, MB } from "../settings.ts";
import type { Refusal } from "../sql/refusal.ts";
import { scalarOf } from "../types/scalar.ts";
import { MAX_NESTING, parseExactJson } from "../values/json.ts";
import { ExactNumber, isRawObject, jsonText, numberText, type Raw } from "../values/raw.ts";
import type { FieldCall, ResultPlan } from "./plan.ts";
import type { Key, RowReader } from "./rows.ts";

const JSON_NUMBER = /^-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][-+]?\d+)?$/;
const MIDNIGHT = "T00:00:00.000Z";

/** What is left of one operation's limits. */
export class Allowance {
  constructor(
    readonly settings: GraphqlSettings,
    private bytes = settings.GRAPHQL_MAX_RESULT_MB * MB,
    private rows = settings.GRAPHQL_MAX_TOTAL_ROWS,
  ) {}

  copy(): Allowance {
    return new Allowance(this.settings, this.bytes, this.rows);
  }

  /** Returns `text`. */
  spend(text: string): string {
    if ((this.bytes -= Buffer.byteLength(text)) < 0) throw this.#refusal("too_many_bytes");
    return text;
  }

  spendRows(count: number): void {
    if (count > this.settings.GRAPHQL_MAX_ROWS) throw this.#refusal("list_too_long");
    if ((this.rows -= count) < 0) throw this.#refusal("too_many_rows");
  }

  #refusal(reason: Refusal): ApiError {
    const [code, message] = explainRefusal(reason, this.settings)!;
    // The advice that follows is for generated fields.
    return new ApiError(code, message.replace(/(?<=\)\.) .*/, ""));
  }
}

/** The JSON text of a field, from what its function returned. `run` reads rows as the caller. */
export async function resultJson(
  call: FieldCall,
  returned: string,
  allowance: Allowance,
  run: (job: Job) => Promise<string>,
): Promise<string> {
  const value = parse(returned, call);
  // The first pass checks the result and finds the keys in it. The second has their rows.
  const keys = new Map<RowReader, Key[]>();
  const draft = new Writer(call, allowance.copy(), (reader, key) => {
    keys.get(reader)?.push(key) ?? keys.set(reader, [key]);
    return "{}";
  }).write(value, call.result)!;
  if (keys.size === 0) return allowance.spend(draft);

  const rows = new Map<RowReader, Iterator<string>>();
  const held = allowance.copy();
  for (const [reader, wanted] of keys) {
    const texts = await reader.read(wanted, async (job) => held.spend(await run(job)));
    rows.set(reader, texts.values());
  }
  const writer = new Writer(call, allowance, (reader) => rows.get(reader)!.next().value);
  return writer.writeField(value, call.result);
}

function parse(text: string, call: FieldCall): Raw {
  try {
    // In a list, a number that is the whole result keeps its digits too.
    const values = parseExactJson(`[${text}]`, Infinity) as Raw[];
    if (values.length === 1) return values[0]!;
  } catch (error) {
    if (error instanceof ApiError) {
      throw invalidResult(call, `it is nested more than ${MAX_NESTING} levels deep`);
    }
  }
  throw invalidResult(call, "it is not JSON");
}

export function invalidResult({ field }: FieldCall, why: string): ApiError {
  return new ApiError("INVALID_RESULT", `The result of ${field} does not fit its type: ${why}.`);
}

/** Checks a value against its type, and writes what is selected of it. */
class Writer {
  /** Where in the result it is, by the names that the function uses. */
  readonly #path: (string | number)[] = [];

  constructor(
    private readonly call: FieldCall,
    private readonly allowance: Allowance,
    private readonly rowOf: (reader: RowReader, key: Key) => string,
  ) {}

  /** Where no list can leave out a row that is required. */
  writeField(value: Raw, plan: ResultPlan): string {
    const text = this.write(value, plan);
    if (text !== undefined) return text;
    const message = `The row at ${this.#place()} does not exist, or the caller may not read it.`;
    throw new ApiError("NOT_FOUND", message);
  }

  /** `undefined` for a required row that the caller cannot see. */
  write(value: Raw, plan: ResultPlan): string | undefined {
    if (plan.kind === "required") {
      if (value === null) throw this.#misfit(value, "a value");
      const text = this.write(value, plan.of);
      return text === "null" ? undefined : text;
    }
    if (value === null) return this.allowance.spend("null");
    switch (plan.kind) {
      case "leaf": {
        const text = leafJson(value, plan.type);
        if (text === undefined) throw this.#misfit(value, `a valid ${plan.type}`);
        return this.allowance.spend(text);
      }
      case "list":
        return this.#list(value, plan.of);
      case "row": {
        const key = plan.reader.keyOf(value);
        if (typeof key === "string") throw this.#misfit(value, key);
        return this.allowance.spend(this.rowOf(plan.reader, key));
      }
      case "abstract": {
        const name = isRawObject(value) ? value.__typename : undefined;
        const concrete = typeof name === "string" ? plan.types.get(name) : undefined;
        if (concrete) return this.write(value, concrete);
        throw this.#misfit(value, `an object whose __typename names a type of ${plan.name}`);
      }
      case "object":
        return this.#object(value, plan);
    }
  }

  #list(value: Raw, of: ResultPlan): string {
    if (!Array.isArray(value)) throw this.#misfit(value, "a list");
    const { kind } = of.kind === "required" ? of.of : of;
    if (kind !== "leaf" && kind !== "list") this.allowance.spendRows(value.length);
    this.allowance.spend(",");
    const items = value.flatMap((item, index) => {
      this.#path.push(index);
      const text = this.write(item, of);
      this.#path.pop();
      return text ?? [];
    });
    return `[${items}]`;
  }

  #object(value: Raw, { name, members }: ResultPlan & { kind: "object" }): string {
    if (!isRawObject(value)) throw this.#misfit(value, `an object of the type ${name}`);
    const texts = members.map(([key, member]) => {
      const label = this.allowance.spend(`"${key}":`);
      if (member.kind === "constant") return label + this.allowance.spend(member.json);
      this.#path.push(member.name);
      const property = Object.hasOwn(value, member.name) ? value[member.name]! : null;
      const text = this.writeField(property, member.plan);
      this.#path.pop();
      return label + text;
    });
    return `{${texts}}`;
  }

  #place(): string {
    const steps = this.#path.map((step) => typeof step === "number" ? `[${step}]` : `.${step}`);
    return this.call.field + steps.join("");
  }

  /** Says what kind of value it is, and not which: the caller was not meant to see it. */
  #misfit(value: Raw, expected: string): ApiError {
    return invalidResult(this.call, `${this.#place()} is ${kindOf(value)}, and not ${expected}`);
  }
}

function kindOf(value: Raw): string {
  if (value === null) return "null or missing";
  if (Array.isArray(value)) return "a list";
  if (isRawObject(value)) return "an object";
  return numberText(value) === undefined ? `a ${typeof value}` : "a number";
}

function leafJson(value: Raw, type: GraphQLLeafType): string | undefined {
  if (isEnumType(type)) {
    // An enum of the database may be given by its label, which is what `ctx.sql` reads.
    const found = type.getValues().find((each) => each.value === value) ??
      (typeof value === "string" ? type.getValue(value) : undefined);
    return found ? `"${found.name}"` : undefined;
  }
  const scalar = scalarOf(type);
  if (scalar.kind === "json") return jsonText(value);
  // `ctx.sql` gives bigint and numeric as strings.
  const isDigits = scalar.kind === "number" && typeof value === "string" && JSON_NUMBER.test(value);
  // And a date as a Date.
  const isDay = scalar.name === "Date" && typeof value === "string" && value.endsWith(MIDNIGHT);
  const text = scalar.coerce(
    isDigits ? new ExactNumber(value) : isDay ? value.slice(0, -MIDNIGHT.length) : value,
  );
  if (typeof text !== "string" || scalar.kind === "string") return JSON.stringify(text);
  if (JSON_NUMBER.test(text)) return text;
  return /^(NaN|-?Infinity)$/.test(text) ? `"${text}"` : undefined;
}
