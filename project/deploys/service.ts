import { isDeepStrictEqual } from "node:util";
import { HowdahError } from "../../foundation/error.ts";
import type { Environment } from "../../foundation/setting.ts";
import type { Reporter } from "../reporter.ts";
import { about, type LocalFunction } from "./build.ts";
import { type Move, orderMoves } from "./order.ts";
import { namesOf } from "./sdl.ts";

/** Calls a route of the service with the secret. Throws a `HowdahError` for an error status. */
export type CallService = (method: string, path: string, body?: unknown) => Promise<unknown>;

/** The current version of a deployed function, with its options. */
export interface Deployed {
  readonly version: number;
  readonly secretNames: readonly string[];
  readonly [option: string]: unknown;
}

interface Answer {
  readonly version: number;
  readonly unchanged?: boolean;
  readonly ignored?: readonly string[];
  readonly warnings?: readonly string[];
}

export interface SecretsPlan {
  readonly set: Readonly<Record<string, string>>;
  /** Names without a value in the environment, of which the service has one. */
  readonly kept: readonly string[];
  /** Those of which it has none. */
  readonly missing: readonly string[];
  readonly removed: readonly string[];
}

export async function readDeployed(call: CallService): Promise<Map<string, Deployed>> {
  const { scripts } = await call("GET", "/scripts") as { scripts: { id: string }[] };
  const deployed = new Map<string, Deployed>();
  for (const { id } of scripts) {
    const answer = await call("GET", `/scripts/${id}/versions`).catch(unlessGone);
    const current = (answer as { versions: Deployed[] } | undefined)?.versions
      .find((version) => version.current);
    if (current !== undefined) deployed.set(id, current);
  }
  return deployed;
}

export function planMoves(
  functions: readonly LocalFunction[],
  deployed: ReadonlyMap<string, Deployed>,
  doomed: readonly string[],
): Move[] {
  return orderMoves(
    new Map(functions.map(({ id, body }) => [id, namesOf(body.graphql)])),
    new Map([...deployed].map(([id, { graphql }]) => [id, namesOf(graphql)])),
    doomed,
  );
}

/** An empty value counts as none, since that is what CI gives for a secret that it lacks. */
export function planSecrets(
  { secretNames }: LocalFunction,
  deployed: Deployed | undefined,
  environment: Environment,
): SecretsPlan {
  const stored = deployed?.secretNames ?? [];
  const given = secretNames.filter((name) => Object.hasOwn(environment, name) && environment[name]);
  const others = secretNames.filter((name) => !given.includes(name));
  return {
    set: Object.fromEntries(given.map((name) => [name, environment[name]!])),
    kept: others.filter((name) => stored.includes(name)),
    missing: others.filter((name) => !stored.includes(name)),
    removed: stored.filter((name) => !secretNames.includes(name)),
  };
}

/** What a deploy would change, but for the values of secrets, which the service never shows. */
export async function differences(
  call: CallService,
  { id, body, options }: LocalFunction,
  secrets: SecretsPlan,
): Promise<string[]> {
  const stored = await call("GET", `/scripts/${id}`) as Deployed;
  const isSameCode = isDeepStrictEqual(
    [stored.code, stored.sources ?? null],
    [body.code, body.sources],
  );
  const plain: Record<string, unknown> = JSON.parse(JSON.stringify(options));
  const added = Object.keys(secrets.set).filter((name) => !stored.secretNames.includes(name));
  return [
    ...isSameCode ? [] : ["code"],
    ...Object.keys(plain).filter((name) => !isDeepStrictEqual(plain[name], stored[name])),
    ...added.map((name) => `new secret ${name}`),
    ...secrets.removed.map((name) => `secret ${name} removed`),
  ];
}

/** Carries out a move that is no delete, and reports it. Returns whether anything changed. */
export async function deploy(
  call: CallService,
  { id, body }: LocalFunction,
  action: Move["action"],
  { set, kept, removed }: SecretsPlan,
  reporter: Reporter,
): Promise<boolean> {
  const answers: Answer[] = [];
  const post = async (path: string, request: object): Promise<void> => {
    const answer = await call("POST", path, request).catch((error) => {
      throw about(`Cannot deploy ${id}`, error);
    });
    answers.push(answer as Answer);
  };
  const fields = action === "release" ? { ...body, graphql: null } : body;
  if (kept.length === 0) await post("/deploy", { ...fields, secrets: set });
  else {
    // A deploy's secrets replace all. In this order, each code finds the ones that it needs.
    if (Object.keys(set).length > 0) await post(`/scripts/${id}/secrets`, { set });
    await post("/deploy", fields);
    const isLast = action === "deploy" && removed.length > 0;
    if (isLast) await post(`/scripts/${id}/secrets`, { unset: removed });
  }
  const unknown = answers.flatMap(({ ignored = [] }) => ignored).find((name) =>
    body[name] !== null
  );
  if (unknown !== undefined) {
    const message = `The service does not know the field ${unknown} of ${id}: upgrade it.`;
    throw new HowdahError("SERVICE_TOO_OLD", message);
  }
  if (action === "release") return true;
  const changed = answers.some(({ unchanged }) => !unchanged);
  reporter.say(`${changed ? "Deployed" : "Unchanged"} ${id}, version ${answers.at(-1)!.version}`);
  for (const warning of new Set(answers.flatMap(({ warnings = [] }) => warnings))) {
    reporter.warn(warning);
  }
  return changed;
}

export async function remove(call: CallService, id: string, reporter: Reporter): Promise<void> {
  await call("DELETE", `/delete/${id}`).catch(unlessGone);
  reporter.say(`Deleted ${id}`);
}

/** Another push may have deleted it. */
function unlessGone(error: unknown): undefined {
  if (error instanceof HowdahError && error.status === 404) return undefined;
  throw error;
}
