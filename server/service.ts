import type { Hono } from "hono";
import { Registry } from "prom-client";
import { startBackups } from "../backup/mod.ts";
import { createIdentify, TransactionPool } from "../callers/mod.ts";
import { createConsole, createOverview } from "../console/mod.ts";
import { createData } from "../data/mod.ts";
import { HowdahError, messageOf } from "../foundation/error.ts";
import type { Feature, HttpEnv } from "../foundation/feature.ts";
import type { Logger } from "../foundation/log.ts";
import { waitAtMost } from "../foundation/wait_at_most.ts";
import { type Graphql, startGraphql } from "../graphql/mod.ts";
import { startHooks } from "../hooks/mod.ts";
import { startJobs } from "../jobs/mod.ts";
import { explainConnectionError, isUnavailable, openState } from "../postgres/mod.ts";
import { checkDatabaseFields, startRuntime } from "../runtime/mod.ts";
import { createAccess } from "./access.ts";
import { createApp } from "./app.ts";
import { startDoctor } from "./doctor/mod.ts";
import { connectGraphql, functionHost } from "./function_fields.ts";
import { registerServerMetrics, type RequestObserver } from "./metrics.ts";
import { explainMissingDatabase } from "./no_database.ts";
import { createOperations } from "./operations.ts";
import { checkDatabase } from "./preflight.ts";
import type { ServerSettings } from "./settings.ts";

/** The features, composed. It knows nothing of ports and signals. */
export interface Service {
  readonly app: Hono<HttpEnv>;
  /** Ends what would keep the server from finishing: WebSockets now, and streams in good time. */
  drain(): void;
  /** How much longer `close` may take, for work that functions have passed to `waitUntil`. */
  lingerMs(): number;
  close(): Promise<void>;
}

/** Streams are cut this long before a shutdown would give up on their requests. */
const STREAM_MARGIN_MS = 2000;
const READINESS_TIMEOUT_MS = 3000;

/** Starts every feature, also while the database is down. `stopping` aborts at shutdown. */
export async function startService(
  given: ServerSettings,
  log: Logger,
  stopping: AbortSignal,
): Promise<Service> {
  const { database, stateDatabase } = given;
  const separate = stateDatabase !== undefined && stateDatabase !== database;
  const checked = database && await checkDatabase("DATABASE_URL", database, given.pooler, log);
  const checkedState = separate
    ? await checkDatabase("STATE_DATABASE_URL", stateDatabase, undefined, log)
    : checked;
  const settings = { ...given, DATABASE_POOLER: checked?.pooler ?? false };
  if (database === undefined) {
    const held = separate ? "" : ", held in memory";
    log.warn(`DATABASE_URL is not set: serving functions and hooks only${held}.`);
  }

  const access = createAccess(settings);
  const metrics = new Registry();
  await using started = new AsyncDisposableStack();
  const state = openState(stateDatabase, { log, pooler: checkedState?.pooler });
  started.defer(state.close);
  if (checkedState?.up) await state.mode().catch(refuseState);

  // Closed in reverse order, so that a backup that is cut short still fires its hooks.
  const features: Feature[] = [];
  const mount = <F extends Feature>(feature: F): F => {
    features.push(feature);
    return started.adopt(feature, () => feature.close());
  };
  const runtimeSecret = settings.RUNTIME_SECRET;
  // A schedule may come due before GraphQL, which reads the catalog, has started.
  const graphqlStarted = Promise.withResolvers<Graphql | undefined>();
  const identify = createIdentify(settings, runtimeSecret !== undefined, log);
  const pool: TransactionPool | undefined = database && new TransactionPool({
    database,
    size: settings.FUNCTION_POOL_SIZE,
    pooler: settings.DATABASE_POOLER,
    context: () => graphqlStarted.promise.then((graphql) => graphql!.sessionRules()),
    fingerprint: (): string | undefined => graphql!.fingerprint(),
  });
  pool?.registerMetrics(metrics);
  started.defer(() => pool?.close());
  const runtime = mount(
    await startRuntime({ settings, runtimeSecret, identify, pool, state, log, metrics }),
  );
  runtime.addParticipant(checkDatabaseFields(database));
  connectGraphql(runtime, graphqlStarted.promise);
  const hooks = mount(startHooks({ runtime, state, log, metrics }));
  const projectId = settings.PROJECT_ID;
  const onEvent = hooks.fire;
  // A pooler that was only found may be in session mode, through which pg_dump works.
  mount(await startBackups({ settings: given, database, projectId, state, onEvent, log, metrics }));
  const { isAdmin } = access;
  const graphql = database &&
    await startGraphql({
      settings,
      database,
      state,
      isAdmin,
      identify,
      log,
      metrics,
      functions: functionHost(runtime, pool!),
    });
  graphqlStarted.resolve(graphql);
  mount(graphql ?? explainMissingDatabase());
  const data = mount(createData(
    graphql &&
      { database, pooler: settings.DATABASE_POOLER, identify, sessionRules: graphql.sessionRules },
  ));
  const served = database && pool && { database, pool, pooler: settings.DATABASE_POOLER };
  const jobs = mount(startJobs({ served, runtime, state, log, metrics }));

  async function readiness(): Promise<string | undefined> {
    await checked?.confirm();
    await checkedState?.confirm();
    if (await state.mode() === "durable") {
      await state.sql.unsafe("select").catch((error) => {
        throw explainConnectionError(error, stateDatabase ?? {});
      });
    }
    return await graphql?.readiness();
  }
  async function timelyReadiness(): Promise<string | undefined> {
    const checking = readiness().catch(messageOf).then((fault) => ({ fault }));
    const answer = await waitAtMost(READINESS_TIMEOUT_MS, checking);
    return answer ? answer.fault : "The database does not answer.";
  }
  mount(createConsole({
    hasDatabase: database !== undefined,
    readiness: timelyReadiness,
    isDurable: async () => await state.mode() === "durable",
  }));
  const overview = mount(createOverview(jobs.backlog));
  mount(startDoctor(settings, log));
  mount(createOperations({
    features: [...features],
    metrics,
    stopping,
    log,
    countFunctions: runtime.count,
    readiness: timelyReadiness,
  }));

  const measure = registerServerMetrics(metrics);
  const observe: RequestObserver = (route, status, seconds) => {
    measure(route, status, seconds);
    overview.observe(route, status, seconds);
  };
  const app = createApp({ settings, access, features, observe, log, stopping });
  const running = started.move();
  const drain = (): void => {
    graphql?.drain();
    data.drain();
    jobs.drain();
    const { SHUTDOWN_TIMEOUT_MS: ms } = settings;
    runtime.drain(Math.max(ms / 2, ms - STREAM_MARGIN_MS));
  };
  return { app, drain, lingerMs: runtime.lingerMs, close: () => running.disposeAsync() };
}

function refuseState(error: unknown): void {
  if (isUnavailable(error)) return;
  if (error instanceof HowdahError) throw error;
  const message = `The schema "howdah" cannot be set up: ${messageOf(error)}.`;
  throw new HowdahError("MIGRATION_FAILED", message, { cause: error });
}
