import { createHash } from "node:crypto";
import type { FunctionOptions } from "../../runtime/mod.ts";
import { type Catalog, FUNCTION_PREFIX, type Installed, type Table } from "./catalog.ts";
import { type Columns, type Operation, RETIRED_SOURCE, sourceOf, watchedIn } from "./source.ts";

export interface Subscriber {
  readonly id: string;
  readonly options: Pick<FunctionOptions, "on" | "ordered">;
}

export type Step =
  | { kind: "create"; prefix: string; source: string; table: Table; operation: Operation }
  | { kind: "rewrite"; name: string; source: string }
  | { kind: "grant"; name: string; table: Table };

/** Why a function does not get the events that its deploy asks for, or may soon not. */
export interface Problem {
  readonly functionId: string;
  readonly code: "UNKNOWN_TABLE" | "UNKNOWN_COLUMN" | "TABLE_NOT_ALLOWED" | "TRIGGER_DISABLED";
  readonly message: string;
  readonly fix: string;
}

export interface Plan {
  readonly steps: Step[];
  /** The trigger functions to drop, once `steps` have made them do nothing. */
  readonly obsolete: string[];
  readonly problems: Problem[];
}

interface Wanted {
  readonly functionId: string;
  readonly table: string;
  readonly operation: Operation;
  /** Every column that an entry names, and whether a change of any other counts too. */
  readonly columns: readonly string[];
  readonly anyColumn: boolean;
  readonly ordered: boolean;
}

const REDEPLOY = 'Deploy the function with an "on" that fits the schema.';

export function tablesOf(subscribers: readonly Subscriber[]): string[] {
  return subscribers.flatMap(({ options }) => options.on.map(({ table }) => table));
}

/** What makes the triggers fit `subscribers`. With `only`, those of other functions are left. */
export function planTriggers(
  subscribers: readonly Subscriber[],
  catalog: Catalog,
  only?: string,
): Plan {
  const plan: Plan = { steps: [], obsolete: [], problems: [] };
  const kept = new Set(subscribers.flatMap(wantedBy).map((one) => planOne(one, catalog, plan)));
  const scope = only === undefined ? FUNCTION_PREFIX : prefixOf(only);
  for (const installed of catalog.installed) {
    const { name, source } = installed;
    if (kept.has(installed) || !name.startsWith(scope)) continue;
    if (source !== RETIRED_SOURCE) {
      plan.steps.push({ kind: "rewrite", name, source: RETIRED_SOURCE });
    }
    plan.obsolete.push(name);
  }
  const problems = new Map(plan.problems.map((one) => [`${one.functionId} ${one.message}`, one]));
  return { ...plan, problems: [...problems.values()] };
}

/** Two names that one function has for one table, which would double its events or mix their order. */
export function findAliases({ options }: Subscriber, catalog: Catalog): string[] | undefined {
  const names = new Set(options.on.map(({ table }) => table));
  const byTable = Map.groupBy(names, (name) => catalog.tables.get(name)?.oid ?? name);
  return byTable.values().find((aliases) => aliases.length > 1);
}

/** Entries that overlap are merged, so that one change is one event. */
function wantedBy({ id: functionId, options: { on, ordered } }: Subscriber): Wanted[] {
  const merged = new Map<string, Wanted>();
  for (const { table, operations, columns: given } of on) {
    for (const operation of operations) {
      const key = `${operation} ${table}`;
      const earlier = merged.get(key);
      const columns = [...new Set([...earlier?.columns ?? [], ...given ?? []])];
      const anyColumn = given === null || operation !== "update" || earlier?.anyColumn === true;
      merged.set(key, { functionId, table, operation, columns, anyColumn, ordered });
    }
  }
  return [...merged.values()];
}

/** Gives the trigger that goes on serving `wanted`, if there is one. */
function planOne(wanted: Wanted, catalog: Catalog, plan: Plan): Installed | undefined {
  const { functionId, operation, columns, ordered } = wanted;
  const report = (code: Problem["code"], message: string, fix = REDEPLOY): undefined =>
    void plan.problems.push({ functionId, code, message, fix });
  const prefix = `${prefixOf(functionId)}${digest(`${operation} ${wanted.table}`)}_`;
  const candidates = catalog.installed.filter(({ name, table }) =>
    table && name.startsWith(prefix)
  );
  const named = catalog.tables.get(wanted.table);
  const quoted = JSON.stringify(wanted.table);

  let table = named?.isTable && !named.isInternal ? named : undefined;
  if (table === undefined) {
    // A trigger follows its table through a rename, until another table takes the name.
    table = candidates.find(({ source }) => source !== RETIRED_SOURCE)?.table ?? undefined;
    const fact = named === undefined
      ? `There is no table ${quoted}`
      : `${quoted} is ${named.isInternal ? "an internal table" : "a view or a foreign table"}`;
    const renamed = table ? `: the table of that name is now ${table.name}` : "";
    report("UNKNOWN_TABLE", `${fact}${renamed}.`);
    if (table === undefined) return;
  }
  const { oid, name: tableName, columns: numbers } = table;
  const installed = candidates.find(({ table }) => table!.oid === oid);
  const numbered = (names: readonly string[]): Columns =>
    names.map((name) => {
      if (Object.hasOwn(numbers, name)) return [name, numbers[name]!];
      report("UNKNOWN_COLUMN", `The table ${tableName} has no column ${JSON.stringify(name)}.`);
      return watchedIn(installed?.source ?? "").find(([known]) => known === name) ?? [name, 0];
    });
  const watched = numbered(columns);
  const source = sourceOf({
    ...wanted,
    watched: wanted.anyColumn ? null : watched,
    key: ordered ? numbered(table.key) : null,
  });

  if (table.looseCast !== null) {
    const fix = `alter function ${table.looseCast} set search_path from current;`;
    const message = `A column of ${tableName} is cast to json by a function with no search path ` +
      `of its own, which could fail the table's writers. Give it one: ${fix}`;
    report("TABLE_NOT_ALLOWED", message, fix);
    if (installed === undefined) return;
  }
  if (installed === undefined) {
    if (table.mayWatch) {
      return void plan.steps.push({ kind: "create", prefix, source, table, operation });
    }
    const message =
      `Howdah's role needs the TRIGGER privilege on ${tableName}, and USAGE on its schema.`;
    return report("TABLE_NOT_ALLOWED", message, `Grant it TRIGGER on ${tableName}.`);
  }
  const { name } = installed;
  if (installed.source !== source) plan.steps.push({ kind: "rewrite", name, source });
  if (!installed.ownerMayRun) plan.steps.push({ kind: "grant", name, table });
  if (!installed.isEnabled) {
    const fix = `alter table ${tableName} enable trigger ${triggerName(name)};`;
    report("TRIGGER_DISABLED", `The trigger for ${operation} on ${tableName} is disabled.`, fix);
  }
  return installed;
}

/** Triggers fire in the order of their names, and this one comes before any in lower case. */
export function triggerName(functionName: string): string {
  return `_howdah_${functionName.slice(FUNCTION_PREFIX.length)}`;
}

function prefixOf(functionId: string): string {
  return `${FUNCTION_PREFIX}${digest(functionId)}_`;
}

function digest(text: string): string {
  return createHash("sha256").update(text).digest("hex").slice(0, 12);
}
