import {
  type GraphQLArgument,
  type GraphQLInputField,
  type GraphQLInputType,
  type GraphQLScalarType,
  isEnumType,
  isInputObjectType,
  isListType,
  isNonNullType,
} from "graphql";
import { coerce } from "../document/coerce.ts";
import { badInput } from "../errors.ts";
import { coerceScalar, DECIMAL, INVALID_JSON, invalidValue, scalarOf } from "../types/scalar.ts";
import type { Data } from "../values/input.ts";
import { rawFromLiteral } from "../values/raw.ts";

type Members = readonly (GraphQLArgument | GraphQLInputField)[];
type Spend = (length: number) => void;

/** Scalars with more digits than a JavaScript number has. They arrive as `ctx.sql` gives them. */
const WIDE = ["BigInt", "Long", "BigInteger", "BigDecimal"];

/**
 * The handler's `data` as JSON text, with the defaults filled in. `spend` is told the length of
 * each part, and may throw.
 */
export function argumentsJson(
  members: Members,
  given: ReadonlyMap<string, Data>,
  spend: Spend,
): string {
  const texts = members.flatMap((member) => {
    const { name, type } = member;
    const literal = member.default?.literal;
    if (!given.has(name) && literal === undefined) return [];
    const data = given.has(name)
      ? given.get(name)!
      : coerce(rawFromLiteral(literal!), type) as Data;
    spend(name.length);
    return `"${name}":${valueJson(data, type, name, spend)}`;
  });
  return `{${texts}}`;
}

function valueJson(data: Data, type: GraphQLInputType, name: string, spend: Spend): string {
  if (isNonNullType(type)) {
    // A variable may be declared with a wider type than its place has.
    if (data === null) throw badInput(`${name} cannot be null, or hold it.`);
    return valueJson(data, type.ofType, name, spend);
  }
  if (data === null) return "null";
  if (isListType(type)) {
    const items: readonly Data[] = Array.isArray(data) ? data : [data];
    spend(items.length);
    return `[${items.map((item) => valueJson(item, type.ofType, name, spend))}]`;
  }
  if (isInputObjectType(type)) {
    const given = data as ReadonlyMap<string, Data>;
    if (type.isOneOf && (given.size !== 1 || given.values().next().value === null)) {
      throw badInput(`${name} needs exactly one field of ${type}, and it cannot be null.`);
    }
    return argumentsJson(Object.values(type.getFields()), given, spend);
  }
  if (typeof data === "boolean") return String(data);
  const text = data as string;
  spend(text.length);
  return isEnumType(type) ? JSON.stringify(text) : scalarJson(text, type);
}

/** The text may come from a variable of a type that only stands in for this one. */
function scalarJson(text: string, type: GraphQLScalarType): string {
  const scalar = scalarOf(type);
  if (scalar.kind === "json") {
    try {
      JSON.parse(text);
      return text;
    } catch {
      throw invalidValue(INVALID_JSON, text);
    }
  }
  if (scalar.kind === "string" || WIDE.includes(scalar.name)) {
    return JSON.stringify(coerceScalar(scalar, text));
  }
  if (DECIMAL.test(text) && Number.isFinite(Number(text))) return String(Number(text));
  throw invalidValue({ code: "TYPE_MISMATCH", message: "A function takes no such number" }, text);
}
