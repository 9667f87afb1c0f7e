import { HowdahError } from "../../foundation/error.ts";
import type { Environment } from "../../foundation/setting.ts";
import {
  exclusively,
  migrate,
  type Migration,
  outstanding,
  readStatus,
  type Target,
} from "../migrations/mod.ts";
import type { Reporter } from "../reporter.ts";
import type { LocalFunction } from "./build.ts";
import type { Move } from "./order.ts";
import {
  type CallService,
  deploy,
  type Deployed,
  differences,
  planMoves,
  planSecrets,
  readDeployed,
  remove,
  type SecretsPlan,
} from "./service.ts";

export interface Push {
  readonly functions: readonly LocalFunction[];
  /** Absent in a project that has no migrations/. */
  readonly migrations:
    | { readonly files: readonly Migration[]; readonly target: Target }
    | undefined;
  readonly call: CallService;
  /** Has the values of secrets. */
  readonly environment: Environment;
  readonly prune: boolean;
  readonly reporter: Reporter;
}

interface Plan {
  readonly deployed: ReadonlyMap<string, Deployed>;
  readonly moves: readonly Move[];
  readonly wanted: ReadonlyMap<string, { local: LocalFunction; secrets: SecretsPlan }>;
}

/**
 * Migrates, and then deploys. Every step can be repeated, so a push that was cut off is finished by
 * the next. Returns whether anything changed.
 */
export function push(given: Push): Promise<boolean> {
  const { migrations, call, reporter } = given;
  const work = async (): Promise<boolean> => {
    const { moves, wanted } = await plan(given);
    let changed = false;
    if (migrations) changed = await migrate(migrations.target, migrations.files, true) > 0;
    // Also with nothing applied: the last push, or another tool, may have migrated a moment ago.
    await reloadSchema(call);
    for (const { id, action } of moves) {
      const { local, secrets } = wanted.get(id) ?? {};
      if (local === undefined) await remove(call, id, reporter);
      changed = local === undefined || await deploy(call, local, action, secrets!, reporter) ||
        changed;
    }
    return changed;
  };
  return migrations ? exclusively(migrations.target, work) : work();
}

/** Says what `push` would do, and returns whether that is anything. Writes nothing. */
export async function previewPush(given: Push): Promise<boolean> {
  const { migrations, call, reporter } = given;
  const { deployed, moves, wanted } = await plan(given);
  const due = migrations ? outstanding(await readStatus(migrations.target, migrations.files)) : [];
  for (const { migration, state } of due) {
    reporter.say(`Would ${state === "pending" ? "apply" : "finish"} ${migration!.path}`);
  }
  let changes = due.length;
  for (const { id, action } of moves.filter(({ action }) => action !== "release")) {
    const { local, secrets } = wanted.get(id) ?? {};
    const changed = local && deployed.has(id) ? await differences(call, local, secrets!) : ["new"];
    if (changed.length > 0) changes++;
    const resent = Object.keys(secrets?.set ?? {});
    const unless = resent.length > 0 ? `, unless ${resent.join(" or ")} has a new value` : "";
    if (action === "delete") reporter.say(`Would delete ${id}`);
    else if (changed.length > 0) reporter.say(`Would deploy ${id}: ${changed.join(", ")}`);
    else reporter.say(`Unchanged ${id}${unless}`);
  }
  return changes > 0;
}

/** Has the service read the database's schema now, and not at its next look. */
export async function reloadSchema(call: CallService): Promise<void> {
  await call("POST", "/graphql/reload").catch((error) => {
    // A service may have no database. A deploy that needs one says so itself.
    if (!(error instanceof HowdahError) || error.code !== "SERVICE_ERROR" || error.status !== 503) {
      throw error;
    }
  });
}

/** Throws for all that can be known to fail before anything has changed. */
async function plan({ functions, call, environment, prune, reporter }: Push): Promise<Plan> {
  const deployed = await readDeployed(call);
  const wanted = new Map(functions.map((local) => {
    const secrets = planSecrets(local, deployed.get(local.id), environment);
    if (secrets.missing.length === 0) return [local.id, { local, secrets }];
    throw new HowdahError(
      "SECRET_MISSING",
      `${local.id} lists the secret ${secrets.missing.join(" and ")}, of which the service has ` +
        "no value yet: set it in the environment of this push, which does not read .env.",
    );
  }));
  const others = [...deployed.keys()].filter((id) => !wanted.has(id)).sort();
  const moves = planMoves(functions, deployed, prune ? others : []);
  if (!prune && others.length > 0) {
    reporter.say(
      `Deployed, and not in the folder: ${others.join(", ")}. --prune would delete that.`,
    );
  }
  return { deployed, moves, wanted };
}
