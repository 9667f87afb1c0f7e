import {
  type ASTVisitor,
  type FieldNode,
  getNullableType,
  type GraphQLInputType,
  type GraphQLType,
  isInputObjectType,
  isInputType,
  isListType,
  isNonNullType,
  isObjectType,
  isScalarType,
  Kind,
  type SelectionSetNode,
  typeFromAST,
  type ValidationContext,
  type ValueNode,
} from "graphql";
import { ApiError } from "../errors.ts";
import { scalarOf } from "../types/scalar.ts";
import { Deferred } from "../values/input.ts";
import { rawFromLiteral } from "../values/raw.ts";
import { coerce } from "./coerce.ts";
import { collectFields, fragmentsOf } from "./fragments.ts";

const CODE = "GRAPHQL_VALIDATION_FAILED";
const SOME_VALUE = new Deferred(() => null);

/** Literals fit their types, by the coercion that will also read them. */
export function LiteralsRule(context: ValidationContext): ASTVisitor {
  const check = (node: ValueNode | undefined): void => {
    const type = context.getInputType();
    try {
      if (node && type) coerce(rawFromLiteral(node), type, () => SOME_VALUE);
    } catch (error) {
      if (!(error instanceof ApiError)) throw error;
      context.reportError(new ApiError(error.code, error.message, { node }));
    }
  };
  return {
    Argument: (node) => check(node.value),
    VariableDefinition: (node) => check(node.defaultValue),
  };
}

/** Variables fit their places. Beyond the specification, a type may stand in for a wider one. */
export function VariablePlacesRule(context: ValidationContext): ASTVisitor {
  return {
    OperationDefinition(operation): void {
      const definitions = new Map(
        operation.variableDefinitions?.map((node) => [node.variable.name.value, node]),
      );
      for (const usage of context.getRecursiveVariableUsages(operation)) {
        const { node, type: place } = usage;
        const definition = definitions.get(node.name.value);
        const type = definition && typeFromAST(context.getSchema(), definition.type);
        if (!place || !isInputType(type)) continue;
        const defaulted = usage.defaultValue !== undefined ||
          (definition?.defaultValue && definition.defaultValue.kind !== Kind.NULL);
        if (fits(type, defaulted ? getNullableType(place) : place, new Set())) continue;
        const message = `Variable '$${node.name.value}' of type '${type}' is used where type ` +
          `'${place}' is expected.`;
        context.reportError(new ApiError(CODE, message, { node }));
      }
    },
  };
}

/** `assumed` holds the pairs of input objects that are being compared, as filters are recursive. */
function fits(type: GraphQLType, place: GraphQLType, assumed: Set<string>): boolean {
  if (isNonNullType(place)) return isNonNullType(type) && fits(type.ofType, place.ofType, assumed);
  if (isNonNullType(type)) return fits(type.ofType, place, assumed);
  if (isListType(place)) {
    // `[t_Filter]` may stand for `[t_Filter!]`: the planner refuses a null item.
    const item = getNullableType(place.ofType);
    if (isListType(type)) return fits(type.ofType, item, assumed);
    // `orderBy` takes an object or a list, so its variable may be declared as either.
    return isInputObjectType(item) && item.extensions.singular === true && item === type;
  }
  if (type === place) return true;
  if (isScalarType(type) && isScalarType(place)) {
    return scalarOf(place).accepts?.includes(type.name) ?? false;
  }
  if (!isInputObjectType(type) || !isInputObjectType(place)) return false;
  // An array's or a network's filter has all the operators of, say, StringFilter, and more.
  if (!type.extensions.valueFilter || !place.extensions.valueFilter) return false;
  if (assumed.has(`${type} ${place}`)) return true;
  assumed.add(`${type} ${place}`);
  return Object.values(type.getFields()).every(({ name, type }) => {
    const wider: GraphQLInputType | undefined = place.getFields()[name]?.type;
    return wider !== undefined && fits(type, wider, assumed);
  });
}

/**
 * Fields under one response key are the same field with the same arguments, unless they belong to
 * different object types. This takes linear time where the general rule is quadratic.
 */
export function MergingRule(context: ValidationContext): ASTVisitor {
  const fragments = fragmentsOf(context.getDocument());
  const signatures = new Map<FieldNode, string>();
  const signature = (field: FieldNode): string => {
    if (!signatures.has(field)) signatures.set(field, field.name.value + spell(field.arguments));
    return signatures.get(field)!;
  };
  const owners = new Map<FieldNode, GraphQLType>();
  /** The fields that can meet in one object. Those of the interface meet all others. */
  const meeting = (fields: FieldNode[]): FieldNode[][] =>
    fields.length === 1 || fields.some((field) => !owners.has(field))
      ? [fields]
      : [...Map.groupBy(fields, (field) => owners.get(field)).values()];
  const check = (sets: (SelectionSetNode | undefined)[]): void => {
    const groups = [...collectFields(sets, fragments)]
      .flatMap(([key, all]) => meeting(all).map((fields) => [key, fields] as const));
    for (const [key, fields] of groups) {
      const odd = fields.slice(1).find((field) => signature(field) !== signature(fields[0]!));
      if (odd === undefined) check(fields.map((field) => field.selectionSet));
      else {
        const message = `The selections of '${key}' differ in field or arguments. Use aliases.`;
        context.reportError(new ApiError(CODE, message, { node: odd }));
      }
    }
  };
  return {
    Field(field): void {
      const parent = context.getParentType();
      if (isObjectType(parent)) owners.set(field, parent);
    },
    Document: {
      leave({ definitions }): void {
        for (const definition of definitions) {
          if (definition.kind === Kind.OPERATION_DEFINITION) check([definition.selectionSet]);
        }
      },
    },
  };
}

/** Named values as text that does not depend on their order. */
function spell(members: readonly { name: { value: string }; value: ValueNode }[] = []): string {
  return `{${members.map(({ name, value }) => `${name.value}:${spellValue(value)}`).sort()}}`;
}

function spellValue(node: ValueNode): string {
  if (node.kind === Kind.OBJECT) return spell(node.fields);
  if (node.kind === Kind.LIST) return `[${node.values.map(spellValue)}]`;
  if (node.kind === Kind.VARIABLE) return `$${node.name.value}`;
  if (node.kind === Kind.NULL) return "null";
  return node.kind === Kind.STRING ? JSON.stringify(node.value) : String(node.value);
}
