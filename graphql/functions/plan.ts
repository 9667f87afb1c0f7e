import { Buffer } from "node:buffer";
import {
  type GraphQLLeafType,
  type GraphQLObjectType,
  type GraphQLOutputType,
  isAbstractType,
  isLeafType,
  isListType,
  isNonNullType,
  OperationTypeNode,
} from "graphql";
import type { Compilation, Job } from "../compiler.ts";
import { ApiError, tooComplex, tooManyValues } from "../errors.ts";
import { argumentsOf, planMembers, type Planning, type Selected } from "../plan/context.ts";
import {
  planMutationField,
  planQueryField,
  spendMutation,
  startPlanning,
} from "../plan/operation.ts";
import type { Members, OperationPlan } from "../plan/plan.ts";
import { planRead } from "../plan/read.ts";
import { entityOf } from "../schema/output_types.ts";
import { type GraphqlSettings, MB } from "../settings.ts";
import { writeStatements } from "../sql/statements.ts";
import { type Data, resolve } from "../values/input.ts";
import { argumentsJson } from "./arguments.ts";
import { functionOf } from "./extension.ts";
import { RowReader } from "./rows.ts";

/** How many times the complexity limit a selection may grow, planned once for each possible type. */
const ABSTRACT_FACTOR = 10;
/** As much as a function takes as `data` over HTTP. */
const MAX_ARGUMENTS_MB = 6;

/** What is selected of a value that a function returns. */
export type ResultPlan =
  | { readonly kind: "required" | "list"; readonly of: ResultPlan }
  | { readonly kind: "leaf"; readonly type: GraphQLLeafType }
  | { readonly kind: "row"; readonly reader: RowReader }
  | { readonly kind: "object"; readonly name: string; readonly members: Members<Property> }
  | { readonly kind: "abstract"; readonly name: string; readonly types: Map<string, ResultPlan> };

interface Property {
  readonly kind: "property";
  readonly name: string;
  readonly plan: ResultPlan;
}

export interface FieldCall {
  readonly kind: "function";
  readonly id: string;
  readonly field: string;
  /** The field's response key. */
  readonly key: string;
  /** The arguments, as JSON text. */
  readonly data: string;
  readonly result: ResultPlan;
}

/** Generated fields that stand next to each other are one job. */
export type Step = FieldCall | { readonly kind: "generated"; readonly job: Job };

/**
 * The root fields in the order in which they run. Plans are not cached: they cost little beside a
 * function's call, and they hold the request's values.
 */
export function planSteps(compilation: Compilation, settings: GraphqlSettings): Step[] {
  return new Planner(compilation, settings).steps();
}

class Planner {
  readonly #planning: Planning;
  #fieldsLeft: number;
  /** One large variable that is used in many places is sent once for each. */
  #room: number;

  constructor(
    private readonly compilation: Compilation,
    private readonly settings: GraphqlSettings,
  ) {
    const { operation, schema, variables, role } = compilation;
    const request = { settings, variables: variables.inputs, role };
    this.#planning = startPlanning(operation, schema, request);
    this.#fieldsLeft = settings.GRAPHQL_MAX_COMPLEXITY * ABSTRACT_FACTOR;
    this.#room = 2 * settings.GRAPHQL_MAX_BODY_MB * MB;
  }

  steps(): Step[] {
    const { operation: { node }, schema, role, jobOf } = this.compilation;
    const planning = this.#planning;
    const writes = node.operation === OperationTypeNode.MUTATION;
    const root = schema.getRootType(node.operation)!;
    const members = planMembers(root, [node.selectionSet], planning, (selected) => {
      const id = functionOf(selected.field);
      if (writes || id) spendMutation(planning, writes ? "mutations" : "fields of functions");
      if (id) return this.#call(id, selected);
      return writes ? planMutationField(selected, planning) : planQueryField(selected, planning);
    });

    const runs: (FieldCall | typeof members[number][])[] = [];
    for (const [key, member] of members) {
      const last = runs.at(-1);
      if (member.kind === "function") runs.push(member);
      else if (Array.isArray(last)) last.push([key, member]);
      else runs.push([[key, member]]);
    }
    const { lists } = planning.used;
    return runs.map((run): Step => {
      if (!Array.isArray(run)) return run;
      const plan = { kind: writes ? "write" : "read", members: run, lists } as OperationPlan;
      const job = jobOf(plan, writeStatements(plan, this.settings, role));
      this.#spendOn(job);
      return { kind: "generated", job };
    });
  }

  #call(id: string, selected: Selected): FieldCall {
    const { name: field, field: { args, type }, nodes } = selected;
    const given = resolve(argumentsOf(selected, this.#planning), this.compilation.variables);
    const data = argumentsJson(args, given as ReadonlyMap<string, Data>, this.#spend);
    if (Buffer.byteLength(data) > MAX_ARGUMENTS_MB * MB) {
      const message = `The arguments of ${field} are larger than ${MAX_ARGUMENTS_MB} MB.`;
      throw new ApiError("BODY_TOO_LARGE", message);
    }
    const key = nodes[0]!.alias?.value ?? field;
    return { kind: "function", id, field, key, data, result: this.#result(type, selected) };
  }

  #result(type: GraphQLOutputType, selected: Selected): ResultPlan {
    if (isNonNullType(type)) return { kind: "required", of: this.#result(type.ofType, selected) };
    if (isListType(type)) return { kind: "list", of: this.#result(type.ofType, selected) };
    if (isLeafType(type)) return { kind: "leaf", type };
    if (!isAbstractType(type)) return this.#object(type, selected);
    const types = this.compilation.schema.getPossibleTypes(type)
      .map((possible) => [possible.name, this.#object(possible, selected)] as const);
    return { kind: "abstract", name: type.name, types: new Map(types) };
  }

  #object(type: GraphQLObjectType, { nodes }: Selected): ResultPlan {
    const planning = this.#planning;
    const sets = nodes.map((node) => node.selectionSet);
    const entity = entityOf(type);
    this.#spendFields(1);
    if (entity?.table) {
      const members = planMembers(type, sets, planning, (field) => planRead(field, planning));
      const reader = new RowReader(entity, members, this.compilation, this.settings);
      this.#spendFields(fieldsIn(members));
      this.#spendOn(reader.job);
      return { kind: "row", reader };
    }
    const members = planMembers(type, sets, planning, (field): Property => (
      { kind: "property", name: field.name, plan: this.#result(field.field.type, field) }
    ));
    this.#spendFields(members.length);
    return { kind: "object", name: type.name, members };
  }

  #spendFields(count: number): void {
    if ((this.#fieldsLeft -= count) >= 0) return;
    throw tooComplex(
      "The operation selects too many fields of the types that its interfaces and unions may " +
        "have (GRAPHQL_MAX_COMPLEXITY).",
    );
  }

  #spendOn({ values }: Job): void {
    for (const value of values.flat()) this.#spend(value?.length ?? 0);
  }

  readonly #spend = (length: number): void => {
    if ((this.#room -= length) < 0) throw tooManyValues();
  };
}

function fieldsIn(members: Members<object>): number {
  return members.reduce(
    (sum, [, member]) =>
      sum + 1 + ("members" in member ? fieldsIn(member.members as Members<object>) : 0),
    0,
  );
}
