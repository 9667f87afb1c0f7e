import type { GraphQLScalarType } from "graphql";
import { ApiError, quoted } from "../errors.ts";
import { describe, jsonText, numberText, type Raw } from "../values/raw.ts";

/** A GraphQL scalar. Output needs no code here, because PostgreSQL writes the JSON. */
export interface Scalar {
  readonly kind: "boolean" | "number" | "string" | "json";
  readonly name: string;
  readonly description?: string;
  readonly specifiedBy?: string;
  /** Returns the value as text for PostgreSQL, or `undefined` if it is not valid. */
  readonly coerce: (raw: Raw) => string | boolean | undefined;
  /** Defaults to `TYPE_MISMATCH`. */
  readonly invalid?: Invalid;
  /** Other scalars whose variables may stand in for this one. */
  readonly accepts?: readonly string[];
  /** It narrows a range of numbers, so a comparison may use a bound outside it. */
  readonly bounded?: boolean;
}

/** How a bad value is reported: `<message>: '<value>'`. */
export interface Invalid {
  readonly code: string;
  readonly message: string;
}

export const INVALID_JSON: Invalid = {
  code: "INVALID_JSON_FORMAT",
  message: "Invalid JSON format",
};
export const INVALID_DATE: Invalid = {
  code: "INVALID_DATE_FORMAT",
  message: "Invalid date format",
};

export function mismatch(noun: string): Invalid {
  return { code: "TYPE_MISMATCH", message: `Invalid value for ${noun} field` };
}

export function invalidValue({ code, message }: Invalid, text: string): ApiError {
  return new ApiError(code, `${message}: ${quoted(text)}`);
}

export function coerceScalar(scalar: Scalar, raw: Raw): string | boolean {
  const value = scalar.coerce(raw);
  if (value === undefined) {
    throw invalidValue(scalar.invalid ?? mismatch(scalar.name), describe(raw));
  }
  if (typeof raw === "string" && (raw.includes("\0") || !raw.isWellFormed())) {
    const message = "Text cannot hold a NUL character or half of a surrogate pair.";
    throw new ApiError("TYPE_MISMATCH", message);
  }
  return value;
}

/** The digits of a whole number, given as a number or, where `strings` is set, as a string. */
export function integerText(raw: Raw, strings: boolean): string | undefined {
  if (Number.isSafeInteger(raw)) return String(raw);
  const text = strings && typeof raw === "string" ? raw : numberText(raw);
  return /^(-?\d+)(?:\.0+)?$/.exec(text ?? "")?.[1];
}

export const DECIMAL = /^[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?$/;

export const BOOLEAN: Scalar = {
  kind: "boolean",
  name: "Boolean",
  invalid: mismatch("boolean"),
  coerce: (raw) => typeof raw === "boolean" ? raw : undefined,
};

export const STRING: Scalar = {
  kind: "string",
  name: "String",
  invalid: mismatch("string"),
  coerce: (raw) => typeof raw === "string" ? raw : undefined,
};

export const ID: Scalar = {
  kind: "string",
  name: "ID",
  accepts: ["String"],
  coerce: (raw) => typeof raw === "string" ? raw : integerText(raw, false),
};

export const INT: Scalar = {
  kind: "number",
  name: "Int",
  invalid: mismatch("integer"),
  coerce(raw): string | undefined {
    const text = integerText(raw, false);
    return Number(text) >= -(2 ** 31) && Number(text) < 2 ** 31 ? text : undefined;
  },
};

export const FLOAT: Scalar = {
  kind: "number",
  name: "Float",
  invalid: mismatch("numeric"),
  accepts: ["Int"],
  coerce: (raw) =>
    raw === "NaN" || raw === "Infinity" || raw === "-Infinity" ? raw : numberText(raw),
};

export const BIG_INT: Scalar = {
  kind: "number",
  name: "BigInt",
  description: "A whole number, sent as a JSON number with every digit. Input may be a string.",
  invalid: mismatch("integer"),
  accepts: ["Int", "String", "ID"],
  coerce: (raw) => integerText(raw, true),
};

export const JSON_SCALAR: Scalar = {
  kind: "json",
  name: "JSON",
  description: "Any JSON value. In input, a string at the top level is read as JSON text.",
  specifiedBy: "https://www.rfc-editor.org/rfc/rfc8259",
  invalid: INVALID_JSON,
  accepts: ["String"],
  // The type family checks a string's syntax, once it has checked its size.
  coerce: (raw) => typeof raw === "string" ? raw : jsonText(raw),
};

export const JSON_VALUE: Scalar = {
  kind: "json",
  name: "JSONValue",
  description: "Any JSON value. A string stands for itself.",
  accepts: ["String", "Int", "Float", "Boolean"],
  coerce: jsonText,
};

/** The scalars that the GraphQL specification defines. */
export const SPECIFIED_SCALARS: readonly Scalar[] = [BOOLEAN, STRING, ID, INT, FLOAT];

/** The definition behind a scalar of the schema. */
export function scalarOf(type: GraphQLScalarType): Scalar {
  return type.extensions.scalar as Scalar | undefined ??
    SPECIFIED_SCALARS.find(({ name }) => name === type.name)!;
}
