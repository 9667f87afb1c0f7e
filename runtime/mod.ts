import type { Registry as Metrics } from "prom-client";
import type { Identify, TransactionPool } from "../callers/mod.ts";
import type { Feature } from "../foundation/feature.ts";
import type { Logger } from "../foundation/log.ts";
import { invalidSetting } from "../foundation/setting.ts";
import { waitAtMost } from "../foundation/wait_at_most.ts";
import type { State } from "../postgres/mod.ts";
import type { DeployedFunction } from "./supervisor/deployed_function.ts";
import { Operations } from "./database/operations.ts";
import type { CallServices } from "./database/services.ts";
import { type Invocation, invoke } from "./invocation.ts";
import type { Reply } from "./supervisor/reply.ts";
import { type DeployParticipant, Participants } from "./deploy/participants.ts";
import { Deployer } from "./deploy/deployer.ts";
import { DESCRIPTIONS } from "./http/descriptions.ts";
import { Launcher } from "./supervisor/launcher.ts";
import { registerMetrics } from "./metrics.ts";
import { Registry } from "./deploy/registry.ts";
import type { Schedules } from "./deploy/schedules.ts";
import { createRoutes } from "./http/routes.ts";
import { openStore } from "./store/open_store.ts";
import { Programs } from "./store/programs.ts";
import { SecretBox } from "./store/secret_box.ts";
import { RUNTIME_SETTINGS, type RuntimeSettings } from "./settings.ts";
import { WarmSet } from "./supervisor/warm_set.ts";

export { deploySchema, projectIdSchema, readDeployRequest } from "./deploy/deploy_request.ts";
export type { CallServices, GraphqlCall, JobRequest, ServiceCall } from "./database/services.ts";
export { examineRoles, functionsWithRoles } from "./database/examine_roles.ts";
export { checkDatabaseFields } from "./deploy/check_database.ts";
export { DEFAULT_OPTIONS, type FunctionOptions, type RowTrigger } from "./definition.ts";
export { HOOK_EVENTS, type HookEvent } from "./events.ts";
export { RaisedError, timeoutError } from "./supervisor/errors.ts";
export type { Proposal } from "./deploy/participants.ts";
export type { RunStatus, ScheduleRun } from "./deploy/schedule_runs.ts";
export type { DeployParticipant, Invocation, Reply };
export { MAX_BODY_BYTES } from "./sandbox/protocol.ts";
export { RUNTIME_SETTINGS };

/** How long the start waits for the stored functions before it goes on without them. */
const FIRST_READ_MS = 2000;

export type CallableFunction = Pick<DeployedFunction, "id" | "current" | "timeoutMs" | "invoke">;

export interface Runtime extends Feature {
  readonly schedules: Pick<Schedules, "runs" | "retry">;
  /** How many functions are deployed. */
  count(): number;
  /** Cuts the responses that still stream after `ms`: an endless one would hold up a shutdown. */
  drain(ms: number): void;
  /** The longest that `close` may wait for work that was passed to `waitUntil`. */
  lingerMs(): number;
  /** Every function. Throws `DATABASE_UNAVAILABLE` only if the store has never been read. */
  functions(): Promise<readonly CallableFunction[]>;
  /** Every function, as the store has it now. Throws if that cannot be read. */
  freshFunctions(): Promise<readonly CallableFunction[]>;
  /**
   * Calls `listener` with this replica's functions once the store has been read, which may be at
   * once, and again whenever one of them has changed, whichever replica changed it.
   */
  watch(listener: (functions: readonly CallableFunction[]) => void): Disposable;
  addParticipant(participant: DeployParticipant): void;
  provide(services: CallServices): void;
  /**
   * Throws a `RaisedError` for `ctx.error`, and otherwise a `HowdahError`. Where the function failed
   * of a statement or a service, its `cause` is what that threw, such as the driver's error.
   */
  invoke(id: string, invocation: Invocation): Promise<Reply>;
}

export interface RuntimeOptions {
  readonly settings: RuntimeSettings;
  readonly runtimeSecret: string | undefined;
  readonly identify: Identify;
  /** Absent without a database. */
  readonly pool: TransactionPool | undefined;
  readonly state: State;
  readonly log: Logger;
  readonly metrics: Metrics;
}

/** Starts the function runtime. A database that is down neither fails it nor holds it up for long. */
export async function startRuntime(options: RuntimeOptions): Promise<Runtime> {
  const { settings, runtimeSecret, identify, pool, state, log, metrics } = options;
  if (settings.FUNCTION_ISOLATION === "thread") checkThreadMode(settings, log);
  const box = new SecretBox([settings.SECRETS_KEY, runtimeSecret], log);
  const launcher = new Launcher(settings);
  const onCallEnd = registerMetrics(metrics, {
    functions: () => registry.all(),
    workerCount: () => launcher.workerCount,
  });
  const warm = new WarmSet(settings.FUNCTION_MAX_WARM);
  const withStore = openStore(state);
  const programs = new Programs(withStore);
  const operations = new Operations();
  const around = { settings, box, programs, launcher, warm, log, onCallEnd, pool, operations };
  const registry: Registry = new Registry(state, withStore, around);
  const participants = new Participants(log);
  const deployer = new Deployer(registry, box, programs, settings, participants);
  const maxScripts = settings.FUNCTION_MAX_COUNT;
  await waitAtMost(FIRST_READ_MS, registry.sync().catch(() => {}));
  let cutting: ReturnType<typeof setTimeout> | undefined;
  return {
    routes: createRoutes({ registry, deployer, identify, maxScripts, runtimeSecret }),
    descriptions: DESCRIPTIONS,
    schedules: registry.schedules,
    count: () => registry.size,
    drain(ms): void {
      cutting = setTimeout(() => registry.all().forEach((deployed) => deployed.cutStreams()), ms);
    },
    lingerMs: () => Math.max(0, ...registry.all().map((deployed) => deployed.lingerMs)),
    async functions(): Promise<readonly CallableFunction[]> {
      await registry.refresh();
      return registry.all();
    },
    freshFunctions: () => registry.sync().then(() => registry.all()),
    watch(listener): Disposable {
      if (registry.hasRead) listener(registry.all());
      return registry.listen(() => listener(registry.all()));
    },
    addParticipant: (participant) => participants.add(participant),
    provide: (given) => void Object.assign(operations.services, given),
    invoke: async (id, invocation) =>
      invoke(registry.peek(id) ?? await registry.find(id), invocation),
    async close(): Promise<void> {
      clearTimeout(cutting);
      await registry.close();
      await launcher.close();
    },
  };
}

/** A deny list belongs to a process, so a list that the operator wrote would be ignored. */
function checkThreadMode({ DENIED_HOSTS }: RuntimeSettings, log: Logger): void {
  if (DENIED_HOSTS !== RUNTIME_SETTINGS.DENIED_HOSTS.fallback && DENIED_HOSTS.length > 0) {
    throw invalidSetting(
      "DENIED_HOSTS needs FUNCTION_ISOLATION=process; use ALLOWED_HOSTS instead.",
    );
  }
  log.warn(
    "FUNCTION_ISOLATION=thread is for trusted code: a busy loop cannot be stopped, " +
      "and neither memory limits nor DENIED_HOSTS apply.",
  );
}
