import type { Registry } from "prom-client";
import { HowdahError, messageOf } from "../../foundation/error.ts";
import type { Feature } from "../../foundation/feature.ts";
import type { Logger } from "../../foundation/log.ts";
import { invalidSetting } from "../../foundation/setting.ts";
import {
  type ConnectionParameters,
  explainConnectionError,
  isUnavailable,
  type State,
} from "../../postgres/mod.ts";
import { checkTargetName, refuseExisting } from "../recovery/restore.ts";
import { connectBeside } from "../recovery/work_database.ts";
import type { BackupEvent, HookResult } from "../run/report.ts";
import {
  readServiceConfiguration,
  type ServiceConfiguration,
  type ServiceSettings,
} from "./configuration.ts";
import { durableStore } from "./durable_store.ts";
import type { BackupDetail, Job, JobStore } from "./job.ts";
import { JobRunner, type Task } from "./job_runner.ts";
import { memoryStore } from "./memory_store.ts";
import { registerMetrics } from "./metrics.ts";
import { GracePeriod, OrphanWatch } from "./orphans.ts";
import { createRoutes, DESCRIPTIONS } from "./routes.ts";
import { BackupSchedule } from "./schedule.ts";
import { backupTask, type Context, restoreTask, verifyTask } from "./tasks.ts";
import { backupView, jobView } from "./view.ts";

export interface BackupServiceOptions {
  readonly settings: ServiceSettings;
  readonly database: ConnectionParameters | undefined;
  readonly projectId: string | undefined;
  readonly state: State;
  readonly onEvent: (
    event: BackupEvent,
    context: { projectId: string } & Record<string, unknown>,
  ) => Promise<readonly HookResult[]>;
  readonly log: Logger;
  readonly metrics: Registry;
}

/** Needs no answer from the database. Throws for a bad BACKUP_CONFIG. */
export async function startService(options: BackupServiceOptions): Promise<Feature> {
  const { settings, database, state, log } = options;
  const schedule = settings.BACKUP_SCHEDULE;
  const configured = await readServiceConfiguration(settings, database, state.parameters, log);
  if (schedule && typeof configured === "string") {
    throw invalidSetting(`BACKUP_SCHEDULE cannot be kept. ${configured}`);
  }
  const stores = { durable: durableStore(state, onDied), memory: memoryStore() };
  const grace = new GracePeriod();
  const runner = new JobRunner(log, (job) => metrics.finished(job));
  const metrics = registerMetrics(options.metrics, {
    running: () => runner.backingUp,
    // Behind a pooler no notification tells of a backup, so a scrape looks for dead ones too.
    lastSuccess: () =>
      withStore(async (store) => {
        if (state.pooler) await store.reap();
        return await store.lastSuccess();
      }),
  });

  async function withStore<T>(use: (store: JobStore) => Promise<T>): Promise<T> {
    try {
      return await use(stores[await state.mode()]);
    } catch (error) {
      throw isUnavailable(error) ? explainConnectionError(error, state.parameters ?? {}) : error;
    }
  }

  function required(): ServiceConfiguration {
    if (typeof configured !== "string") return configured;
    throw new HowdahError("NO_DATABASE", configured, { status: 503 });
  }

  function start(
    type: BackupDetail["type"],
    request: { databases?: readonly string[]; projectId?: string },
  ): Promise<Job<BackupDetail>> {
    const projectId = request.projectId ?? options.projectId ?? required().database;
    const configuration = required().select(request.databases);
    const fire = (event: BackupEvent, context: object): Promise<readonly HookResult[]> =>
      options.onEvent(event, { projectId, ...context });
    return withStore((store) =>
      runner.start(store, backupTask({ projectId, type }, { configuration, log, fire, store }))
    );
  }

  function onDied(job: Job): void {
    if (runner.answersFor(job.id)) return;
    if (job.kind !== "backup") return void reportDeath(job);
    grace.after(async () => {
      const [now = job] = await stores.durable.backups({ id: job.id, limit: 1 }).catch(() => []);
      if (now.error === job.error) await reportDeath(job);
    });
  }

  /** Stands in for the replica that would have told the hooks and the metrics. */
  async function reportDeath(job: Job): Promise<void> {
    metrics.finished(job);
    log.error(`The ${job.kind} failed`, { backupId: job.backupId, error: job.error });
    if (job.kind !== "backup") return;
    const { projectId, databases } = job.detail as BackupDetail;
    const context = { projectId, backupId: job.id, status: "FAILED", databases, files: [] };
    await options.onEvent("post-backup", { ...context, error: job.error }).catch((error) => {
      log.warn(`The post-backup functions were not called: ${messageOf(error)}`);
    });
  }

  function startOnRows<Request>(
    taskFor: (
      backup: Job<BackupDetail>,
      request: Request,
      context: Context,
    ) => Promise<Task<object>>,
    id: string,
    request: Request,
  ): Promise<Record<string, unknown>> {
    return withStore(async (store) => {
      const context = { configuration: required().select(), log };
      const task = await taskFor(await find(store, id), request, context);
      return jobView(await runner.start(store, task));
    });
  }

  const routes = createRoutes({
    start: async (request) => backupView(await start("MANUAL", request), []),
    list: (limit) =>
      withStore(async (store) => ({
        backups: await views(store, await store.backups({ limit })),
        schedule: schedule ?? null,
      })),
    get: (id) =>
      withStore(async (store) =>
        backupView(await find(store, id), await store.followUps([id]), true)
      ),
    cancel: (id) =>
      withStore(async (store) => {
        const backup = await find(store, id);
        if (await runner.cancel(store, id)) return (await views(store, [backup]))[0]!;
        const message = "Nothing is running for this backup.";
        throw new HowdahError("NOT_RUNNING", message, { status: 409 });
      }),
    verify: (id) =>
      withStore(async (store) => {
        const task = verifyTask(await find(store, id), { configuration: required().select(), log });
        return jobView(await runner.start(store, task));
      }),
    restore: (id, request) =>
      withStore(async (store) => {
        checkTargetName(request.to);
        const configuration = required().select();
        const task = restoreTask(await find(store, id), request, { configuration, log });
        await using admin = await connectBeside(configuration.server, undefined);
        await refuseExisting(admin, request.to, "choose another name");
        return jobView(await runner.start(store, task));
      }),
    diff: async (id, request) =>
      startOnRows((await import("./row_tasks.ts")).diffTask, id, request),
    recover: async (id, request) =>
      startOnRows((await import("./row_tasks.ts")).recoverTask, id, request),
  });

  const background = new DisposableStack();
  background.use(new OrphanWatch(state, () => withStore((store) => store.reap())));
  if (schedule) {
    const scheduled = {
      line: schedule,
      start: () => start("SCHEDULED", {}),
      onMiss: metrics.missed,
    };
    background.use(new BackupSchedule({ ...scheduled, state, log }));
  }
  return {
    routes,
    descriptions: DESCRIPTIONS,
    async close(): Promise<void> {
      background.dispose();
      await Promise.all([runner.close(), grace[Symbol.asyncDispose]()]);
    },
  };
}

async function find(store: JobStore, id: string): Promise<Job<BackupDetail>> {
  const [job] = /^[0-9a-f-]{36}$/.test(id) ? await store.backups({ id, limit: 1 }) : [];
  if (job) return job;
  throw new HowdahError("BACKUP_NOT_FOUND", "There is no such backup.", { status: 404 });
}

async function views(
  store: JobStore,
  jobs: readonly Job<BackupDetail>[],
): Promise<Record<string, unknown>[]> {
  const followUps = await store.followUps(jobs.map(({ id }) => id));
  return jobs.map((job) => backupView(job, followUps));
}
