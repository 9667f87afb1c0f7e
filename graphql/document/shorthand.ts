import {
  type DocumentNode,
  type FieldNode,
  getNamedType,
  type GraphQLCompositeType,
  type GraphQLInterfaceType,
  type GraphQLNamedType,
  type GraphQLObjectType,
  type GraphQLSchema,
  isCompositeType,
  isObjectType,
  isUnionType,
  Kind,
  type NameNode,
  type SelectionNode,
  type SelectionSetNode,
} from "graphql";
import { sourceOf } from "../schema/fields.ts";
import { collectFields, type Fragments, fragmentsOf } from "./fragments.ts";

type Parent = GraphQLObjectType | GraphQLInterfaceType;

/**
 * Rewrites two forms that no schema can express: a list selected with `edges` or `pageInfo` becomes
 * its Connection, and a composite without a selection gets all its attributes. The third form, a
 * string for an enum value, needs no rewrite because `coerce` accepts it.
 */
export function expandShorthand(document: DocumentNode, schema: GraphQLSchema): DocumentNode {
  const fragments = fragmentsOf(document);

  const expandSet = (set: SelectionSetNode, type?: GraphQLNamedType | null): SelectionSetNode =>
    isCompositeType(type)
      ? { ...set, selections: set.selections.map((selection) => expand(selection, type)) }
      : set;

  const expand = (selection: SelectionNode, parent: GraphQLCompositeType): SelectionNode => {
    if (selection.kind === Kind.FRAGMENT_SPREAD) return selection;
    if (selection.kind === Kind.INLINE_FRAGMENT) {
      const condition = selection.typeCondition?.name.value;
      const type = condition === undefined ? parent : schema.getType(condition);
      return { ...selection, selectionSet: expandSet(selection.selectionSet, type) };
    }
    if (isUnionType(parent)) return selection;
    const node = asConnection(selection, parent, fragments);
    const type = getNamedType(parent.getFields()[node.name.value]?.type);
    const selectionSet = node.selectionSet ? expandSet(node.selectionSet, type) : attributes(type);
    return selectionSet ? { ...node, selectionSet } : node;
  };

  const definitions = document.definitions.map((definition) => {
    if (!("selectionSet" in definition)) return definition;
    const type = definition.kind === Kind.OPERATION_DEFINITION
      ? schema.getRootType(definition.operation)
      : schema.getType(definition.typeCondition.name.value);
    return { ...definition, selectionSet: expandSet(definition.selectionSet, type) };
  });
  return { ...document, definitions };
}

function asConnection(node: FieldNode, parent: Parent, fragments: Fragments): FieldNode {
  const field = parent.getFields()[node.name.value];
  const source = field && sourceOf(field);
  if (source?.kind !== "list") return node;
  const pages = collectFields([node.selectionSet], fragments).values().some(([selected]) => {
    const { value } = selected!.name;
    return (value === "edges" || value === "pageInfo") && !source.entity.fields.has(value);
  });
  return pages ? { ...node, alias: node.alias ?? node.name, name: name(source.connection!) } : node;
}

function attributes(type: GraphQLNamedType | undefined): SelectionSetNode | undefined {
  if (!isObjectType(type) || !type.extensions.composite) return undefined;
  const selections = Object.values(type.getFields()).map((field): FieldNode => ({
    kind: Kind.FIELD,
    name: name(field.name),
    selectionSet: attributes(getNamedType(field.type)),
  }));
  return { kind: Kind.SELECTION_SET, selections };
}

function name(value: string): NameNode {
  return { kind: Kind.NAME, value };
}
