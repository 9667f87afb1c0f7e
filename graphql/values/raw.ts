import { Kind, type ValueNode } from "graphql";

/** A number kept as it was written, because a double would lose digits or its scale. */
export class ExactNumber {
  constructor(readonly text: string) {}
}

/** An unquoted name in a document, such as `ASC`. */
export class EnumLiteral {
  constructor(readonly text: string) {}
}

export class VariableReference {
  constructor(readonly name: string) {}
}

/** A value as the client sent it, in a document or as a variable, before it has a type. */
export type Raw =
  | null
  | boolean
  | number
  | string
  | ExactNumber
  | EnumLiteral
  | VariableReference
  | Raw[]
  | RawObject;

export interface RawObject {
  [key: string]: Raw;
}

export function isRawObject(value: unknown): value is RawObject {
  if (typeof value !== "object" || value === null) return false;
  const prototype = Object.getPrototypeOf(value);
  return prototype === null || prototype === Object.prototype;
}

/** The digits of a number, or `undefined` for any other value. */
export function numberText(value: Raw): string | undefined {
  if (typeof value === "number") return String(value);
  return value instanceof ExactNumber ? value.text : undefined;
}

export function rawFromLiteral(node: ValueNode): Raw {
  switch (node.kind) {
    case Kind.NULL:
      return null;
    case Kind.INT:
    case Kind.FLOAT:
      return new ExactNumber(node.value);
    case Kind.STRING:
    case Kind.BOOLEAN:
      return node.value;
    case Kind.ENUM:
      return new EnumLiteral(node.value);
    case Kind.VARIABLE:
      return new VariableReference(node.name.value);
    case Kind.LIST:
      return node.values.map(rawFromLiteral);
    case Kind.OBJECT: {
      const object: RawObject = Object.create(null);
      for (const field of node.fields) object[field.name.value] = rawFromLiteral(field.value);
      return object;
    }
  }
}

export function hasVariables(value: Raw): boolean {
  if (Array.isArray(value)) return value.some(hasVariables);
  if (isRawObject(value)) return Object.values(value).some(hasVariables);
  return value instanceof VariableReference;
}

/** Puts each variable's value in its place. An omitted one drops its key, or is null in a list. */
export function withVariables(value: Raw, variables: RawObject): Raw | undefined {
  if (value instanceof VariableReference) return variables[value.name];
  if (Array.isArray(value)) return value.map((item) => withVariables(item, variables) ?? null);
  if (!isRawObject(value)) return value;
  const object: RawObject = Object.create(null);
  for (const [key, member] of Object.entries(value)) {
    const filled = withVariables(member, variables);
    if (filled !== undefined) object[key] = filled;
  }
  return object;
}

/** The value as JSON text, with every digit. */
export function jsonText(value: Raw): string {
  if (value instanceof ExactNumber) return value.text;
  if (value instanceof EnumLiteral) return JSON.stringify(value.text);
  if (value instanceof VariableReference) return `$${value.name}`;
  if (Array.isArray(value)) return `[${value.map(jsonText).join(",")}]`;
  if (!isRawObject(value)) return JSON.stringify(value);
  const members = Object.entries(value)
    .map(([key, member]) => `${JSON.stringify(key)}:${jsonText(member)}`);
  return `{${members.join(",")}}`;
}

/** The value as an error message shows it. */
export function describe(value: Raw): string {
  if (typeof value === "string") return value;
  return value instanceof EnumLiteral ? value.text : jsonText(value);
}
