import { tooComplex } from "../errors.ts";
import type { Constant, Introspection, OperationPlan, Read } from "../plan/plan.ts";
import type { GraphqlSettings } from "../settings.ts";
import { join, type Parameter, render, sql } from "../sql_fragment.ts";
import { SqlContext } from "./context.ts";
import { membersJson, selectBounded } from "./json.ts";
import { readJson } from "./read.ts";
import { callParts, type Part, writeParts } from "./write.ts";

/** The protocol counts parameters in 16 bits, and the driver keeps two numbers for itself. */
const MAX_PARAMETERS = 65_533;

export interface Statement {
  readonly kind: Part["kind"];
  readonly text: string;
  readonly parameters: readonly Parameter[];
  /** For a procedure: the statement that stores the row it returns. */
  readonly keep?: string;
  /** The response key of the mutation field that it belongs to. */
  readonly key?: string;
}

/** The text of `data`. A number stands for that column among all result statements' columns. */
export type Template = readonly (string | number | Introspection)[];

export interface Statements {
  /** They run in order, in one transaction. A read has one at most. */
  readonly statements: readonly Statement[];
  readonly template: Template;
}

export function writeStatements(
  plan: OperationPlan,
  settings: GraphqlSettings,
  role: string,
): Statements {
  const countsRootRows = plan.lists * settings.GRAPHQL_MAX_ROWS > settings.GRAPHQL_MAX_TOTAL_ROWS;
  const context = new SqlContext(settings, role, countsRootRows);
  const statements: Statement[] = [];
  const template: Template[number][] = ["{"];
  let columns = 0;
  const comma = (): string => template.length > 1 ? "," : "";

  if (plan.kind === "write") {
    for (const [key, member] of plan.members) {
      template.push(`${comma()}"${key}":`, member.kind === "constant" ? member.json : columns++);
      if (member.kind === "constant") continue;
      const parts = member.kind === "call"
        ? callParts(member, context)
        : writeParts(member, context);
      statements.push(...parts.map((part) => ({ ...statement(part), key })));
    }
    return { statements, template: [...template, "}"] };
  }

  // Neighbouring reads share a column. What needs no database stands between the columns.
  const runs: (readonly [string, Read | Constant])[][] = [];
  for (const [key, member] of plan.members) {
    const continues = typeof template.at(-1) === "number";
    if (member.kind === "introspection" || (member.kind === "constant" && !continues)) {
      template.push(`${comma()}"${key}":`, member.kind === "constant" ? member.json : member);
      continue;
    }
    if (!continues) template.push(comma(), runs.push([]) - 1);
    runs.at(-1)!.push([key, member]);
  }
  if (runs.length > 0) {
    const selects = runs.map((run) =>
      selectBounded(
        membersJson(run, (read) => readJson(read, undefined, context), ["", ""]),
        context,
      )
    );
    const columns = join(selects.map((select) => sql`(${select})`));
    const all = selects.length === 1 ? selects[0]! : sql`select ${columns}`;
    statements.push(statement({ kind: "result", sql: all }));
  }
  return { statements, template: [...template, "}"] };
}

export function statement(part: Part): Statement {
  const { text, parameters } = render(part.sql);
  if (parameters.length > MAX_PARAMETERS) {
    throw tooComplex(`The operation needs more than ${MAX_PARAMETERS} values in one statement.`);
  }
  const keep = part.kind === "procedure" && part.keep ? render(part.keep).text : undefined;
  return { kind: part.kind, text, parameters, keep };
}
