import { HowdahError, messageOf } from "../../foundation/error.ts";
import { checkAlone, checkDiff, checkRecover, diffBackup, recoverRows } from "../rows/mod.ts";
import type { RowsContext, RowsRequest } from "../rows/mod.ts";
import type { BackupDetail, Job } from "./job.ts";
import type { Task } from "./job_runner.ts";
import type { DiffBody, RecoverBody } from "./routes.ts";
import { type Context, dumpOf, reachable, tagged } from "./tasks.ts";

/** A page of rows is kept with its task, and sent with every poll of the backup. */
const PAGE_BOUNDS = { maxValueLength: 2000, maxPageLength: 1_000_000 };

/** Throws a 4xx for what the live database alone shows to be wrong. */
export async function diffTask(
  backup: Job<BackupDetail>,
  body: DiffBody,
  context: Context,
): Promise<Task<object>> {
  const { configuration } = context;
  const task = rowsTask(
    "diff",
    backup,
    body,
    context,
    (request, running) =>
      diffBackup({ ...body, ...request, ...PAGE_BOUNDS }, configuration, running),
  );
  await checkAlone(task.detail.to, configuration, (_, catalog) => checkDiff(body, catalog));
  return task;
}

/** Throws a 4xx for what the live database alone shows to be wrong. */
export async function recoverTask(
  backup: Job<BackupDetail>,
  body: RecoverBody,
  context: Context,
): Promise<Task<object>> {
  const { configuration } = context;
  const choice = { ...body, spelling: "fields" } as const;
  const task = rowsTask("recover", backup, body, context, async (request, running) => {
    const recovered = await recoverRows({ ...choice, ...request }, configuration, running);
    return { ...recovered, code: recovered.error && "RECOVERY_CONFLICT" };
  });
  await checkAlone(task.detail.to, configuration, (...live) => checkRecover(choice, ...live));
  return task;
}

function rowsTask(
  kind: "diff" | "recover",
  backup: Job<BackupDetail>,
  body: DiffBody | RecoverBody,
  { log }: Context,
  run: (request: RowsRequest, context: RowsContext) => Promise<object>,
): Task<{ database: string; to: string }> {
  const set = dumpOf(backup, body.database);
  const detail = { database: set.name, to: body.to ?? set.name };
  let progress = "starting";
  return {
    kind,
    backupId: backup.id,
    detail,
    interim: () => Promise.resolve({ ...detail, progress }),
    async work(_, signal): ReturnType<Task<typeof detail>["work"]> {
      const context = {
        log: tagged(log, { backupId: backup.id }),
        signal,
        onProgress: (step: string) => progress = step,
      };
      try {
        const path = await reachable(set);
        const request = {
          path,
          to: detail.to,
          database: body.database,
          spelling: "fields",
        } as const;
        // The task has a timestamp of its own, and the backup shows its files.
        const { timestamp: _time, source: _path, error, ...found } = Object(
          await run(request, context),
        );
        return { detail: { ...detail, ...found }, error };
      } catch (error) {
        const failed = { ...detail, code: error instanceof HowdahError ? error.code : "FAILED" };
        return { detail: failed, error: messageOf(error) };
      }
    },
  };
}
