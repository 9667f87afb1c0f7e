import { Option } from "commander";
import { HowdahError } from "../foundation/error.ts";
import { parseExactly } from "../foundation/exact_json.ts";
import { malformedJson } from "../foundation/request_body.ts";
import { clientCommand, idSegment, runClient } from "./client_command.ts";
import { printTable, say } from "./output.ts";
import { callService } from "./service_client.ts";

const MAX_ERROR_WIDTH = 80;

interface Job {
  readonly id: string;
  readonly function: string;
  readonly event: string;
  readonly status: string;
  readonly attempts: number;
  readonly error?: string;
  readonly runAt: string;
}

type Flags = Record<"function" | "status" | "limit" | "cursor", string | undefined>;

export function run(args: string[]): Promise<number> {
  const command = clientCommand(
    "jobs",
    "List row events, jobs and runs of schedules, or manage them.",
  )
    .option("--function <id>", "only those of this function")
    .addOption(
      new Option("--status <status>", "only those with this status")
        .choices(["waiting", "running", "done", "failed"]),
    )
    .option("--json", "print the service's answer as JSON")
    .configureHelp({ showGlobalOptions: true });
  const show = <T>(answer: unknown, describe: (answer: T) => string | void): void => {
    const text = command.opts().json ? JSON.stringify(answer) : describe(answer as T);
    if (text !== undefined) console.log("%s", text);
  };
  const filter = (): Pick<Flags, "function" | "status"> => {
    const { function: id, status } = command.opts<Flags>();
    return { function: id, status };
  };

  command.command("list", { isDefault: true }).description("list the newest (the default)")
    .option("--limit <count>", "how many, up to 1000", "100")
    .option("--cursor <next>", "go on where an earlier list ended")
    .action(async (flags: Flags) =>
      show(await callService("GET", `/jobs${queryOf({ ...filter(), ...flags })}`), printJobs)
    );
  command.command("show <job>").description("print one job, with its data and error")
    .action(async (id: string) =>
      show(
        await callService("GET", `/jobs/${idSegment(id)}`),
        (job) => JSON.stringify(job, null, 2),
      )
    );
  command.command("add <function> [json]").description("add a job")
    .option("--run-at <time>", "not before this time, such as 2030-01-31T09:00:00Z")
    .option("--key <key>", "add nothing while a job with this key waits")
    .action(async (id: string, json: string | undefined, flags: object) => {
      const answer = await callService("POST", "/jobs", {
        function: id,
        data: dataOf(json),
        ...flags,
      });
      show(
        answer,
        ({ id, added }: { id: string; added: boolean }) =>
          added ? `Added job ${id}` : `Job ${id} already waits with that key`,
      );
    });
  command.command("retry [job]").description("retry one job, or with --status failed all of them")
    .action(async (id: string | undefined) => {
      if (id !== undefined) {
        return show(
          await callService("POST", `/jobs/${idSegment(id)}/retry`),
          () => `Retrying ${id}`,
        );
      }
      const { status, ...rest } = filter();
      if (status !== "failed") {
        throw needs("Give a job's id, or --status failed for all that failed.");
      }
      const answer = await callService("POST", `/jobs/retry${queryOf(rest)}`);
      show(answer, ({ retried }: { retried: number }) => `Retrying ${counted(retried)}`);
    });
  command.command("delete [job]").description("delete one job, or all that have a --status")
    .action(async (id: string | undefined) => {
      if (id === undefined && filter().status === undefined) {
        throw needs("Give a job's id, or --status for all that have it.");
      }
      const path = id === undefined ? `/jobs${queryOf(filter())}` : `/jobs/${idSegment(id)}`;
      const answer = await callService("DELETE", path);
      show(answer, ({ deleted }: { deleted: number }) => `Deleted ${counted(deleted)}`);
    });
  return runClient(command, args);
}

function printJobs({ jobs, next }: { jobs: Job[]; next?: string }): void {
  if (jobs.length === 0) return say("No jobs.");
  const rows = jobs.map(({ id, function: name, event, status, attempts, runAt, error = "" }) => {
    const [cause = ""] = error.split("\n");
    return [id, name, event, status, String(attempts), runAt, cause.slice(0, MAX_ERROR_WIDTH)];
  });
  printTable([["ID", "FUNCTION", "EVENT", "STATUS", "ATTEMPTS", "RUN AT", "ERROR"], ...rows]);
  if (next !== undefined) say(`There are more: add --cursor ${next}`);
}

function queryOf(flags: Partial<Flags>): string {
  return `?${new URLSearchParams(
    Object.entries(flags).filter(([, value]) => value !== undefined),
  )}`;
}

function dataOf(json = "{}"): unknown {
  try {
    return parseExactly(json);
  } catch (error) {
    const message = malformedJson(error).message.replace("The request body", "The job's data");
    throw new HowdahError("MALFORMED_JSON", message);
  }
}

function counted(count: number): string {
  return `${count} ${count === 1 ? "job" : "jobs"}`;
}

function needs(message: string): HowdahError {
  return new HowdahError("INVALID_ARGUMENT", message);
}
