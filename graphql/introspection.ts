import { executeSync, getNamedType, type GraphQLSchema, Kind, OperationTypeNode } from "graphql";
import type { Operation } from "./document/prepare.ts";
import { badInput } from "./errors.ts";
import type { Introspection } from "./plan/plan.ts";
import type { RawObject } from "./values/raw.ts";

/** The JSON text of `__schema` or `__type`: the only fields that graphql-js itself executes. */
export function introspect(
  { nodes }: Introspection,
  operation: Operation,
  schema: GraphQLSchema,
  variableValues: RawObject,
): string {
  // Introspection takes strings and booleans only. Other variables may not suit graphql-js.
  const variableDefinitions = operation.node.variableDefinitions?.filter((_, index) =>
    /^(String|Boolean)$/.test(getNamedType(operation.variables[index]!.type).name)
  );
  const query = {
    kind: Kind.OPERATION_DEFINITION,
    operation: OperationTypeNode.QUERY,
    variableDefinitions,
    selectionSet: { kind: Kind.SELECTION_SET, selections: nodes },
  } as const;
  const document = {
    kind: Kind.DOCUMENT,
    definitions: [query, ...operation.fragments.values()],
  } as const;
  const { data, errors } = executeSync({ schema, document, variableValues });
  if (errors?.[0]) throw badInput(errors[0].message);
  return JSON.stringify(Object.values(data!)[0]);
}
