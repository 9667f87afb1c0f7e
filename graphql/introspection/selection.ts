import { hash } from "node:crypto";
import {
  type FieldNode,
  getArgumentValues,
  getDirectiveValues,
  getNamedType,
  getNullableType,
  getVariableValues,
  GraphQLError,
  GraphQLIncludeDirective,
  type GraphQLObjectType,
  type GraphQLResolveInfo,
  type GraphQLSchema,
  GraphQLSkipDirective,
  isListType,
  isObjectType,
  type SelectionNode,
} from "graphql";
import { collectFields, type Fragments } from "../document/fragments.ts";
import type { Operation } from "../document/prepare.ts";
import { badInput } from "../errors.ts";
import type { RawObject } from "../values/raw.ts";
import { type Literal, literal } from "./json_bytes.ts";
import { resolverOf } from "./resolvers.ts";

type VariableValues = NonNullable<ReturnType<typeof getVariableValues>["variableValues"]>;
/** A selected field of the introspection types, with its fragments and variables resolved. */
export interface Member {
  /** The text before its value: a brace or a comma, and its response key. */
  readonly head: Literal;
  /** The same with `null` after it, as most values are. */
  readonly headAndNull: Literal;
  /** The resolver of graphql-js, with the arguments. */
  read(source: unknown): unknown;
  readonly isList: boolean;
  /** Whether it, or anything below it, is a list. If not, the document bounds its work. */
  readonly hasLists: boolean;
  /** A leaf has none. */
  readonly members: readonly Member[] | undefined;
  /** Equal for two members that give the same text, however their documents spell them. */
  readonly signature: string;
}

/** Resolves `__schema` and `__type` for one request. */
export class Selector {
  readonly #fragments: Fragments;
  readonly #variables: VariableValues;

  constructor(private readonly schema: GraphQLSchema, operation: Operation, sent: RawObject) {
    // Introspection takes strings and booleans only. Other variables may not suit graphql-js.
    const definitions = (operation.node.variableDefinitions ?? []).filter((_, index) =>
      /^(String|Boolean)$/.test(getNamedType(operation.variables[index]!.type).name)
    );
    const { variableValues, errors } = getVariableValues(schema, definitions, sent);
    if (errors) throw badInput(errors[0]!.message);
    this.#fragments = operation.fragments;
    this.#variables = variableValues;
  }

  root(nodes: readonly FieldNode[]): Member {
    return this.#member(this.schema.getQueryType()!, "", nodes);
  }

  #member(parentType: GraphQLObjectType, head: string, nodes: readonly FieldNode[]): Member {
    const { schema } = this;
    const field = schema.getField(parentType, nodes[0]!.name.value)!;
    let args: Record<string, unknown>;
    try {
      args = getArgumentValues(field, nodes[0]!, this.#variables);
    } catch (error) {
      return failing(error);
    }
    const type = getNamedType(field.type);
    const members = isObjectType(type) ? this.#members(type, nodes) : undefined;
    const isList = isListType(getNullableType(field.type));
    const resolve = resolverOf(field);
    const info = { schema, parentType } as GraphQLResolveInfo;
    const below = members?.map(({ signature }) => signature);
    return {
      head: literal(head),
      headAndNull: literal(`${head}null`),
      read: (source) => resolve(source, args, undefined, info),
      isList,
      hasLists: isList || (members?.some(({ hasLists }) => hasLists) ?? false),
      members,
      signature: hash("sha256", JSON.stringify([head, field.name, args, below])),
    };
  }

  /** The introspection types have no interfaces, so every fragment of a valid document applies. */
  #members(type: GraphQLObjectType, nodes: readonly FieldNode[]): Member[] {
    const sets = nodes.map(({ selectionSet }) => selectionSet);
    let fields: Map<string, FieldNode[]>;
    try {
      fields = collectFields(sets, this.#fragments, (node) => this.#isIncluded(node));
    } catch (error) {
      return [failing(error)];
    }
    return [...fields].map(([key, nodes], index) =>
      this.#member(type, `${index === 0 ? "{" : ","}"${key}":`, nodes)
    );
  }

  #isIncluded(node: SelectionNode): boolean {
    return getDirectiveValues(GraphQLSkipDirective, node, this.#variables)?.if !== true &&
      getDirectiveValues(GraphQLIncludeDirective, node, this.#variables)?.if !== false;
  }
}

/** A null for an argument that needs a value is an error only if the answer comes to that place. */
function failing(error: unknown): Member {
  if (!(error instanceof GraphQLError)) throw error;
  const read = (): never => {
    throw badInput(error.message);
  };
  const [head, signature] = [literal(""), error.message];
  return {
    head,
    headAndNull: head,
    read,
    isList: false,
    hasLists: false,
    members: undefined,
    signature,
  };
}
