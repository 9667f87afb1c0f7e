import { hash } from "node:crypto";
import { messageOf } from "../foundation/error.ts";
import type { Logger } from "../foundation/log.ts";
import { inSlices, type Steps } from "../foundation/steps.ts";
import { waitAtMost } from "../foundation/wait_at_most.ts";
import type { Sql } from "../postgres/mod.ts";
import type { Catalog, RowCounts } from "./catalog/model.ts";
import { readCatalog, readPolicyRoles, readStatus } from "./catalog/read.ts";
import { Compiler, type FunctionCompiler } from "./compiler.ts";
import type { NameStore } from "./name_store.ts";
import type { BuiltSchema, Extension } from "./schema/build_schema.ts";
import { describeLeftOut } from "./schema/left_out.ts";
import type { Holders } from "./schema/name_history.ts";
import { buildCautiousSchema, buildStableSchema } from "./schema/stable_schema.ts";
import type { GraphqlSettings } from "./settings.ts";

/** How long a request waits for a schema that has changed under it. */
const MAX_WAIT_MS = 10_000;

/** How often to build the schema again because another replica stored its names first. */
const MAX_RACES = 10;

/** Gives what the functions add to the schema, and what compiles their fields. */
export type LoadFunctions = () => Promise<{ extend: Extension; compiler: FunctionCompiler }>;

/** Keeps a compiler for the database as it is now. A request finishes on the one it began with. */
export class Reflection implements Disposable {
  /** `undefined` until the database has been reached once. */
  compiler: Compiler | undefined;
  counts: RowCounts = {};
  /** Set while the schema catches up with a change of the functions. It never rejects. */
  following: Promise<void> | undefined;
  /** Whether its connection is taken by the read of the whole catalog, which can be long. */
  isReading = false;

  #functions: LoadFunctions | undefined;
  #fingerprint: string | undefined;
  /** What the compiler was made from, and what has been logged about it. */
  #built:
    | Omit<BuiltSchema, "schema">
      & { version: string; holders?: Holders; functions: LoadFunctions | undefined }
    | undefined;
  #running: Promise<void> | undefined;
  #lastFailure: string | undefined;
  #closed = false;
  readonly #timer: ReturnType<typeof setInterval> | undefined;

  constructor(
    private readonly sql: Sql,
    private readonly names: NameStore,
    private readonly settings: GraphqlSettings,
    private readonly log: Logger,
    /** Called with each new catalog, before any request is compiled for it. */
    private readonly onCatalog: (catalog: Catalog) => void,
    /** Called with `POLICY_ROLES` whenever that may have changed. */
    private readonly onRoles: (roles: string) => void,
  ) {
    const interval = settings.GRAPHQL_SCHEMA_POLL_MS;
    if (interval > 0) this.#timer = setInterval(() => this.check().catch(() => {}), interval);
  }

  /** Of the whole catalog, as it was last read. */
  get fingerprint(): string | undefined {
    return this.#fingerprint;
  }

  /** What is wrong with each field of a function that is left out. */
  get dropped(): readonly string[] {
    return this.#built?.dropped ?? [];
  }

  /** Serves the fields of these functions from now on. */
  follow(functions: LoadFunctions | undefined): void {
    this.#functions = functions;
    if (this.#closed || (this.compiler === undefined && this.#running === undefined)) return;
    const following = waitAtMost(MAX_WAIT_MS, this.#checkAnew().catch(() => {})).then(() => {
      if (this.following === following) this.following = undefined;
    });
    this.following = following;
  }

  /** Gives what builds a schema for the catalog as it is now, and neither serves nor stores it. */
  async trialBuilder(): Promise<(extend: Extension) => Promise<BuiltSchema>> {
    await this.#checkAnew();
    const [{ catalog }, holders] = [this.compiler!, this.names.holders ?? {}];
    return (extend) => inSlices(buildStableSchema(catalog, this.settings, holders, extend));
  }

  /** Reloads if the catalog has changed. A failure is logged and thrown, and the old schema stays. */
  check(): Promise<void> {
    return this.#running ??= this.#load().then(() => {
      this.#lastFailure = undefined;
    }, (error) => {
      const cause = messageOf(error);
      if (cause !== this.#lastFailure && !this.#closed) {
        this.log.warn("The GraphQL schema could not be read from the database.", { cause });
      }
      this.#lastFailure = cause;
      throw error;
    }).finally(() => this.#running = undefined);
  }

  /** Reads the catalog as it is after this call began. */
  async reload(): Promise<void> {
    await this.#running?.catch(() => {});
    this.#fingerprint = undefined;
    await this.check();
  }

  /** The compiler that has replaced `catalog`, without waiting for the next poll, if there is one. */
  async successorOf(catalog: Catalog): Promise<Compiler | undefined> {
    const replaced = (): boolean => this.compiler?.catalog !== catalog;
    const look = async (): Promise<void> => {
      // A check that is under way may have begun before the change.
      await this.#running;
      if (!replaced()) await this.check();
    };
    if (this.#timer !== undefined && !replaced()) {
      await waitAtMost(MAX_WAIT_MS, look().catch(() => {}));
    }
    return replaced() ? this.compiler : undefined;
  }

  /** A check that is under way may have begun before the change. */
  async #checkAnew(): Promise<void> {
    await this.#running?.catch(() => {});
    await this.check();
  }

  #isCurrent(fingerprint: string): boolean {
    return fingerprint === this.#fingerprint && this.#functions === this.#built?.functions;
  }

  async #load(): Promise<void> {
    const { fingerprint, rowCounts } = await readStatus(this.sql);
    this.counts = rowCounts;
    if (this.#isCurrent(fingerprint) && !this.names.behind) return;
    if (fingerprint !== this.#fingerprint) this.onRoles(await readPolicyRoles(this.sql));
    for (let races = 0; !await this.#build(fingerprint); races++) {
      if (races === MAX_RACES) throw new Error("Other replicas keep changing the stored names");
    }
    this.#fingerprint = fingerprint;
  }

  /** Returns false if it must start over. No name is served before it has been stored. */
  async #build(fingerprint: string): Promise<boolean> {
    const { names, settings } = this;
    // First, so that the catalog is never older than the one that the names were given for.
    await names.load();
    if (names.behind && this.#isCurrent(fingerprint)) return true;
    this.isReading = true;
    const text = await readCatalog(this.sql, settings).finally(() => this.isReading = false);
    const version = hash("sha256", text);
    const [earlier, functions, last] = [names.holders, this.#functions, this.#built];
    // TRUNCATE, GRANT and changes in other schemas move the fingerprint and leave the API as it is.
    if (version === last?.version && earlier === last.holders && functions === last.functions) {
      return earlier === undefined || await names.save(earlier);
    }
    const catalog: Catalog = JSON.parse(text);
    const added = await functions?.();
    const steps: Steps<BuiltSchema & { holders?: Holders }> = earlier
      ? buildStableSchema(catalog, settings, earlier, added?.extend)
      : buildCautiousSchema(catalog, settings, added?.extend);
    const built = await inSlices(steps, () => {
      if (this.#closed) throw new Error("The service is stopping.");
    });
    if (built.holders && !await names.save(built.holders)) return false;
    this.compiler = new Compiler(built.schema, catalog, version, settings, added?.compiler);
    this.onCatalog(catalog);
    this.#report(built);
    this.#built = { ...built, version, functions };
    this.log.info("The GraphQL schema is loaded.", { tables: catalog.tables.length });
    return true;
  }

  #report({ warnings, leftOut }: BuiltSchema): void {
    const logged = new Set(this.#built?.warnings);
    for (const warning of warnings) if (!logged.has(warning)) this.log.warn(warning);
    for (const { level, message } of describeLeftOut(leftOut, this.#built?.leftOut)) {
      this.log[level](message);
    }
  }

  [Symbol.dispose](): void {
    this.#closed = true;
    clearInterval(this.#timer);
  }
}
