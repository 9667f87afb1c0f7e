import type { ConnectionParameters, State } from "../postgres/mod.ts";
import type { FunctionCompiler } from "./compiler.ts";
import { explainCatalogError } from "./execution/failures.ts";
import type { ContextOperation, FieldFunction, FieldsChange } from "./function_contract.ts";
import type { Parts } from "./functions/parts.ts";
import type { Reflection } from "./reflection.ts";

const load = (): Promise<typeof import("./functions/mod.ts")> => import("./functions/mod.ts");

/** Keeps the schema in step with the functions. The code for their fields loads on first use. */
export class FunctionLink implements Disposable {
  #functions = new Map<string, FieldFunction>();
  /** Equal for two sets of functions that add the same to the schema. */
  #version = "[]";
  #compiler: FunctionCompiler | undefined;
  #deploys: Promise<unknown> = Promise.resolve();
  readonly #parts: Parts;
  readonly #watch: Disposable;

  constructor(
    parts: Omit<Parts, "find">,
    private readonly reflection: Reflection,
    private readonly database: ConnectionParameters,
    private readonly state: State,
  ) {
    this.#parts = { ...parts, find: (id) => this.#functions.get(id) };
    this.#watch = parts.host.watch((functions) => this.#adopt(functions));
  }

  /**
   * Takes part in a deploy, a rollback or a delete. Throws `INVALID_SDL` in place of calling
   * `store`. When it resolves, this replica serves the new schema.
   */
  async change(change: FieldsChange, store: () => Promise<unknown>): Promise<void> {
    const { id, sdl, warn } = change;
    const before = this.reflection.dropped;
    if (sdl === undefined) await store();
    else {
      const turn = this.#deploys.then(async () => {
        const { checkSdl, whileLocked } = await load();
        await whileLocked(this.state, async () => {
          const [deployed, build] = await Promise.all([
            this.#parts.host.read(),
            this.reflection.trialBuilder().catch((error) => {
              throw explainCatalogError(error, this.database);
            }),
          ]);
          await checkSdl({ id, sdl }, deployed, build);
          await store();
        });
      });
      this.#deploys = turn.catch(() => {});
      await turn;
    }
    await this.reflection.following;
    if (sdl !== undefined) return;
    for (const warning of this.reflection.dropped) if (!before.includes(warning)) warn(warning);
  }

  /** Answers `ctx.graphql`. */
  async run(operation: ContextOperation): Promise<string> {
    return await (await load()).runContextOperation(operation, this.#parts);
  }

  #adopt(functions: readonly FieldFunction[]): void {
    this.#functions = new Map(functions.map((deployed) => [deployed.id, deployed]));
    const version = JSON.stringify(functions.map(({ id, sdl }) => [id, sdl]));
    if (version === this.#version) return;
    this.#version = version;
    if (functions.length === 0) return this.reflection.follow(undefined);
    this.reflection.follow(async () => {
      const { createFunctionCompiler, extensionOf } = await load();
      this.#compiler ??= createFunctionCompiler(this.#parts);
      return { extend: extensionOf(functions), compiler: this.#compiler };
    });
  }

  [Symbol.dispose](): void {
    this.#watch[Symbol.dispose]();
  }
}
