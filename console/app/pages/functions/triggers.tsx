import { Braces, Clock, Database, Globe, type IconNode, Rows3, Users, Webhook } from "lucide";
import type { ComponentChildren, VNode } from "preact";
import { Icon } from "../../ui/mod.ts";
import { Schedule } from "../../ui/schedule.tsx";
import type { Script } from "./script.ts";
import { OPERATIONS } from "./values.ts";

type Entry = readonly [IconNode, ComponentChildren];

/** What calls the deployed version, and what it may reach. */
export function Triggers({ script }: { script: Script }): VNode {
  const { roles, schedule, graphql, on, hookType, database, runAs } = script;
  const entries: Entry[] = [];
  if (script.public) entries.push([Globe, "Anyone may call it"]);
  if (roles?.length) entries.push([Users, `Callable by ${roles.join(", ")}`]);
  if (graphql) entries.push([Braces, "Serves GraphQL fields"]);
  for (const { table, operations, columns } of on ?? []) {
    const where = `${table}${columns?.length ? ` (${columns.join(", ")})` : ""}`;
    entries.push([Rows3, `On ${(operations ?? OPERATIONS).join(", ")} in ${where}`]);
  }
  if (schedule) entries.push([Clock, <Schedule key={schedule} line={schedule} />]);
  if (hookType?.length) entries.push([Webhook, `On ${hookType.join(", ")}`]);
  if (database) entries.push([Database, `Uses the database as ${runAs ?? "its caller"}`]);
  return (
    <ul class="triggers">
      {entries.map(([icon, content], index) => (
        <li key={index}>
          <Icon of={icon} />
          {content}
        </li>
      ))}
    </ul>
  );
}
