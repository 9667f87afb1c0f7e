import { join, resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { isDeepStrictEqual } from "node:util";
import type { Environment } from "../../foundation/setting.ts";
import { bundle, describeFunction, type LocalFunction } from "../deploys/build.ts";
import {
  type FunctionFolder,
  readFunctionFolder,
  strayEntries,
} from "../deploys/function_folder.ts";
import type { DeployRules, Manifest } from "../deploys/manifest.ts";
import type { Move } from "../deploys/order.ts";
import { sdlFileOf } from "../deploys/sdl.ts";
import {
  type CallService,
  deploy,
  planMoves,
  planSecrets,
  readDeployed,
  remove,
} from "../deploys/service.ts";
import { readProjectFile, writeIfChanged } from "../files.ts";
import { type Deployable, FunctionSource } from "../function_source.ts";
import { LAYOUT } from "../layout.ts";
import type { Reporter } from "../reporter.ts";
import type { Snapshot } from "./changes.ts";
import type { Problems } from "./problems.ts";

/** The ids that came from the folder. One that was deployed by hand is never deleted. */
const OWN_IDS = `${LAYOUT.home}/functions`;
/** Some editors move a file away before they write it anew. */
const ABSENCE_MS = 200;
const DEPLOYS_AT_ONCE = 6;

interface Followed {
  readonly source: FunctionSource;
  /** The last build that succeeded, and the files as they were just before it. */
  build?: { readonly built: Deployable; readonly snapshot: Snapshot };
}

export interface FunctionsOptions {
  readonly root: string;
  readonly rules: DeployRules;
  readonly call: CallService;
  readonly reporter: Reporter;
  readonly problems: Problems;
}

/** Keeps the service's functions in step with the folder. One that fails holds up no other. */
export class FollowedFunctions implements AsyncDisposable {
  readonly #followed = new Map<string, Followed>();
  /** What was last deployed, by id. */
  readonly #sent = new Map<string, unknown>();
  #sdlFiles: string[] = [];

  constructor(private readonly options: FunctionsOptions) {}

  /** The full paths of the files that the functions are made of. */
  get files(): string[] {
    return [...this.#followed.values()].flatMap(({ source }) => source.files).concat(
      this.#sdlFiles,
    );
  }

  /** Has the next `sync` deploy all again. */
  forget(): void {
    this.#sent.clear();
  }

  async sync(manifest: Manifest, environment: Environment, snapshot: Snapshot): Promise<void> {
    const { root, call, reporter, problems } = this.options;
    const folder = readFunctionFolder(root);
    for (const fault of [...folder.faults.values(), ...strayEntries(manifest, folder)]) {
      problems.report(fault);
    }
    this.#sdlFiles = [...manifest.values()].flatMap((entry) => sdlFileOf(entry) ?? [])
      .map((file) => resolve(root, file));
    const functions = await this.#build(folder, manifest, snapshot);
    const deployed = await readDeployed(call);
    const doomed = await this.#departed(folder, [...deployed.keys()]);

    const apply = async ({ id, action }: Move): Promise<void> => {
      const local = functions.get(id);
      if (local === undefined) return await remove(call, id, reporter);
      const secrets = planSecrets(local, deployed.get(id), environment);
      for (const name of secrets.missing) {
        problems.warn(`${id} lists the secret ${name}, which has no value: add it to .env.`);
      }
      const wanted = [local, secrets.set];
      if (deployed.has(id) && isDeepStrictEqual(this.#sent.get(id), wanted)) return;
      this.#sent.delete(id);
      await deploy(call, local, action, secrets, reporter);
      if (action === "deploy") this.#sent.set(id, wanted);
    };
    const moves = planMoves([...functions.values()], deployed, doomed).values();
    // The order counts only while GraphQL names change hands.
    const isOrdered = [...functions.values()]
      .some(({ id, body }) => body.graphql !== (deployed.get(id)?.graphql ?? null));
    await Promise.all(Array.from({ length: isOrdered ? 1 : DEPLOYS_AT_ONCE }, async () => {
      for (const move of moves) await problems.attempt(() => apply(move));
    }));
  }

  /** Those that build. */
  async #build(
    { paths }: FunctionFolder,
    manifest: Manifest,
    snapshot: Snapshot,
  ): Promise<Map<string, LocalFunction>> {
    const { root, rules, problems } = this.options;
    const entries = new Set<string>();
    const functions = new Map<string, LocalFunction>();
    for (const [id, path] of paths) {
      await problems.attempt(async () => {
        const source = new FunctionSource(join(root, path));
        const entry = `${id} ${source.files[0]}`;
        entries.add(entry);
        const followed = this.#followed.get(entry) ?? { source };
        this.#followed.set(entry, followed);
        const isAsBuilt = (file: string): boolean =>
          snapshot.has(file) && snapshot.get(file) === followed.build?.snapshot.get(file);
        if (!followed.source.files.every(isAsBuilt)) followed.build = undefined;
        const { built } = followed.build ??= { built: await bundle(followed.source), snapshot };
        functions.set(id, await describeFunction(root, rules, id, manifest.get(id) ?? {}, built));
      });
    }
    for (const [entry, { source }] of this.#followed) {
      if (!entries.has(entry) && this.#followed.delete(entry)) await source[Symbol.asyncDispose]();
    }
    return functions;
  }

  /** The deployed functions that were in the folder, also in an earlier run, and have left it. */
  async #departed(folder: FunctionFolder, deployed: readonly string[]): Promise<string[]> {
    const { root } = this.options;
    const has = ({ paths, faults }: FunctionFolder, id: string): boolean =>
      paths.has(id) || faults.has(id);
    const known = (await readProjectFile(root, OWN_IDS).catch(() => "")).split("\n")
      .filter((id) => deployed.includes(id));
    const own = [...new Set([...known, ...folder.paths.keys()])].sort();
    await writeIfChanged(root, OWN_IDS, own.join("\n"));
    const absent = known.filter((id) => !has(folder, id));
    if (absent.length === 0) return [];
    await sleep(ABSENCE_MS);
    const later = readFunctionFolder(root);
    return absent.filter((id) => !has(later, id));
  }

  async [Symbol.asyncDispose](): Promise<void> {
    for (const { source } of this.#followed.values()) await source[Symbol.asyncDispose]();
  }
}
