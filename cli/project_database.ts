import { resolve } from "node:path";
import {
  type Environment,
  flag,
  invalidSetting,
  readSettings,
  secret,
} from "../foundation/setting.ts";
import { findProjectDatabase, hasProjectCluster } from "../postgres/local/development.ts";
import { parseConnectionString } from "../postgres/mod.ts";
import type { Target } from "../project/migrations/mod.ts";
import { developmentEnvironment, isProject, LAYOUT } from "../project/mod.ts";
import { forgetOtherServers, startLocalDatabase } from "./local_database.ts";
import { REPORTER } from "./output.ts";

export interface ProjectDatabase extends AsyncDisposable {
  readonly target: Target;
  /** It is the one that `dev` keeps. */
  readonly isLocal: boolean;
}

/** The database in DATABASE_URL, if that is set. */
export function namedTarget(environment: Environment): Target | undefined {
  const table = { DATABASE_URL: secret(), DATABASE_POOLER: flag(false) };
  const { DATABASE_URL, DATABASE_POOLER } = readSettings(table, environment);
  if (DATABASE_URL === undefined) return undefined;
  const pooler = environment.DATABASE_POOLER ? DATABASE_POOLER : undefined;
  return { database: parseConnectionString(DATABASE_URL), pooler, reporter: REPORTER };
}

/**
 * The database in DATABASE_URL, from the shell or from .env. Otherwise that of `dev`, which is
 * started for the time being if it is not running, and made only with `create`.
 */
export async function openProjectDatabase({ create = false } = {}): Promise<ProjectDatabase> {
  const shell = Deno.env.toObject();
  const named = namedTarget(shell) ??
    (isProject(".") ? namedTarget(await developmentEnvironment(".", shell)) : undefined);
  if (named) return { target: named, isLocal: false, async [Symbol.asyncDispose]() {} };
  const home = resolve(LAYOUT.home);
  if (!create && !hasProjectCluster(home)) {
    throw invalidSetting('Set DATABASE_URL, or run "howdah dev" to make a local database.');
  }
  forgetOtherServers();
  const running = await findProjectDatabase(home);
  const started = running ? undefined : await startLocalDatabase({ kind: "project" });
  return {
    target: { database: running ?? started!.parameters, pooler: false, reporter: REPORTER },
    isLocal: true,
    [Symbol.asyncDispose]: async () => await started?.[Symbol.asyncDispose](),
  };
}
