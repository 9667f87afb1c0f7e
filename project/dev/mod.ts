import { isDeepStrictEqual } from "node:util";
import { HowdahError } from "../../foundation/error.ts";
import type { Environment } from "../../foundation/setting.ts";
import { type DeployRules, type Manifest, readManifest } from "../deploys/manifest.ts";
import { reloadSchema } from "../deploys/push.ts";
import type { CallService } from "../deploys/service.ts";
import { LAYOUT } from "../layout.ts";
import { loadSeed, migrate, readMigrations, type Target } from "../migrations/mod.ts";
import { type DescribeSchema, generate, writeGenerated } from "../types/mod.ts";
import { Changes, type Snapshot } from "./changes.ts";
import { FollowedFunctions } from "./functions.ts";
import { type DevReporter, Problems } from "./problems.ts";

export type { DevReporter };

/** The service that `dev` runs. */
export interface DevService {
  /** The shell's variables and those of .env, as they were last read. */
  readonly environment: Environment;
  readonly call: CallService;
  readonly describeSchema: DescribeSchema;
  /** Reads .env, and starts with its settings unless it has them. True if it was started. */
  configure(warn: (text: string) => void): Promise<boolean>;
}

export interface FollowOptions {
  /** The project's folder, as a real path. */
  readonly root: string;
  readonly rules: DeployRules;
  readonly database: Target["database"];
  readonly service: DevService;
  readonly reporter: DevReporter;
  readonly signal: AbortSignal;
  /** Called once, when the project has been served for the first time. */
  onReady(): void;
}

/** Serves a project and follows its files until `signal`. Throws only if the service cannot start. */
export async function followProject(options: FollowOptions): Promise<void> {
  const { root, rules, database, service, reporter, signal } = options;
  const target = { database, reporter, signal };
  const problems = new Problems(reporter, signal);
  const warn = (text: string): void => problems.warn(text);
  await using functions = new FollowedFunctions({ ...options, call: service.call, problems });
  const changes = new Changes(root, () => functions.files);
  let manifest: Manifest | undefined;
  let migrated: Snapshot | undefined;
  let isFirst = true;
  do {
    // Before the port opens, so that the first request finds the tables.
    const applied = isDeepStrictEqual(changes.ofDatabase, migrated)
      ? 0
      : await problems.attempt(() => updateDatabase(root, target, warn));
    migrated = applied === undefined ? undefined : changes.ofDatabase;
    if (signal.aborted) return;
    const configure = (): Promise<boolean> => service.configure(warn);
    // A new secret of the service's is a new key for those of the functions.
    if (await (isFirst ? configure() : problems.attempt(configure))) functions.forget();
    // A run that failed may have applied a part.
    if (applied !== 0) await problems.attempt(() => reloadSchema(service.call));
    // While howdah.json has an error, its last good state holds.
    manifest = await problems.attempt(() => readManifest(root, rules)) ?? manifest;
    await problems.attempt(async () => {
      if (manifest) await functions.sync(manifest, service.environment, changes.snapshot);
    });
    await problems.attempt(async () => {
      const generated = manifest && await generate(root, manifest, target, service.describeSchema);
      const written = generated ? await writeGenerated(root, generated) : [];
      if (written.length > 0) reporter.say(`Wrote ${written.join(" and ")}`);
    });
    problems.endRound();
    if (isFirst && !signal.aborted) options.onReady();
    isFirst = false;
  } while (await changes.next(signal));
}

/** Returns how many migrations it applied. */
async function updateDatabase(
  root: string,
  target: Target,
  warn: (text: string) => void,
): Promise<number> {
  const migrations = await readMigrations(root);
  const applied = await migrate(target, migrations).catch((error) => {
    if (!(error instanceof HowdahError) || error.code !== "MIGRATIONS_DIFFER") throw error;
    const message = `${error.message} Or start afresh with "howdah dev --reset".`;
    throw new HowdahError(error.code, message);
  });
  const seed = await loadSeed(target, root);
  if (seed === "loaded") target.reporter.say(`Loaded ${LAYOUT.seed}`);
  if (seed === "changed") {
    warn(`${LAYOUT.seed} has changed since it was loaded: "howdah dev --reset" loads it anew.`);
  }
  return applied;
}
