import { type GraphQLSchema, OperationTypeNode } from "graphql";
import type { Operation } from "../document/prepare.ts";
import { tooComplex } from "../errors.ts";
import { sourceOf } from "../schema/fields.ts";
import type { WriteField } from "../schema/model.ts";
import { planMembers, type Planning, type Selected } from "./context.ts";
import type { CallPlan, Constant, Introspection, OperationPlan, Read, WritePlan } from "./plan.ts";
import { planCall, planRead } from "./read.ts";
import { planWrite } from "./write.ts";

type Request = Pick<Planning, "settings" | "variables" | "role">;

/** Turns a valid operation into a plan. Throws an `ApiError` for arguments that make no sense. */
export function planOperation(
  operation: Operation,
  schema: GraphQLSchema,
  request: Request,
): OperationPlan {
  const planning = startPlanning(operation, schema, request);
  const { operation: type, selectionSet } = operation.node;
  const root = schema.getRootType(type)!;

  if (type !== OperationTypeNode.MUTATION) {
    const members = planMembers(root, [selectionSet], planning, (f) => planQueryField(f, planning));
    return { kind: "read", members, lists: planning.used.lists };
  }
  const members = planMembers(root, [selectionSet], planning, (selected) => {
    spendMutation(planning);
    return planMutationField(selected, planning);
  });
  return { kind: "write", members, lists: planning.used.lists };
}

export function startPlanning(
  { fragments }: Operation,
  schema: GraphQLSchema,
  request: Request,
): Planning {
  const used = { conditions: 0, lists: 0, steps: 0, mutations: 0 };
  return { ...request, schema, fragments, used };
}

export function spendMutation({ settings, used }: Planning, what = "mutations"): void {
  const limit = settings.GRAPHQL_MAX_MUTATIONS;
  if (++used.mutations <= limit) return;
  throw tooComplex(`The operation has more than ${limit} ${what} (GRAPHQL_MAX_MUTATIONS).`);
}

export function planQueryField(
  selected: Selected,
  planning: Planning,
): Read | Introspection | Constant {
  if (selected.name.startsWith("__")) return { kind: "introspection", nodes: selected.nodes };
  // The placeholder of an empty schema is the one root field that stands for nothing.
  return sourceOf(selected.field)
    ? planRead(selected, planning)
    : { kind: "constant", json: "null" };
}

export function planMutationField(selected: Selected, planning: Planning): WritePlan | CallPlan {
  const source = sourceOf(selected.field)!;
  return source.kind === "routine"
    ? planCall(source.routine, selected, planning)
    : planWrite(source as WriteField, selected, planning);
}
