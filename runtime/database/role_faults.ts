import type { Sql } from "../../postgres/mod.ts";
import type { FunctionOptions } from "../definition.ts";

/** Why a function cannot use a role that it names. */
export interface RoleFault {
  readonly field: "roles" | "runAs";
  readonly isUnknown: boolean;
  readonly message: string;
  readonly fix: string;
}

export type RoleOptions = Pick<FunctionOptions, "roles" | "runAs" | "database" | "graphql">;

interface RoleRow {
  name: string;
  quoted: string;
  login: string;
  major: number;
  present: boolean;
  reserved: boolean;
  reachable: boolean;
}

export function namesRoles({ roles, runAs }: RoleOptions): boolean {
  return roles.length > 0 || runAs !== null;
}

/** Asks the served database whether the roles exist, and whether its connection may become them. */
export async function findRoleFaults(sql: Sql, options: RoleOptions): Promise<RoleFault[]> {
  const { roles, runAs, database, graphql } = options;
  const rows = await sql<RoleRow[]>`
    select name, quote_ident(name) as quoted, quote_ident(session_user) as login, major,
      rolname is not null as present, rolsuper or name = session_user or name ~ '^pg_' as reserved,
      pg_has_role(session_user, oid, case when major >= 16 then 'set' else 'member' end) as reachable
    from json_array_elements_text(${
    JSON.stringify([...roles, runAs ?? []].flat())
  }::text::json) name
      left join pg_roles on rolname = name,
      (select current_setting('server_version_num')::int / 10000) version (major)`;
  const faultOf = (field: RoleFault["field"], name: string): RoleFault[] => {
    const row = rows.find((row) => row.name === name)!;
    const { quoted, login } = row;
    const fault = (message: string, fix: string): RoleFault[] => [
      { field, isUnknown: !row.present, message, fix },
    ];
    const grant = `grant ${quoted} to ${login}${row.major >= 16 ? " with set true" : ""};`;
    if (!row.present) {
      return fault(`the role ${quoted} does not exist`, `create role ${quoted} nologin; ${grant}`);
    }
    // Otherwise no statement runs as a caller's role.
    if (field === "roles" && graphql === null && (!database || runAs !== null)) return [];
    if (field === "roles" && row.reserved) {
      return fault(
        `only the administrator's secret reaches the role ${quoted}`,
        "Give callers a role of their own, which is no superuser and not the connection's.",
      );
    }
    return row.reachable ? [] : fault(`${login} may not switch to the role ${quoted}`, grant);
  };
  return [
    ...roles.flatMap((name) => faultOf("roles", name)),
    ...runAs ? faultOf("runAs", runAs) : [],
  ];
}
