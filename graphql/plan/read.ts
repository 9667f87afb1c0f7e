import { ApiError, badInput } from "../errors.ts";
import type { Measure } from "../schema/aggregates.ts";
import { sourceOf } from "../schema/fields.ts";
import type { Routine, RowsField } from "../schema/model.ts";
import type { Attribute, Shape } from "../types/codec.ts";
import { given, type InputObject, suppliedFields } from "../values/input.ts";
import { argumentsOf, planChildren, type Planning, type Selected } from "./context.ts";
import { planReadFilter, withFlatArguments } from "./filter.ts";
import { fullOrder, isKeyed, requestedOrder } from "./order.ts";
import type {
  AggregatePart,
  CallPlan,
  ConnectionPart,
  ConnectionPlan,
  EdgePart,
  ListPlan,
  Members,
  PageInfoPart,
  Read,
  Rows,
  ValuePlan,
} from "./plan.ts";

const DEFAULT_PAGE_SIZE = 10;

/** Plans the selection on a field whose values are rows. */
export function planRow(parent: Selected, planning: Planning): Members<Read> {
  return planChildren(parent, planning, (selected) => planRead(selected, planning));
}

export function planRead(selected: Selected, planning: Planning): Read {
  const source = sourceOf(selected.field)!;
  switch (source.kind) {
    case "value":
      return planValue(source.column, selected, planning);
    case "one":
      return { kind: "one", relation: source.relation, members: planRow(selected, planning) };
    case "routine":
      return planCall(source.routine, selected, planning);
    default:
      return planRows(source as RowsField, selected, planning);
  }
}

function planValue(attribute: Attribute, selected: Selected, planning: Planning): ValuePlan {
  const members = planAttributes(attribute.codec.shape, selected, planning);
  return { kind: "value", attribute, members };
}

function planAttributes(shape: Shape, parent: Selected, planning: Planning): Members<ValuePlan> {
  if (shape.kind === "list") return planAttributes(shape.of, parent, planning);
  if (shape.kind !== "object") return [];
  return planChildren(
    parent,
    planning,
    (selected) => planValue(shape.fields.get(selected.name)!.attribute!, selected, planning),
  );
}

function planRows(field: RowsField, selected: Selected, planning: Planning): Read {
  const { kind, entity, relation } = field;
  const args = withFlatArguments(entity, selected.field, argumentsOf(selected, planning));
  const rows: Rows = { entity, relation, where: planReadFilter(entity, args, planning) };
  if (kind === "connection") return planConnection(rows, args, selected, planning);
  if (kind === "list") return planList(rows, args, selected, planning, "by key");
  const members = planChildren(
    selected,
    planning,
    (part): AggregatePart =>
      part.name === "count" ? { kind: "count" } : {
        kind: "measures",
        members: planChildren(part, planning, ({ field }) => (
          { kind: "measure" as const, ...field.extensions.measure as Measure }
        )),
      },
  );
  return { kind, rows, members };
}

function planList(
  rows: Rows,
  args: InputObject,
  selected: Selected,
  planning: Planning,
  defaultOrder: "by key" | "as returned",
): ListPlan {
  planning.used.lists++;
  const requested = requestedOrder(rows.entity, args);
  const keepsOrder = defaultOrder === "as returned" && requested.length === 0;
  const [limit, offset] = [pageSize(args, "limit"), given(args, "offset")];
  const paged = limit !== undefined || offset !== undefined;
  const order = keepsOrder ? [] : fullOrder(rows.entity, requested, planning.role, paged);
  return {
    kind: "list",
    rows: { ...rows, repeatable: paged && order.length === 0 },
    order,
    limit,
    offset,
    members: planRow(selected, planning),
  };
}

function pageSize(args: InputObject, name: string): number | undefined {
  const text = given(args, name);
  if (text === undefined) return undefined;
  if (Number(text) < 0) throw badInput(`${name} cannot be negative.`);
  return Math.abs(Number(text));
}

function planConnection(
  rows: Rows,
  args: InputObject,
  selected: Selected,
  planning: Planning,
): ConnectionPlan {
  planning.used.lists++;
  const [first, last] = [pageSize(args, "first"), pageSize(args, "last")];
  const [after, before] = [given(args, "after"), given(args, "before")];
  if (first !== undefined && last !== undefined) throw badInput("Give first or last, not both.");
  const { GRAPHQL_MAX_ROWS: maxRows } = planning.settings;
  const size = first ?? last ?? Math.min(DEFAULT_PAGE_SIZE, maxRows);
  if (size > maxRows) {
    throw new ApiError("RESULT_TOO_LARGE", `A page holds at most ${maxRows} rows, not ${size}.`);
  }
  const order = fullOrder(rows.entity, requestedOrder(rows.entity, args), planning.role, true);
  return {
    kind: "connection",
    rows: { ...rows, repeatable: order.length === 0 },
    order,
    keyed: isKeyed(rows.entity, planning.role),
    size,
    backward: last !== undefined ||
      (first === undefined && before !== undefined && after === undefined),
    after,
    before,
    offset: given(args, "offset"),
    members: planChildren(selected, planning, (part) => planConnectionPart(part, planning)),
  };
}

function planConnectionPart(part: Selected, planning: Planning): ConnectionPart {
  switch (part.name) {
    case "nodes":
      return { kind: "nodes", members: planRow(part, planning) };
    case "edges":
      return {
        kind: "edges",
        members: planChildren(
          part,
          planning,
          (edge): EdgePart =>
            edge.name === "node"
              ? { kind: "node", members: planRow(edge, planning) }
              : { kind: "cursor" },
        ),
      };
    case "pageInfo":
      return {
        kind: "pageInfo",
        members: planChildren(part, planning, ({ name }) => ({ kind: name } as PageInfoPart)),
      };
    default:
      return { kind: "totalCount" };
  }
}

export function planCall(routine: Routine, selected: Selected, planning: Planning): CallPlan {
  const all = argumentsOf(selected, planning);
  const args = new Map(suppliedFields(all));
  let skipped = false;
  for (const { source, optional, name, variadic } of routine.parameters) {
    if (typeof source === "string") continue;
    // After a default, PostgreSQL takes only arguments that have a name and are not variadic.
    if (args.has(source.argument) && skipped && (name === "" || variadic)) {
      throw badInput(`${source.argument} of ${selected.name} needs all the arguments before it.`);
    }
    if (args.has(source.argument)) continue;
    if (!optional) throw badInput(`${selected.name} needs the argument ${source.argument}.`);
    skipped = true;
  }
  const plan = (result: CallPlan["result"]): CallPlan => ({ kind: "call", routine, args, result });
  const { result, definition } = routine;
  if (result.kind === "nothing") return plan(result);
  if (result.kind === "value") {
    return plan({ kind: "value", members: planAttributes(result.codec.shape, selected, planning) });
  }
  const { entity } = result;
  if (!definition.returnsSet) {
    return plan({ kind: "row", entity, members: planRow(selected, planning) });
  }
  const rows = { entity, where: planReadFilter(entity, all, planning) };
  return plan(planList(rows, all, selected, planning, "as returned"));
}
