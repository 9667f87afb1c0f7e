import {
  type GraphQLArgument,
  type GraphQLEnumType,
  type GraphQLInputField,
  type GraphQLInputObjectType,
  type GraphQLInputType,
  GraphQLList,
  GraphQLNonNull,
  type GraphQLScalarType,
  isEnumType,
  isInputObjectType,
  isRequiredInputField,
} from "graphql";
import { ApiError, quoted } from "../errors.ts";
import { coerceScalar, scalarOf } from "../types/scalar.ts";
import { Deferred, type Input, OMITTED } from "../values/input.ts";
import {
  describe,
  EnumLiteral,
  hasVariables,
  isRawObject,
  type Raw,
  VariableReference,
  withVariables,
} from "../values/raw.ts";

/** Gives the input that a variable stands for. */
export type VariableLookup = (name: string) => Input;

/**
 * Checks a literal or a variable's value against its type. This replaces graphql-js's coercion,
 * which rounds numbers to doubles, reorders an object's fields and hides omitted variables.
 */
export function coerce(raw: Raw, type: GraphQLInputType, variable?: VariableLookup): Input {
  if (type instanceof GraphQLNonNull) {
    const input = coerce(raw, type.ofType, variable);
    if (input !== null && input !== OMITTED) return input;
    throw invalid(`A value of type '${type}' is required, and it cannot be null.`);
  }
  if (raw === null) return null;
  if (raw instanceof VariableReference) return variable ? variable(raw.name) : OMITTED;
  if (type instanceof GraphQLList) {
    return (Array.isArray(raw) ? raw : [raw]).map((item) => {
      const input = coerce(item, type.ofType, variable);
      return input === OMITTED ? null : input;
    });
  }
  if (isInputObjectType(type)) return coerceObject(raw, type, variable);
  return isEnumType(type) ? coerceEnum(raw, type) : coerceLeaf(raw, type);
}

/** An argument or an input's field. One that has a default may be given an omitted variable. */
export function coerceMember(
  raw: Raw,
  member: GraphQLArgument | GraphQLInputField,
  variable?: VariableLookup,
): Input {
  const defaulted = member.default !== undefined && raw instanceof VariableReference &&
    variable?.(raw.name) === OMITTED;
  return defaulted ? OMITTED : coerce(raw, member.type, variable);
}

function coerceLeaf(raw: Raw, type: GraphQLScalarType): Input {
  const scalar = scalarOf(type);
  if (scalar.kind !== "json" || !hasVariables(raw)) return coerceScalar(scalar, raw);
  return new Deferred(({ variables }) => coerceScalar(scalar, withVariables(raw, variables)!));
}

function coerceEnum(raw: Raw, type: GraphQLEnumType): string {
  const text = raw instanceof EnumLiteral ? raw.text : raw;
  if (typeof text === "string") {
    const value = type.getValue(text) ?? type.getValues().find(({ value }) => value === text);
    if (value) return value.value;
  }
  const names = type.getValues().slice(0, 20).map(({ name }) => name).join(", ");
  throw new ApiError(
    "TYPE_MISMATCH",
    `Invalid value for enum ${type.name}: ${quoted(describe(raw))}. It has ${names}.`,
  );
}

function coerceObject(raw: Raw, type: GraphQLInputObjectType, variable?: VariableLookup): Input {
  if (!isRawObject(raw)) {
    const message = `Expected an object of type '${type}', not ${quoted(describe(raw))}.`;
    throw new ApiError("TYPE_MISMATCH", message);
  }
  const fields = type.getFields();
  const object = new Map<string, Input>();
  for (const name in raw) {
    const field = fields[name];
    if (!field) {
      const names = Object.keys(fields).slice(0, 40).join(", ");
      throw invalid(`Field ${quoted(name)} is not defined by type '${type}'. It has ${names}.`);
    }
    object.set(name, coerceMember(raw[name]!, field, variable));
  }
  for (const name of requiredFields(type)) {
    if (!object.has(name)) {
      throw invalid(`Field '${name}' of type '${type}' is required, but it was not provided.`);
    }
  }
  return object;
}

const REQUIRED = new WeakMap<GraphQLInputObjectType, readonly string[]>();

/** Kept, so that an object costs what it holds and not what its table is wide. */
function requiredFields(type: GraphQLInputObjectType): readonly string[] {
  let names = REQUIRED.get(type);
  if (names === undefined) {
    const fields = Object.values(type.getFields());
    names = fields.filter(isRequiredInputField).map(({ name }) => name);
    REQUIRED.set(type, names);
  }
  return names;
}

function invalid(message: string): ApiError {
  return new ApiError("GRAPHQL_VALIDATION_FAILED", message);
}
