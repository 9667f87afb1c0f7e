import type { Registry } from "prom-client";
import { HowdahError, messageOf } from "../../foundation/error.ts";
import type { Feature } from "../../foundation/feature.ts";
import type { Logger } from "../../foundation/log.ts";
import { startSchedule } from "../../foundation/schedule.ts";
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
import { JobRunner } from "./job_runner.ts";
import { memoryStore } from "./memory_store.ts";
import { registerMetrics } from "./metrics.ts";
import { createRoutes, DESCRIPTIONS } from "./routes.ts";
import { backupTask, restoreTask, verifyTask } from "./tasks.ts";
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
  const stores = { durable: durableStore(state), memory: memoryStore() };
  const runner = new JobRunner(log, (job) => metrics.finished(job));
  const metrics = registerMetrics(options.metrics, {
    running: () => runner.backingUp,
    lastSuccess: () => withStore((store) => store.lastSuccess()),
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

  async function onTick(planned: Date): Promise<void> {
    try {
      // The prefix keeps the name apart from every function's.
      if (await state.claimTick("howdah:backup", planned)) await start("SCHEDULED", {});
    } catch (error) {
      metrics.missed();
      log.error(`The scheduled backup did not start: ${messageOf(error)}`);
    }
  }

  const routes = createRoutes({
    start: async (request) => backupView(await start("MANUAL", request), []),
    list: (limit) =>
      withStore(async (store) => ({
        backups: await views(store, await store.backups({ limit })),
        schedule: schedule ?? null,
      })),
    get: (id) => withStore(async (store) => (await views(store, [await find(store, id)]))[0]!),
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
  });

  const ticking = schedule ? startSchedule(schedule, onTick) : undefined;
  return {
    routes,
    descriptions: DESCRIPTIONS,
    close(): Promise<void> {
      ticking?.[Symbol.dispose]();
      return runner.close();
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
