import { readableKey } from "../plan/order.ts";
import type { CallPlan, Step, WritePlan } from "../plan/plan.ts";
import { compare } from "../types/operators.ts";
import { type Follow, setItems } from "./assignment.ts";
import { callSource, callSql } from "./call.ts";
import { conditionSql, tableSource, whereClause } from "./condition.ts";
import type { SqlContext } from "./context.ts";
import { join, type Sql, sql } from "./fragment.ts";
import { insertSql } from "./insert.ts";
import { arrayJson, bounded } from "./json.ts";
import { callJson, firstRowJson, listJson, rowJson } from "./read.ts";
import { refuse } from "./refusal.ts";
import { Carry, Projection, type Row, type Source, tableRow } from "./row.ts";

/** A statement of a mutation field. */
export type Part =
  | { readonly kind: "effect" | "result"; readonly sql: Sql }
  /** A CALL. `keep` stores the row that it returns, which it is given as a JSON parameter. */
  | { readonly kind: "procedure"; readonly sql: Sql; readonly keep?: Sql };

interface Target {
  readonly name: Sql;
  readonly row: Row;
  readonly carry: Carry;
}

/**
 * The statements of one write. They are built last to first, so that each knows which columns the
 * later ones need from it.
 */
export function writeParts(plan: WritePlan, context: SqlContext): Part[] {
  const targets = new Map(plan.steps.map((step): [Step, Target] => {
    const name = context.alias();
    const row = tableRow(step.entity, name);
    return [step, { name, row, carry: new Carry(step.entity, row, context) }];
  }));
  const follow: Follow = ({ step, column }) => targets.get(step)!.carry.first(column);
  const shown = targets.get(plan.shown)!;

  if (showsWhatItReturns(plan)) {
    const returned = new Projection(plan.shown.entity, shown.row, sql`w`);
    const row = rowJson(plan.members, returned, [], context);
    const json = plan.many ? arrayJson(row, context, false) : sql`coalesce(min(${row}), 'null')`;
    const write = stepSql(plan.shown, shown, returned.list(), follow, context);
    const shows = bounded(sql`(select ${checked(plan.shown, json)} from w)`, context);
    return [{ kind: "result", sql: sql`with w as (${write}) select ${shows}` }];
  }

  const result: Part = resultPart(resultJson(plan, shown.carry, context), context);
  const effects = plan.steps.toReversed().map((step): Part => {
    const target = targets.get(step)!;
    const write = stepSql(step, target, sql`${target.carry.packed()} v`, follow, context);
    const store = checked(step, target.carry.store(sql`w.v`));
    return { kind: "effect", sql: sql`with w as (${write}) select ${store} from w` };
  });
  return [...effects.reverse(), result];
}

function resultPart(json: Sql, context: SqlContext): Part {
  return { kind: "result", sql: sql`select ${bounded(json, context)}` };
}

/** RETURNING sees neither what triggers do after it nor the relations as the write left them. */
function showsWhatItReturns({ steps, shown, members }: WritePlan): boolean {
  if (steps.length > 1) return false;
  if (members.every(([, { kind }]) => kind === "constant")) return true;
  const { table, key } = shown.entity;
  const settled = shown.kind === "delete" || key.length === 0 || !table!.changesAfterWrite;
  return settled && members.every(([, { kind }]) => kind === "constant" || kind === "value");
}

/** Reads the rows again by their key. Rows that are gone, or have no key, show as returned. */
function resultJson({ shown, many, members }: WritePlan, carry: Carry, context: SqlContext): Sql {
  const { entity } = shown;
  const key = shown.kind === "delete" ? [] : readableKey(entity, context.role);
  let source: Source = carry.source();
  if (key.length > 0) {
    const table = tableSource(entity, context);
    const where = key.map((column) => {
      const written = many ? carry.column(column) : carry.first(column);
      return compare(column.codec, table.row.column(column), sql`=`, written);
    });
    source = many
      ? { ...source, from: sql`${source.from} cross join ${table.from}`, row: table.row, where }
      : { ...table, where };
  }
  if (!many) return firstRowJson(members, source, context);
  const rows = { entity, where: undefined };
  return listJson(
    { rows, order: [], limit: undefined, offset: undefined, members },
    source,
    context,
    false,
  );
}

function stepSql(step: Step, target: Target, list: Sql, follow: Follow, context: SqlContext): Sql {
  const { name, row } = target;
  if (step.kind === "insert") return sql`${insertSql(step, name, follow)} returning ${list}`;
  const table = sql`${step.entity.relation} as ${name}`;
  const where = whereClause([conditionSql(step.where, row, context)]);
  if (step.kind === "delete") return sql`delete from ${table}${where} returning ${list}`;
  const items = step.kind === "update" ? setItems(step.set, follow) : [];
  if (items.length === 0) return sql`select ${list} from ${table}${where}`;
  return sql`update ${table} set ${join(items)}${where} returning ${list}`;
}

/** `value`, unless a step that must find one row found another number. */
function checked(step: Step, value: Sql): Sql {
  if (step.kind === "insert" || !step.single) return value;
  const [none, several] = [refuse("not_found"), refuse("key_not_unique")];
  return sql`case count(*) when 1 then ${value} when 0 then ${none} else ${several} end`;
}

/**
 * The statements of a volatile function or a procedure. Rows are read in a second statement: it
 * sees what the call wrote, and no filter or limit can keep the call from running.
 */
export function callParts(plan: CallPlan, context: SqlContext): Part[] {
  const { result, definition } = plan.routine;
  const shown = (written?: Source): Part =>
    resultPart(sql`${callJson(plan, undefined, context, written)}::text`, context);
  const call = sql`call ${callSql(plan, undefined)}`;
  if (result.kind !== "rows") {
    if (definition.kind !== "procedure") return [shown()];
    return [{ kind: "procedure", sql: call }, { kind: "result", sql: sql`select 'true'` }];
  }
  const source = callSource(plan, undefined, context);
  const carry = new Carry(result.entity, source.row, context);
  if (definition.kind === "procedure") {
    for (const column of result.entity.attributes.values()) carry.column(column);
    const keep = sql`select set_config(${carry.setting}, $1::text, true)`;
    return [{ kind: "procedure", sql: call, keep }, shown(carry.source())];
  }
  const rows = shown(carry.source());
  const from = sql`${source.from}${whereClause(source.where)}`;
  return [{ kind: "effect", sql: sql`select ${carry.store(carry.packed())} from ${from}` }, rows];
}
