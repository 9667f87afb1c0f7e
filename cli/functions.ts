import { clientCommand, idSegment, runClient } from "./client_command.ts";
import { printTable, say } from "./output.ts";
import { callService } from "./service_client.ts";

interface Triggers {
  readonly hookType: string[];
  readonly projectId: string | null;
  readonly schedule: string | null;
  readonly public: boolean;
  /** An older service has none of these. */
  readonly roles?: string[];
  readonly graphql?: string | null;
  readonly on?: { table: string }[];
}

type Script = Triggers & { id: string; version: number; invocations: number; lastInvoked?: string };
type Version = Triggers & { version: number; current: boolean; deployedAt: string };

export function run(args: string[]): Promise<number> {
  const command = clientCommand("functions", "List the deployed functions, or manage one.")
    .option("--json", "print the service's answer as JSON");
  const show = <T>(answer: unknown, print: (answer: T) => void): void =>
    command.opts().json ? console.log("%s", JSON.stringify(answer)) : print(answer as T);

  command.command("list", { isDefault: true }).description("list the functions (the default)")
    .action(async () => show(await callService("GET", "/scripts"), printScripts));
  command.command("versions <id>").description("list the versions of a function")
    .action(async (id: string) =>
      show(await callService("GET", `/scripts/${idSegment(id)}/versions`), printVersions)
    );
  command.command("rollback <id> <version>").description("make an earlier version current")
    .action(async (id: string, version: string) => {
      const path = `/scripts/${idSegment(id)}/rollback`;
      const answer = await callService("POST", path, { version: Number(version) });
      show(answer, () => say(`${id} is at version ${version}`));
    });
  command.command("delete <id>").description("delete a function and all its versions")
    .action(async (id: string) =>
      show(await callService("DELETE", `/delete/${idSegment(id)}`), () => say(`Deleted ${id}`))
    );
  return runClient(command, args);
}

function printScripts({ scripts }: { scripts: Script[] }): void {
  if (scripts.length === 0) return say('No functions yet: add one with "howdah deploy FILE".');
  const rows = scripts
    .map((s) => [s.id, `${s.version}`, `${s.invocations}`, s.lastInvoked ?? "-", triggersOf(s)]);
  printTable([["ID", "VERSION", "CALLS", "LAST CALL", "TRIGGERS"], ...rows]);
}

function printVersions({ versions }: { versions: Version[] }): void {
  const rows = versions
    .map((v) => [`${v.version}${v.current ? " (current)" : ""}`, v.deployedAt, triggersOf(v)]);
  printTable([["VERSION", "DEPLOYED", "TRIGGERS"], ...rows]);
}

function triggersOf(triggers: Triggers): string {
  const { hookType, projectId, schedule, roles = [], graphql, on = [] } = triggers;
  const hooks = hookType.map((event) => projectId === null ? event : `${event} of ${projectId}`);
  const others = [
    schedule !== null && `cron "${schedule}"`,
    ...new Set(on.map(({ table }) => `rows of ${table}`)),
    graphql && "graphql",
    ...roles.map((role) => `role ${role}`),
    triggers.public && "public",
  ];
  return [...hooks, ...others].filter(Boolean).join(", ") || "-";
}
