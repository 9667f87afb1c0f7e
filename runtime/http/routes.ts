import { Hono } from "hono";
import { z } from "zod";
import { ADMINISTRATOR, type Identify } from "../../callers/mod.ts";
import { HowdahError } from "../../foundation/error.ts";
import type { HttpEnv } from "../../foundation/feature.ts";
import { readJson, validate } from "../../foundation/request_body.ts";
import { isFunctionId, readDeployRequest } from "../deploy/deploy_request.ts";
import type { DeployedFunction } from "../supervisor/deployed_function.ts";
import { type Deployer, versionNotFound } from "../deploy/deployer.ts";
import { readSecretsChange } from "../deploy/secrets_request.ts";
import { forbidden } from "../supervisor/errors.ts";
import { admit, isPlainCall } from "./admission.ts";
import { addressOf, deployAnswer, secretNamesOf, secretsAnswer, unlessEmpty } from "./answers.ts";
import { secretFilter } from "./secret_filter.ts";
import { callOf, responseOf } from "./http_call.ts";
import type { Registry } from "../deploy/registry.ts";

const VERSION_RULE = "must be the number of a version";
const versionNumber = z.int32(VERSION_RULE).min(1, VERSION_RULE);
export const rollbackSchema = z.object({ version: versionNumber });
export const scriptQuery = z.object({
  version: z.coerce.number(VERSION_RULE).pipe(versionNumber).optional(),
});
export const logsQuery = z.object({
  since: z.coerce.number("must be a time in milliseconds since 1970").optional(),
});

interface RouteParts {
  readonly registry: Registry;
  readonly deployer: Deployer;
  readonly identify: Identify;
  readonly maxScripts: number;
  readonly runtimeSecret: string | undefined;
}

export function createRoutes(parts: RouteParts): Hono<HttpEnv> {
  const { registry, deployer, identify, maxScripts, runtimeSecret } = parts;
  const carriesSecret = secretFilter(runtimeSecret);
  const routes = new Hono<HttpEnv>();

  // The wildcard also matches the bare `/invoke/{id}`.
  routes.all("/invoke/:id/*", async (c) => {
    const id = c.req.param("id");
    const admin = c.get("admin");
    // A stranger is not told which ids exist.
    const deployed = registry.peek(id) ??
      await (admin ? registry.find(id) : registry.find(id).catch(() => undefined));
    if (deployed === undefined) throw forbidden();
    const { options } = deployed.current;
    const identity = isPlainCall(c, options)
      ? (admin ? ADMINISTRATOR : null)
      : await admit(c, options, identify, carriesSecret);
    const call = await callOf(c, deployed.form, carriesSecret, identity);
    return responseOf(await deployed.invoke(call), call);
  });

  const isDurable = (): Promise<boolean> =>
    registry.withStore((store) => Promise.resolve(store.isDurable));

  routes.post("/deploy", async (c) => {
    const request = await readDeployRequest(c.req.raw);
    const change = await deployer.deploy(request);
    return c.json(deployAnswer(change, request.ignored, await isDurable()), 201);
  });

  routes.delete("/delete/:id", async (c) => {
    const id = c.req.param("id");
    const warnings = isFunctionId(id) ? await deployer.delete(id) : undefined;
    if (warnings === undefined) {
      throw new HowdahError("SCRIPT_NOT_FOUND", "Not found", { status: 404 });
    }
    return c.json({ status: "deleted", id, warnings: unlessEmpty(warnings) });
  });

  const listScripts = async (): Promise<object[]> => {
    await registry.refresh();
    return registry.all().map(summaryOf);
  };
  routes.get("/scripts", async (c) => c.json({ scripts: await listScripts() }));
  routes.get("/stats", async (c) => {
    const scripts = await listScripts();
    return c.json({ totalScripts: scripts.length, maxScripts, scripts });
  });

  routes.get("/scripts/:id", async (c) => {
    const deployed = await registry.find(c.req.param("id"));
    const { id, current } = deployed;
    const { version = current.version } = validate(scriptQuery, c.req.query());
    const shown = version === current.version
      ? current
      : await registry.withStore((store) => store.version(id, version));
    if (shown === undefined) throw versionNotFound(id, version);
    const text = shown.program !== undefined && shown.digests.sources === null
      ? { code: shown.program.code, sources: null }
      : await registry.withStore((store) => store.text(shown));
    if (text === undefined) throw versionNotFound(id, version);
    const decoder = new TextDecoder();
    return c.json({
      ...summaryOf(deployed),
      version,
      ...shown.options,
      secretNames: secretNamesOf(shown),
      deployedAt: shown.deployedAt,
      code: decoder.decode(text.code),
      sources: text.sources === null ? undefined : JSON.parse(decoder.decode(text.sources)),
    });
  });

  routes.get("/scripts/:id/secrets", async (c) => {
    const { id, current } = await registry.find(c.req.param("id"));
    return c.json({ id, version: current.version, secretNames: secretNamesOf(current) });
  });

  routes.post("/scripts/:id/secrets", async (c) => {
    const request = await readSecretsChange(c.req.raw);
    const change = await deployer.changeSecrets(c.req.param("id"), request);
    return c.json(secretsAnswer(change, request.unset, await isDurable()));
  });

  routes.get("/scripts/:id/versions", async (c) => {
    const { id, current } = await registry.find(c.req.param("id"));
    const stored = await registry.withStore((store) => store.versions(id));
    const versions = stored.map(({ version, deployedAt, codeBytes, options, secretNames }) => ({
      version,
      current: version === current.version,
      deployedAt,
      codeBytes,
      ...options,
      secretNames,
    }));
    return c.json({ id, versions });
  });

  routes.post("/scripts/:id/rollback", async (c) => {
    const { version } = await readJson(c.req.raw, rollbackSchema, 1024);
    const { after, warnings } = await deployer.rollBack(c.req.param("id"), version);
    return c.json({ ...addressOf(after), warnings: unlessEmpty(warnings) });
  });

  routes.get("/logs/:id", async (c) => {
    const { since = 0 } = validate(logsQuery, c.req.query());
    return c.json({ logs: (await registry.find(c.req.param("id"))).log.after(since) });
  });

  return routes;
}

function summaryOf({ id, current, invocations, lastInvoked, isWarm }: DeployedFunction): object {
  const { hookType, projectId, schedule, roles, database, runAs, graphql, on } = current.options;
  const { retries, concurrency, ordered, catchUp } = current.options;
  return {
    id,
    version: current.version,
    invocations,
    uptime: Math.max(0, Date.now() - current.deployedAt.getTime()),
    lastInvoked: lastInvoked === undefined ? undefined : new Date(lastInvoked),
    warm: isWarm,
    hookType,
    projectId,
    schedule,
    public: current.options.public,
    roles,
    database,
    runAs,
    graphql,
    on,
    retries,
    concurrency,
    ordered,
    catchUp,
  };
}
