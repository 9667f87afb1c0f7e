import {
  type DocumentNode,
  FieldsOnCorrectTypeRule,
  type GraphQLError,
  type GraphQLInputType,
  type GraphQLSchema,
  Kind,
  KnownTypeNamesRule,
  type OperationDefinitionNode,
  OverlappingFieldsCanBeMergedRule,
  type SelectionSetNode,
  specifiedRules,
  typeFromAST,
  validate,
  type ValidationRule,
  ValuesOfCorrectTypeRule,
  VariablesInAllowedPositionRule,
} from "graphql";
import { ApiError, badInput, InvalidDocument, quoted, tooComplex } from "../errors.ts";
import type { GraphqlSettings } from "../settings.ts";
import { rawFromLiteral } from "../values/raw.ts";
import { type Fragments, fragmentsOf } from "./fragments.ts";
import { checkLimits } from "./limits.ts";
import { parseDocument } from "./parse.ts";
import { LiteralsRule, MergingRule, VariablePlacesRule } from "./rules.ts";
import { expandShorthand } from "./shorthand.ts";
import { KnownFieldsRule, KnownTypesRule } from "./suggestions.ts";
import type { VariableDefinition } from "./variables.ts";

/** One operation of a valid document. */
export interface Operation {
  readonly node: OperationDefinitionNode;
  readonly fragments: Fragments;
  readonly variables: readonly VariableDefinition[];
}

const REPLACED = new Map<ValidationRule, ValidationRule>([
  [ValuesOfCorrectTypeRule, LiteralsRule],
  [VariablesInAllowedPositionRule, VariablePlacesRule],
  [OverlappingFieldsCanBeMergedRule, MergingRule],
  [FieldsOnCorrectTypeRule, KnownFieldsRule],
  [KnownTypeNamesRule, KnownTypesRule],
]);
const RULES = specifiedRules.map((rule) => REPLACED.get(rule) ?? rule);

/** Parses and validates a document, and picks the operation to run. */
export function prepareOperation(
  text: string,
  operationName: string | undefined,
  schema: GraphQLSchema,
  settings: GraphqlSettings,
): Operation {
  const parsed = parseDocument(text, settings.GRAPHQL_MAX_TOKENS);
  checkLimits(parsed, settings);
  const document = expandShorthand(parsed, schema);
  const errors = validate(schema, document, RULES, { maxErrors: 10 });
  if (errors.length > 0) throw new InvalidDocument(errors.map(withCode));

  const node = chooseOperation(document, operationName);
  const fragments = fragmentsOf(document);
  const [pageSizes, nodeIds] = [new Set<string>(), new Set<string>()];
  for (const { selectionSet } of [node, ...fragments.values()]) {
    findVariables(selectionSet, ["limit", "first", "last"], pageSizes);
    findVariables(selectionSet, ["nodeId"], nodeIds);
  }
  const variables = (node.variableDefinitions ?? []).map(({ variable, type, defaultValue }) => ({
    name: variable.name.value,
    type: typeFromAST(schema, type) as GraphQLInputType,
    fallback: defaultValue && rawFromLiteral(defaultValue),
    structural: pageSizes.has(variable.name.value),
    nodeId: nodeIds.has(variable.name.value) && !pageSizes.has(variable.name.value),
  }));
  return { node, fragments, variables };
}

function withCode(error: GraphQLError): ApiError {
  if (error instanceof ApiError) return error;
  // All that graphql-js says when its own budget is spent.
  if (error.message === "Validation aborted.") {
    return tooComplex(
      "The document uses fragments, or variables in them, too many times.",
    );
  }
  // The dialect spells this message with single quotes and no full stop.
  const message = error.message.startsWith("Cannot query field")
    ? error.message.replaceAll('"', "'").replace(/\.$/, "")
    : error.message;
  const node = error.nodes?.[0];
  return new ApiError("GRAPHQL_VALIDATION_FAILED", message.slice(0, 1000), { node });
}

function chooseOperation(document: DocumentNode, name?: string): OperationDefinitionNode {
  const operations = document.definitions
    .filter((definition) => definition.kind === Kind.OPERATION_DEFINITION)
    .filter((operation) => name === undefined || operation.name?.value === name);
  if (operations.length === 1) return operations[0]!;
  throw badInput(
    name === undefined
      ? "The document has several operations, so operationName must choose one."
      : `The document has no operation named ${quoted(name)}.`,
  );
}

/** Collects the variables that are given for arguments of these names. */
function findVariables(
  set: SelectionSetNode | undefined,
  names: readonly string[],
  found: Set<string>,
): void {
  for (const selection of set?.selections ?? []) {
    if (selection.kind === Kind.FRAGMENT_SPREAD) continue;
    findVariables(selection.selectionSet, names, found);
    if (selection.kind !== Kind.FIELD) continue;
    for (const { name, value } of selection.arguments ?? []) {
      if (names.includes(name.value) && value.kind === Kind.VARIABLE) found.add(value.name.value);
    }
  }
}
