import {
  type FieldNode,
  getNamedType,
  type GraphQLField,
  type GraphQLObjectType,
  type GraphQLSchema,
  isAbstractType,
  Kind,
  type SelectionNode,
  type SelectionSetNode,
  visit,
} from "graphql";
import { coerceMember } from "../document/coerce.ts";
import { collectFields, type Fragments, typeConditionOf } from "../document/fragments.ts";
import { tooDeep } from "../document/limits.ts";
import { badInput, tooComplex } from "../errors.ts";
import type { GraphqlSettings } from "../settings.ts";
import { type Input, type InputObject, OMITTED } from "../values/input.ts";
import { rawFromLiteral } from "../values/raw.ts";
import type { Constant, Members } from "./plan.ts";

/** What planning one operation needs, and what it has used of its limits. */
export interface Planning {
  readonly schema: GraphQLSchema;
  readonly settings: GraphqlSettings;
  readonly fragments: Fragments;
  readonly variables: ReadonlyMap<string, Input>;
  /** The role that will run the statements. */
  readonly role: string;
  readonly used: { conditions: number; lists: number; steps: number; mutations: number };
}

/** How many times the complexity limit the conditions of one operation may number. */
const CONDITION_FACTOR = 10;
/** A relation in a filter or an order is a subquery, which costs the database far more to plan. */
const RELATION_COST = 100;

export function spendConditions({ settings, used }: Planning, cost: number): void {
  if ((used.conditions += cost) <= settings.GRAPHQL_MAX_COMPLEXITY * CONDITION_FACTOR) return;
  throw tooComplex("The operation's filters have too many conditions (GRAPHQL_MAX_COMPLEXITY).");
}

/** Counts a step along a relation, in a filter or an order, which leads to the level `depth`. */
export function spendRelation(planning: Planning, depth: number): void {
  const { GRAPHQL_MAX_DEPTH: maxDepth } = planning.settings;
  if (depth > maxDepth) throw tooDeep(maxDepth);
  spendConditions(planning, RELATION_COST);
}

/** Counts one INSERT or UPDATE of a write that has several. `tooMany` words the error. */
export function spendStep({ settings, used }: Planning, tooMany: (limit: number) => string): void {
  const limit = settings.GRAPHQL_MAX_COMPLEXITY;
  if (++used.steps > limit) throw tooComplex(`${tooMany(limit)} (GRAPHQL_MAX_COMPLEXITY).`);
}

/** A field as it was selected, perhaps several times through fragments. */
export interface Selected {
  readonly name: string;
  readonly field: GraphQLField;
  readonly nodes: readonly FieldNode[];
}

/** Plans each field that `sets` select on `type`. */
export function planMembers<T>(
  type: GraphQLObjectType,
  sets: readonly (SelectionSetNode | undefined)[],
  planning: Planning,
  plan: (selected: Selected) => T | Constant,
): Members<T> {
  const fields = collectFields(
    sets,
    planning.fragments,
    (node) => isIncluded(node, planning) && appliesTo(type, node, planning),
  );
  return [...fields].map(([key, nodes]) => {
    const name = nodes[0]!.name.value;
    if (name === "__typename") return [key, { kind: "constant", json: `"${type.name}"` }];
    return [key, plan({ name, field: type.getFields()[name]!, nodes })];
  });
}

/** Plans the fields that are selected below `parent`. A leaf has none. */
export function planChildren<T>(
  parent: Selected,
  planning: Planning,
  plan: (selected: Selected) => T | Constant,
): Members<T> {
  const type = getNamedType(parent.field.type) as GraphQLObjectType;
  return planMembers(type, parent.nodes.map((node) => node.selectionSet), planning, plan);
}

export function argumentsOf({ field, nodes }: Selected, planning: Planning): InputObject {
  const variable = (name: string): Input => planning.variables.get(name)!;
  return new Map((nodes[0]!.arguments ?? []).map(({ name: { value: name }, value }) => {
    const argument = field.args.find((argument) => argument.name === name)!;
    return [name, coerceMember(rawFromLiteral(value), argument, variable)];
  }));
}

/** The name of a variable that was not sent, anywhere in an argument: inside a JSON value too. */
export function omittedVariable(
  { nodes }: Selected,
  argument: string,
  { variables }: Planning,
): string | undefined {
  let omitted: string | undefined;
  visit(nodes[0]!.arguments!.find(({ name }) => name.value === argument)!, {
    Variable({ name }): void {
      if (variables.get(name.value) === OMITTED) omitted ??= name.value;
    },
  });
  return omitted;
}

function appliesTo(type: GraphQLObjectType, selection: SelectionNode, planning: Planning): boolean {
  const condition = typeConditionOf(selection, planning.fragments) ?? type.name;
  if (condition === type.name) return true;
  const wider = planning.schema.getType(condition);
  return isAbstractType(wider) && planning.schema.isSubType(wider, type);
}

function isIncluded(selection: SelectionNode, { variables }: Planning): boolean {
  return (selection.directives ?? []).every(({ name: { value: name }, arguments: args }) => {
    const node = args?.[0]?.value;
    if (name !== "skip" && name !== "include") return true;
    const value = node?.kind === Kind.VARIABLE
      ? variables.get(node.name.value)
      : node?.kind === Kind.BOOLEAN && node.value;
    if (value === null || value === OMITTED) throw badInput(`@${name} needs true or false.`);
    return value === (name === "include");
  });
}
