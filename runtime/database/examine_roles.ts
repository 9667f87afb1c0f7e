import { failed, ok, type Verdict } from "../../foundation/finding.ts";
import { nameList } from "../../foundation/name_list.ts";
import type { Sql } from "../../postgres/mod.ts";
import { DEFAULT_OPTIONS, type FunctionOptions } from "../definition.ts";
import { findRoleFaults, namesRoles } from "./role_faults.ts";

export interface StoredFunction {
  readonly id: string;
  readonly options: FunctionOptions;
}

/** For `doctor`, which starts no runtime. */
export async function functionsWithRoles(state: Sql): Promise<StoredFunction[]> {
  const rows = await state<StoredFunction[]>`
    select id, options from howdah.function join howdah.function_version using (id, version)
    order by id`;
  return rows.map(({ id, options }) => ({ id, options: { ...DEFAULT_OPTIONS, ...options } }))
    .filter(({ options }) => namesRoles(options));
}

export async function examineRoles(
  sql: Sql,
  functions: readonly StoredFunction[],
): Promise<Verdict[]> {
  const verdicts: Verdict[] = [];
  for (const { id, options } of functions) {
    for (const { field, message, fix } of await findRoleFaults(sql, options)) {
      verdicts.push(failed(`The function ${id} has a fault in ${field}: ${message}.`, fix));
    }
  }
  if (verdicts.length > 0) return verdicts;
  return [ok(`The roles of ${nameList(functions.map(({ id }) => id))} exist and can be used.`)];
}
