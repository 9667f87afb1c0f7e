import { HowdahError, messageOf } from "../../foundation/error.ts";
import { waitAtMost } from "../../foundation/wait_at_most.ts";
import type { State } from "../../postgres/mod.ts";
import type { Current } from "../definition.ts";
import { DeployedFunction, type Surroundings } from "../supervisor/deployed_function.ts";
import type { Instance } from "../supervisor/instance.ts";
import { Peers } from "./peers.ts";
import { Schedules } from "./schedules.ts";
import type { WithStore } from "../store/open_store.ts";
import type { FunctionStore } from "../store/store.ts";
import { Turns } from "./turns.ts";

const POLL_MS = 2000;
/** How long something that this replica can serve waits for a database that does not answer. */
const PATIENCE_MS = 1000;
/** How long a call waits for a version that is known to be there, before the old one serves it. */
const CATCH_UP_MS = 3000;
/** Functions are fetched in groups, because each may hold a megabyte of code. */
const FETCH_GROUP = 20;
const SHUTDOWN_GRACE_MS = 5000;

/** This replica's copy of the stored functions. Calls are served from it without a query. */
export class Registry {
  readonly withStore: WithStore;
  readonly schedules: Schedules;
  readonly #around: Surroundings;
  readonly #functions = new Map<string, DeployedFunction>();
  readonly #peers: Peers;
  /** Reads and writes of the store take turns, so that an old read never undoes a newer write. */
  readonly #turns = new Turns();
  /** Functions that another replica has changed, with the read that will bring the change. */
  readonly #stale = new Map<string, Promise<unknown>>();
  readonly #listeners = new Set<() => void>();
  readonly #poll: ReturnType<typeof setInterval>;
  #nextSync: Promise<void> | undefined;
  #isFailing = false;
  #hasRead = false;
  #hasChanged = true;
  #isClosed = false;

  constructor(state: State, withStore: WithStore, around: Surroundings) {
    this.withStore = withStore;
    this.#around = around;
    this.schedules = new Schedules(state, (id) => this.find(id));
    this.#peers = new Peers(state, (id) => this.#onChange(id));
    this.#poll = setInterval(() => this.#onChange(undefined), POLL_MS);
  }

  get size(): number {
    return this.#functions.size;
  }

  /** In the order of their ids. */
  all(): DeployedFunction[] {
    return [...this.#functions.values()].sort((a, b) => a.id < b.id ? -1 : 1);
  }

  /** Calls `listener` after each read or write that has changed a function here, and the first read. */
  listen(listener: () => void): Disposable {
    this.#listeners.add(listener);
    return { [Symbol.dispose]: () => void this.#listeners.delete(listener) };
  }

  /** False until the store has been read once, so that an empty list means nothing. */
  get hasRead(): boolean {
    return this.#hasRead;
  }

  /** The function, unless it is unknown here or known to have changed. */
  peek(id: string): DeployedFunction | undefined {
    return this.#stale.has(id) ? undefined : this.#functions.get(id);
  }

  /** Asks the store only if it must. Throws `SCRIPT_NOT_FOUND` or `DATABASE_UNAVAILABLE`. */
  async find(id: string): Promise<DeployedFunction> {
    await this.#stale.get(id);
    if (!this.#functions.has(id)) await this.sync();
    const found = this.#functions.get(id);
    if (found !== undefined) return found;
    throw new HowdahError("SCRIPT_NOT_FOUND", `Script not found: ${id}`, { status: 404 });
  }

  /** Brings the copy up to a moment after this call. Calls that come together share one read. */
  sync(): Promise<void> {
    return this.#nextSync ??= this.#turns.take("store", async () => {
      this.#nextSync = undefined;
      try {
        await this.#read();
        this.#isFailing = false;
        this.#hasRead = true;
        this.#tell();
      } catch (error) {
        if (!this.#isFailing && !this.#isClosed) {
          this.#around.log.warn(`Stored functions cannot be read: ${messageOf(error)}`);
        }
        this.#isFailing = true;
        throw error;
      }
    });
  }

  /** Like `sync`, but in an outage it makes do with what was read before, if anything was. */
  async refresh(patienceMs = PATIENCE_MS): Promise<void> {
    if (!this.#hasRead) return await this.sync();
    await waitAtMost(patienceMs, this.sync().catch(() => {}));
  }

  /** The function as it is known now, or one that is not listed until `commit` stores it. */
  open(id: string): { deployed: DeployedFunction; current: Current | undefined } {
    const known = this.#functions.get(id);
    return { deployed: known ?? new DeployedFunction(id, this.#around), current: known?.current };
  }

  /** Stores a change, then serves it from `prepared` here. `announce` must follow. */
  async commit<Refusal extends string>(
    deployed: DeployedFunction,
    prepared: Instance,
    write: (store: FunctionStore) => Promise<Current | Refusal>,
  ): Promise<Current | Refusal> {
    const outcome = await this.#turns.take("store", async () => {
      const written = await this.withStore(write);
      if (typeof written !== "string") this.#apply(deployed, written, prepared);
      this.#tell();
      return written;
    });
    if (typeof outcome === "string") return outcome;
    this.#around.log.info("Deployed a function", {
      function: outcome.id,
      version: outcome.version,
    });
    return outcome;
  }

  /** Returns whether the function existed. If so, `announce` must follow. */
  async delete(id: string): Promise<boolean> {
    const existed = await this.#turns.take("store", async () => {
      const deleted = await this.withStore((store) => store.delete(id));
      this.#remove(id, "deleted");
      this.#tell();
      return deleted;
    });
    if (!existed) return false;
    this.#around.log.info("Deleted a function", { function: id });
    return true;
  }

  /** Tells the other replicas that the function has changed. */
  announce(id: string): Promise<void> {
    return this.#peers.announce(id);
  }

  /** Gives scheduled calls, which no request waits for, a moment, and `waitUntil` its time. */
  async close(): Promise<void> {
    this.#isClosed = true;
    clearInterval(this.#poll);
    const functions = this.all();
    for (const deployed of functions) this.schedules.set(deployed, null);
    const drained = Promise.all(functions.map((deployed) => deployed.drain()));
    await Promise.all([waitAtMost(SHUTDOWN_GRACE_MS, drained), this.#peers.close()]);
    await Promise.all(functions.map((deployed) => deployed.retire()));
    this.#functions.clear();
  }

  #tell(): void {
    if (!this.#hasChanged || !this.#hasRead || this.#isClosed) return;
    this.#hasChanged = false;
    for (const listener of this.#listeners) {
      try {
        listener();
      } catch (error) {
        this.#around.log.error(messageOf(error), { stack: (error as Error).stack });
      }
    }
  }

  #onChange(id: string | undefined): void {
    const read = this.sync().catch(() => {});
    if (id === undefined) return;
    const caughtUp = waitAtMost(CATCH_UP_MS, read).then(() => {
      if (this.#stale.get(id) === caughtUp) this.#stale.delete(id);
    });
    this.#stale.set(id, caughtUp);
  }

  async #read(): Promise<void> {
    if (this.#isClosed) return;
    const revisions = await this.withStore((store) => store.revisions());
    for (const id of this.#functions.keys()) if (!revisions.has(id)) this.#remove(id, "deleted");
    const changed = [...revisions.keys()]
      .filter((id) => this.#functions.get(id)?.current.revision !== revisions.get(id));
    for (let at = 0; at < changed.length; at += FETCH_GROUP) {
      const ids = changed.slice(at, at + FETCH_GROUP);
      for (const current of await this.withStore((store) => store.currentOf(ids))) {
        this.#apply(this.open(current.id).deployed, current);
      }
    }
  }

  #apply(deployed: DeployedFunction, current: Current, prepared?: Instance): void {
    if (this.#isClosed) return prepared?.retire();
    // Another replica may have created the function and deleted it again while this one loaded.
    if (this.#functions.get(current.id) !== deployed) this.#remove(current.id, "deleted");
    this.#functions.set(current.id, deployed);
    this.#hasChanged = true;
    deployed.switchTo(current, prepared);
    this.schedules.set(deployed, current.options.schedule);
  }

  #remove(id: string, how: string): void {
    const deployed = this.#functions.get(id);
    if (deployed === undefined) return;
    this.#functions.delete(id);
    this.#hasChanged = true;
    this.schedules.set(deployed, null);
    deployed.end(how);
  }
}
