import { createHash } from "node:crypto";
import { isDeepStrictEqual } from "node:util";
import { HowdahError } from "../../foundation/error.ts";
import {
  type Current,
  DEFAULT_OPTIONS,
  type Definition,
  type Digests,
  type Files,
  type FunctionOptions,
  MAX_HELD_BYTES,
  type Program,
  sizeOf,
} from "../definition.ts";
import { narrowHosts } from "../host_rules.ts";
import type { RuntimeSettings } from "../settings.ts";
import type { Programs } from "../store/programs.ts";
import type { SecretBox } from "../store/secret_box.ts";
import type { FunctionStore } from "../store/store.ts";
import type { DeployedFunction } from "../supervisor/deployed_function.ts";
import type { DeployRequest } from "./deploy_request.ts";
import type { Participants } from "./participants.ts";
import type { Registry } from "./registry.ts";
import { checkSecretsSize, type SecretsChange } from "./secrets_request.ts";
import { Turns } from "./turns.ts";

const MAX_ATTEMPTS = 10;
/** A slow database is waited for, lest a deploy pass for identical to a version that is past. */
const PATIENCE_MS = 5000;

type Outcome = Current | "conflict" | "full";

/** Runs `store` if the participants accept these options. */
type Propose = (options: FunctionOptions, store: () => Promise<Outcome>) => Promise<Outcome>;

/** The version that is current after a change, and the one before it. They may be the same. */
export interface Change {
  readonly before: Current | undefined;
  readonly after: Current;
  readonly warnings: readonly string[];
}

/** Changes which version of a function is current: load it, store it, and only then serve it. */
export class Deployer {
  readonly #registry: Registry;
  readonly #box: SecretBox;
  readonly #programs: Programs;
  readonly #settings: RuntimeSettings;
  readonly #participants: Participants;
  readonly #turns = new Turns();

  constructor(
    registry: Registry,
    box: SecretBox,
    programs: Programs,
    settings: RuntimeSettings,
    participants: Participants,
  ) {
    this.#registry = registry;
    this.#box = box;
    this.#programs = programs;
    this.#settings = settings;
    this.#participants = participants;
  }

  /** A deploy that changes nothing keeps the current version and its Worker. */
  deploy(request: DeployRequest): Promise<Change> {
    const { id } = request;
    this.#checkHosts(request.options.allowedHosts ?? []);
    const given = digestsOf(request.files);
    return this.#change(id, async (propose) => {
      const { deployed, current } = this.#registry.open(id);
      const options = { ...DEFAULT_OPTIONS, ...current?.options, ...request.options };
      const hasSameCode = current !== undefined && given.code === current.digests.code;
      const unnamed = hasSameCode ? {} : { sourceMap: null, sources: null };
      const digests = { ...current?.digests, ...unnamed, ...given } as Digests;
      const keepsSecrets = request.secrets === undefined ||
        (current !== undefined && this.#box.holds(current, request.secrets));
      const keepsRest = isDeepStrictEqual([digests, options], [current?.digests, current?.options]);
      if (keepsSecrets && keepsRest) return await propose(options, () => Promise.resolve(current!));
      const { FUNCTION_MAX_COUNT } = this.#settings;
      if (current === undefined && this.#registry.size >= FUNCTION_MAX_COUNT) return "full";
      const secrets = keepsSecrets ? current?.secrets ?? null : this.#box.seal(id, request.secrets);
      const files = { ...unnamed, ...request.files };
      const { code, sourceMap = (await this.#programs.of(current!)).sourceMap } = files;
      const program = { code, sourceMap };
      const held = sizeOf(program) <= MAX_HELD_BYTES ? program : undefined;
      const definition = { id, digests, program: held, options, secrets };
      return await this.#loadAndCommit(
        deployed,
        definition,
        program,
        (store) => store.add(definition, files, current?.revision, FUNCTION_MAX_COUNT),
        propose,
      );
    });
  }

  /** Makes a version that differs from the current one in these secrets alone. */
  changeSecrets(id: string, { set, unset }: SecretsChange): Promise<Change> {
    return this.#change(id, async () => {
      const deployed = await this.#registry.find(id);
      const { current } = deployed;
      const isReplaced = (name: string): boolean =>
        unset.includes(name) || Object.hasOwn(set, name);
      // Secrets that were sealed under a lost key can still be replaced, all at once.
      const old = current.secrets?.names.every(isReplaced) ? {} : this.#box.open(current);
      const others = Object.entries(old).filter(([name]) => !isReplaced(name));
      const secrets = { ...Object.fromEntries(others), ...set };
      checkSecretsSize(secrets);
      if (this.#box.holds(current, secrets)) return current;
      const definition = { ...current, secrets: this.#box.seal(id, secrets) };
      return await this.#loadAndCommit(
        deployed,
        definition,
        await this.#programs.of(current),
        (store) => store.add(definition, {}, current.revision, this.#settings.FUNCTION_MAX_COUNT),
        (_, store) => store(),
      );
    });
  }

  rollBack(id: string, number: number): Promise<Change> {
    return this.#change(id, async (propose) => {
      const deployed = await this.#registry.find(id);
      const { current } = deployed;
      if (current.version === number) return current;
      const version = await this.#registry.withStore((store) => store.version(id, number));
      if (version === undefined) throw versionNotFound(id, number);
      return await this.#loadAndCommit(
        deployed,
        version,
        await this.#programs.of(version),
        (store) => store.makeCurrent(version, current.revision),
        propose,
      );
    });
  }

  /** Gives the participants' warnings, or `undefined` if there was no such function. */
  async delete(id: string): Promise<string[] | undefined> {
    await this.#registry.refresh();
    const warnings: string[] = [];
    const previous = this.#registry.open(id).current?.options;
    const proposal = { id, options: undefined, previous, warn: warnings.push.bind(warnings) };
    if (!await this.#participants.around(proposal, () => this.#registry.delete(id))) return;
    await this.#registry.announce(id);
    return warnings;
  }

  /** Tries again when another replica has changed the function in between. */
  #change(id: string, attempt: (propose: Propose) => Promise<Outcome>): Promise<Change> {
    return this.#turns.take(id, async () => {
      for (let attempts = 0; attempts < MAX_ATTEMPTS; attempts++) {
        await this.#registry.refresh(PATIENCE_MS);
        const before = this.#registry.open(id).current;
        const warnings: string[] = [];
        const outcome = await attempt(async (options, store) => {
          let stored: Outcome = "conflict";
          await this.#participants.around(
            { id, options, previous: before?.options, warn: warnings.push.bind(warnings) },
            async () => typeof (stored = await store()) !== "string",
          );
          return stored;
        });
        if (typeof outcome !== "string") return { before, after: outcome, warnings };
        if (outcome === "conflict") continue;
        const limit = this.#settings.FUNCTION_MAX_COUNT;
        const message = `The limit of ${limit} functions is reached: delete one first.`;
        throw new HowdahError("TOO_MANY_FUNCTIONS", message, { status: 409 });
      }
      const message = `${id} keeps being changed by other deploys: try again.`;
      throw new HowdahError("DEPLOY_CONFLICT", message, { status: 409 });
    });
  }

  async #loadAndCommit(
    deployed: DeployedFunction,
    definition: Definition,
    program: Program,
    write: (store: FunctionStore) => Promise<Outcome>,
    propose: Propose,
  ): Promise<Outcome> {
    const prepared = await deployed.prepare(definition, program);
    let outcome: Outcome | undefined;
    try {
      const store = (): Promise<Outcome> => this.#registry.commit(deployed, prepared, write);
      outcome = await propose(definition.options, store);
      if (typeof outcome === "object") await this.#registry.announce(definition.id);
      return outcome;
    } finally {
      if (typeof outcome === "object") this.#programs.remember(definition, program);
      else prepared.retire();
    }
  }

  #checkHosts(allowedHosts: readonly string[]): void {
    const { ALLOWED_HOSTS } = this.#settings;
    const outside = allowedHosts.find((host) => narrowHosts(ALLOWED_HOSTS, [host])?.length === 0);
    if (outside === undefined) return;
    const message =
      `allowedHosts can only narrow ALLOWED_HOSTS, which does not include ${outside}.`;
    throw new HowdahError("HOST_NOT_ALLOWED", message);
  }
}

function digestsOf(files: Partial<Files>): Partial<Digests> {
  return Object.fromEntries(
    Object.entries(files)
      .map(([name, bytes]) => [name, bytes && createHash("sha256").update(bytes).digest("hex")]),
  );
}

export function versionNotFound(id: string, version: number): HowdahError {
  return new HowdahError("VERSION_NOT_FOUND", `${id} has no version ${version}.`, { status: 404 });
}
