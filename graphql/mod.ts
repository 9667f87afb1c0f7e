import { printSchema } from "graphql";
import { Hono } from "hono";
import type { Registry } from "prom-client";
import { createIdentify, type Identify } from "../callers/mod.ts";
import { HowdahError, messageOf } from "../foundation/error.ts";
import type { Feature, HttpEnv } from "../foundation/feature.ts";
import type { Logger } from "../foundation/log.ts";
import {
  connect,
  type ConnectionParameters,
  explainConnectionError,
  isMisconfigured,
  isUnavailable,
  type State,
} from "../postgres/mod.ts";
import { readCatalog } from "./catalog/read.ts";
import { DESCRIPTIONS } from "./descriptions.ts";
import { Engine } from "./engine.ts";
import { Database } from "./execution/database.ts";
import { LargeKeyWarning } from "./execution/large_keys.ts";
import { poolOptions } from "./execution/pool.ts";
import type { SessionRules } from "./execution/session.ts";
import { LiveQueries } from "./live/live_queries.ts";
import { WriteSignal } from "./live/write_signal.ts";
import { registerMetrics } from "./metrics.ts";
import { NameStore, readNames } from "./name_store.ts";
import { Reflection } from "./reflection.ts";
import { describeLeftOut } from "./schema/left_out.ts";
import { buildStableSchema } from "./schema/stable_schema.ts";
import type { GraphqlSettings } from "./settings.ts";
import { createExplainHandler } from "./transport/explain.ts";
import { createHandler } from "./transport/http.ts";
import { RateLimit } from "./transport/rate_limit.ts";
import { Sockets } from "./transport/socket.ts";
import { TrustedDocuments } from "./transport/trusted_documents.ts";

export { GRAPHQL_SETTINGS, type GraphqlSettings } from "./settings.ts";

export interface GraphqlOptions {
  readonly settings: GraphqlSettings;
  readonly database: ConnectionParameters;
  readonly state: State;
  /** Whether headers carry the administrator's secret; `undefined` if the service has none. */
  readonly isAdmin: ((headers: Headers) => boolean) | undefined;
  /** Shared with whatever else identifies callers, so that keys are fetched and cached once. */
  readonly identify?: Identify;
  readonly log: Logger;
  readonly metrics: Registry;
}

export interface Graphql extends Feature {
  /** Why requests would fail now, or `undefined` if they would not. */
  readiness(): Promise<string | undefined>;
  /** How to set up a session and act as a caller. Rejects if the catalog has never been read. */
  sessionRules(): SessionRules | Promise<SessionRules>;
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
    live.shareBy(catalog.session.requestParts);
  });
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
  const writes = new WriteSignal(control, !settings.DATABASE_POOLER, () => live.wake());
  const engine: Engine = new Engine(reflection, database, settings, log, {
    onData: (data) => largeKeys.check(data),
    onWrite: () => writes.announce(),
    onError: (code) => countError(code),
  });
  const live = new LiveQueries(engine, settings);
  const countError = registerMetrics(options.metrics, database, live);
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

  await reflection.check().catch(() => {});
  return {
    routes,
    descriptions: DESCRIPTIONS,
    async readiness() {
      try {
        await (reflection.compiler ? control.unsafe("select") : reflection.check());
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
    drain: () => sockets.closeAll(),
    async close() {
      sockets.closeAll();
      reflection[Symbol.dispose]();
      await Promise.all([control.end({ timeout: 1 }), database.pool.close()]);
    },
  };
}

/** The schema that the service would serve, as SDL, and what it would log. Writes nothing. */
export async function describeSchema(
  parameters: ConnectionParameters,
  stateParameters: ConnectionParameters | undefined,
  settings: GraphqlSettings,
): Promise<{ sdl: string; warnings: readonly string[] }> {
  await using sql = connect(parameters, { ...poolOptions(parameters, settings), max: 1 });
  await using state = stateParameters && connect(stateParameters, { max: 1, prepare: false });
  const names = await readNames(state ?? sql, settings.GRAPHQL_SCHEMAS[0] ?? "").catch((error) => {
    throw explainCatalogError(error, stateParameters ?? parameters);
  });
  const catalog = await readCatalog(sql, settings).catch((error) => {
    throw explainCatalogError(error, parameters);
  });
  const built = buildStableSchema(JSON.parse(catalog), settings, names?.holders ?? {});
  const leftOut = describeLeftOut(built.leftOut).map(({ message }) => message);
  return { sdl: printSchema(built.schema), warnings: [...built.warnings, ...leftOut] };
}

function explainCatalogError(error: unknown, parameters: ConnectionParameters): HowdahError {
  const { severity } = error as { severity?: string };
  if (isUnavailable(error) || (isMisconfigured(error) && severity !== "ERROR")) {
    return explainConnectionError(error, parameters);
  }
  const message = `The database's catalog could not be read: ${messageOf(error)}.`;
  return new HowdahError("CATALOG_UNREADABLE", message, { status: 503, cause: error });
}
