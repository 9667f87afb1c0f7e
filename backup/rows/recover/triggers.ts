import { nameList } from "../../../foundation/name_list.ts";
import { quoteName } from "../../server.ts";
import { ownRows } from "../live/catalog.ts";
import { STATE_SCHEMA } from "../names.ts";
import { refusal } from "../report.ts";
import type { Workspace } from "../workspace.ts";
import type { Step } from "./plan.ts";

/** A trigger or rule of the user's that writing a step's rows would set off. */
export interface Trigger {
  readonly name: string;
  /** SQL for the table or partition that has it. */
  readonly relation: string;
  readonly kind: "trigger" | "rule";
  readonly always: boolean;
  readonly owned: boolean;
}

/** Statements for before and after the writing, in its transaction, so that no one else sees them. */
export interface Suspension {
  readonly off: string;
  readonly on: string;
}

const [ON_INSERT, ON_UPDATE] = [4, 16];

/** Not those of foreign keys, which always hold, nor those of row events. */
export function triggersOf({ live, catalog }: Workspace, step: Step): Promise<Trigger[]> {
  const { pair, inserted, updated } = step;
  const events = (inserted > 0 ? ON_INSERT : 0) | (updated > 0 ? ON_UPDATE : 0);
  return live.inspect(`
    select name, c.oid::regclass::text as relation, kind, mode = 'A' as always,
      pg_has_role(relowner, 'usage') as owned
    from (
      select tgrelid, tgname, 'trigger', tgenabled from pg_trigger join pg_proc p on p.oid = tgfoid
      where (not tgisinternal or (tgparentid <> 0 and pronamespace <> 'pg_catalog'::regnamespace))
        and tgtype & ${events} <> 0 and pronamespace::regnamespace::text <> '${STATE_SCHEMA}'
      union all select ev_class, rulename, 'rule', ev_enabled from pg_rewrite
      where (ev_type = '3' and ${inserted > 0}) or (ev_type = '2' and ${updated > 0})
    ) found (relation, name, kind, mode) join pg_class c on c.oid = relation
    where relation in (${catalog.parts(pair.table).map(({ oid }) => oid)}) and mode in ('O', 'A')
    order by name`);
}

/** `session_replication_role` would take a superuser, and turn off the foreign keys too. */
export function suspendTriggers(triggers: readonly Trigger[], option: string): Suspension[] {
  const foreign = new Set(triggers.filter(({ owned }) => !owned).map(({ relation }) => relation));
  if (foreign.size > 0) {
    const message = `Only the owner of ${nameList([...foreign])} can hold back its triggers: ` +
      `connect as that role, or leave out ${option}.`;
    throw refusal("NO_PRIVILEGE", message, 403);
  }
  return triggers.map(({ name, relation, kind, always }) => ({
    off: `alter table only ${relation} disable ${kind} ${quoteName(name)}`,
    on: `alter table only ${relation} enable ${always ? "always " : ""}${kind} ${quoteName(name)}`,
  }));
}

/** An insert can override GENERATED ALWAYS, and an update cannot. */
export function suspendIdentities({ pair, reverted }: Step): Suspension[] {
  return reverted.filter(({ alwaysIdentity }) => alwaysIdentity).map(({ name }) => {
    const alter = `alter table ${ownRows(pair.table)} alter ${quoteName(name)} set generated`;
    return { off: `${alter} by default`, on: `${alter} always` };
  });
}
