import { Hono } from "hono";
import type { Registry } from "prom-client";
import { createIdentify, type Identify } from "../callers/mod.ts";
import type { Feature, HttpEnv } from "../foundation/feature.ts";
import type { Logger } from "../foundation/log.ts";
import { BRIEF_USE, connect, type ConnectionParameters, type State } from "../postgres/mod.ts";
import { DESCRIPTIONS } from "./descriptions.ts";
import { Engine } from "./engine.ts";
import { Database } from "./execution/database.ts";
import { explainCatalogError } from "./execution/failures.ts";
import { LargeKeyWarning } from "./execution/large_keys.ts";
import { poolOptions } from "./execution/pool.ts";
import type { SessionRules } from "./execution/session.ts";
import type { FunctionHost } from "./function_contract.ts";
import { FunctionLink } from "./function_link.ts";
import { LiveQueries } from "./live/live_queries.ts";
import { NameFinder } from "./live/names.ts";
import { WriteSignal } from "./live/write_signal.ts";
import { registerMetrics } from "./metrics.ts";
import { NameStore } from "./name_store.ts";
import { Reflection } from "./reflection.ts";
import type { GraphqlSettings } from "./settings.ts";
import { createExplainHandler } from "./transport/explain.ts";
import { createHandler } from "./transport/http.ts";
import { RateLimit } from "./transport/rate_limit.ts";
import { Sockets } from "./transport/socket.ts";
import { TrustedDocuments } from "./transport/trusted_documents.ts";

export { describeSchema, readDeployedSdl } from "./describe_schema.ts";
export type { FieldFunction, FunctionHost, FunctionSdl } from "./function_contract.ts";
export { GRAPHQL_SETTINGS, type GraphqlSettings } from "./settings.ts";

export interface GraphqlOptions {
  readonly settings: GraphqlSettings;
  readonly database: ConnectionParameters;
  readonly state: State;
  /** Whether headers carry the administrator's secret; `undefined` if the service has none. */
  readonly isAdmin: ((headers: Headers) => boolean) | undefined;
  /** Shared with whatever else identifies callers, so that keys are fetched and cached once. */
  readonly identify?: Identify;
  readonly functions: FunctionHost;
  readonly log: Logger;
  readonly metrics: Registry;
}

export interface Graphql extends Feature {
  readonly functions: Pick<FunctionLink, "change" | "run">;
  /** Why requests would fail now, or `undefined` if they would not. */
  readiness(): Promise<string | undefined>;
  /** How to set up a session and act as a caller. Rejects if the catalog has never been read. */
  sessionRules(): SessionRules | Promise<SessionRules>;
  /** Changes once a poll or a reload has seen any DDL, in whatever schema. */
  fingerprint(): string | undefined;
  /** Closes the WebSockets, which would otherwise keep the server from stopping. */
  drain(): void;
}

/** Starts the API. If the database is down, the schema is loaded once it answers. */
export async function startGraphql(options: GraphqlOptions): Promise<Graphql> {
  const { settings, database: parameters, isAdmin, log } = options;
  // These may refuse their settings, so they come before anything that would need closing.
  const identify = options.identify ?? createIdentify(settings, isAdmin !== undefined, log);
  const { GRAPHQL_TRUSTED_DOCUMENTS: path } = settings;
  const trusted = path === undefined ? undefined : new TrustedDocuments(path, settings);
  // The catalog and notifications have a connection that no slow request can hold up.
  const control = connect(parameters, { ...poolOptions(parameters, settings), max: 1 });
  const names = new NameStore(options.state, settings.GRAPHQL_SCHEMAS[0] ?? "", log);
  const reflection = new Reflection(control, names, settings, log, (catalog) => {
    database.adopt(catalog);
    largeKeys.adopt(catalog);
    live.adopt(catalog);
  }, (roles) => database.adoptRoles(roles));
  const largeKeys = new LargeKeyWarning(settings, log);
  const database = new Database(
    parameters,
    settings,
    log,
    async ({ catalog, request }, caller) => {
      const compiler = await reflection.successorOf(catalog);
      return compiler && engine.compileWith(compiler, request, caller);
    },
  );
  const writes = new WriteSignal(control, !settings.DATABASE_POOLER, (made) => live.wake(made));
  const finder = new NameFinder(settings.GRAPHQL_SCHEMAS);
  const engine: Engine = new Engine(reflection, database, settings, log, {
    onData: (data) => largeKeys.check(data),
    // A function may have written anything.
    onWrite: (job, { claims }) =>
      writes.announce(job.callFunctions ? undefined : finder.namesIn(job), claims),
    onError: (code) => counters.error(code),
  });
  const live = new LiveQueries(engine, database, reflection, finder, settings);
  const counters = registerMetrics(options.metrics, database, live, reflection);
  const functions = new FunctionLink(
    {
      host: options.functions,
      settings,
      log,
      rules: () => database.rules!,
      compile: async (request, role, compiler) =>
        (compiler ?? await engine.compiler()).compile(request, role, reflection.counts),
      successorOf: (catalog) => reflection.successorOf(catalog),
      onWrite: () => writes.announce(),
      onFieldCall: counters.fieldCall,
    },
    reflection,
    parameters,
    options.state,
  );
  const rateLimit = new RateLimit(settings.GRAPHQL_RATE_LIMIT);
  const shared = { engine, identify, rateLimit, settings, trusted };
  const sockets = new Sockets({ ...shared, live, isAdmin, onSubscription: () => writes.listen() });

  const routes = new Hono<HttpEnv>();
  routes.all(
    "/graphql",
    createHandler({
      ...shared,
      upgrade: (c) => sockets.upgrade(c.req.raw, c.get("clientAddress")),
    }),
  );
  routes.post("/graphql/explain", createExplainHandler(shared, database));
  routes.post("/graphql/reload", async (c) => {
    await reflection.reload().catch((error) => {
      throw explainCatalogError(error, parameters);
    });
    trusted?.reload();
    return c.json({ status: "reloaded" });
  });

  async function ping(): Promise<void> {
    if (reflection.isReading) {
      await using brief = connect(parameters, BRIEF_USE);
      // The server may have no room for one more connection.
      if (await brief.unsafe("select").catch(() => false)) return;
    }
    await control.unsafe("select");
  }

  await reflection.check().catch(() => {});
  return {
    routes,
    descriptions: DESCRIPTIONS,
    functions,
    async readiness() {
      try {
        await (reflection.compiler ? ping() : reflection.check());
        await database.pool.check();
        return undefined;
      } catch (error) {
        return explainCatalogError(error, parameters).message;
      }
    },
    sessionRules: () =>
      database.rules ?? reflection.check().then(() => database.rules!, (error) => {
        throw explainCatalogError(error, parameters);
      }),
    fingerprint: () => reflection.fingerprint,
    drain: () => sockets.closeAll(),
    async close() {
      sockets.closeAll();
      functions[Symbol.dispose]();
      reflection[Symbol.dispose]();
      await Promise.all([control.end({ timeout: 1 }), database.pool.close()]);
    },
  };
}
