/** The members of `ctx` that need `database`. */
import type { CallDatabase } from "./call_database.ts";
import type { SqlRequest } from "./messages.ts";
import { rowsOf } from "./rows.ts";
import { jsonOf, sqlValueOf } from "./values.ts";

type Access = Pick<CallDatabase, "ask">;

export interface Sql {
  (strings: TemplateStringsArray, ...values: unknown[]): Promise<unknown>;
  /** For text that is put together at run time, with `$1`, `$2` and so on. */
  query(text: string, values?: unknown[]): Promise<unknown>;
}

export interface JobOptions {
  readonly runAt?: Date | string | number;
  readonly key?: string;
}

export interface DatabaseMembers {
  readonly sql: Sql;
  graphql(document: string, variables?: object): Promise<unknown>;
  enqueue(id: string, data?: unknown, options?: JobOptions): Promise<unknown>;
  commit(): Promise<unknown>;
}

const WITHOUT_DATABASE: Access = {
  ask(operation): never {
    throw new Error(`ctx.${operation} needs the deploy field "database": true, or --database.`);
  },
};

export function databaseMembers(access: Access = WITHOUT_DATABASE): DatabaseMembers {
  const sql = (strings: TemplateStringsArray, ...values: unknown[]): Promise<unknown> =>
    access.ask("sql", () => statementOf(textOf(strings), values), rowsOf);
  sql.query = (text: string, values: unknown[] = []): Promise<unknown> =>
    access.ask("sql", () => statementOf(text, values), rowsOf);
  return {
    sql,
    graphql: (document, variables) =>
      access.ask("graphql", () => ({ document, variables: jsonOf(variables ?? {}) })),
    enqueue: (id, data = {}, options) =>
      access.ask("enqueue", () => {
        const { runAt, key } = options ?? {};
        return { id, data: jsonOf(data), runAt: timeOf(runAt), key: key ?? undefined };
      }),
    commit: () => access.ask("commit", () => null, () => {}),
  };
}

function textOf(strings: TemplateStringsArray): string {
  if (!Array.isArray(strings?.raw)) {
    throw new TypeError(
      "ctx.sql is a tag: write ctx.sql`select ${value}`, or ctx.sql.query(text, values).",
    );
  }
  // JavaScript has no reading of an escape such as \1, which a regular expression may hold.
  return strings.map((part, at) => `${at === 0 ? "" : `$${at}`}${part ?? strings.raw[at]}`).join(
    "",
  );
}

function statementOf(text: string, values: unknown[]): SqlRequest {
  if (typeof text !== "string" || !Array.isArray(values)) {
    throw new TypeError("ctx.sql.query takes the statement as text, and its values as a list.");
  }
  return [text, Array.from(values, sqlValueOf)];
}

function timeOf(given: JobOptions["runAt"]): number | undefined {
  if (given === undefined || given === null) return undefined;
  const time = new Date(given).getTime();
  if (Number.isNaN(time)) throw new TypeError("runAt must be a Date, or a time in ISO 8601.");
  return time;
}
