import { messageOf } from "../../foundation/error.ts";
import { previousTick, startSchedule } from "../../foundation/schedule.ts";
import type { State } from "../../postgres/mod.ts";
import { invoke } from "../invocation.ts";
import type { DeployedFunction } from "../supervisor/deployed_function.ts";
import { MemoryRuns, type ScheduleRun, type ScheduleRuns, StoredRuns } from "./schedule_runs.ts";

/** A call's timeout begins once its Worker runs, and its end takes a moment to record. */
const ALLOWANCE_MS = 30_000;
const CATCH_UP_AGAIN_MS = 2000;
const MAX_ERROR_LENGTH = 4000;

interface Scheduled {
  readonly line: string | null;
  /** Ticks before this were none of this line's. */
  readonly since: Date;
  timer?: Disposable;
  catchingUp?: ReturnType<typeof setTimeout>;
}

/** Calls functions when their cron lines come due, each time on one replica only. */
export class Schedules {
  readonly #state: State;
  readonly #memory = new MemoryRuns();
  readonly #scheduled = new WeakMap<DeployedFunction, Scheduled>();
  readonly #find: (id: string) => Promise<DeployedFunction>;

  constructor(state: State, find: (id: string) => Promise<DeployedFunction>) {
    this.#state = state;
    this.#find = find;
  }

  async runs(): Promise<ScheduleRuns> {
    return await this.#state.mode() === "memory" ? this.#memory : new StoredRuns(this.#state.sql);
  }

  /** `null` ends the function's schedule. An unchanged line keeps its timer, so no tick is lost. */
  set(deployed: DeployedFunction, line: string | null): void {
    const before = this.#scheduled.get(deployed);
    if (before?.line === line) return;
    before?.timer?.[Symbol.dispose]();
    clearTimeout(before?.catchingUp);
    const scheduled: Scheduled = { line, since: before ? new Date() : deployed.current.deployedAt };
    this.#scheduled.set(deployed, scheduled);
    if (line === null) return;
    try {
      scheduled.timer = startSchedule(line, (planned) => this.#tick(deployed, scheduled, planned));
    } catch (error) {
      // A line that names a year was valid at its deploy, and may never come due again.
      deployed.log.add("warn", messageOf(error));
    }
    this.#catchUp(deployed, scheduled);
  }

  /** Starts a failed run again on this replica. False if it is not failed. */
  async retry({ id, function: functionId, planned }: ScheduleRun): Promise<boolean> {
    const deployed = await this.#find(functionId);
    const isFailed = await (await this.runs()).restart(id, deployed.timeoutMs + ALLOWANCE_MS);
    if (isFailed) this.#call(deployed, planned, id);
    return isFailed;
  }

  async #tick(deployed: DeployedFunction, scheduled: Scheduled, planned: Date): Promise<void> {
    try {
      await this.#run(deployed, planned);
    } catch (error) {
      logFailure(deployed, planned, error);
      this.#catchUpLater(deployed, scheduled);
    }
  }

  /** Runs the latest tick, if no replica has. */
  async #catchUp(deployed: DeployedFunction, scheduled: Scheduled): Promise<void> {
    if (!deployed.current.options.catchUp) return;
    try {
      const missed = previousTick(scheduled.line!, new Date());
      if (missed === undefined || missed <= scheduled.since) return;
      const last = await (await this.runs()).lastTick(deployed.id);
      if (last === undefined || last < missed) await this.#run(deployed, missed);
    } catch {
      this.#catchUpLater(deployed, scheduled);
    }
  }

  #catchUpLater(deployed: DeployedFunction, scheduled: Scheduled): void {
    if (this.#scheduled.get(deployed) !== scheduled) return;
    clearTimeout(scheduled.catchingUp);
    scheduled.catchingUp = setTimeout(() => this.#catchUp(deployed, scheduled), CATCH_UP_AGAIN_MS);
  }

  /** Throws only if the tick cannot be claimed. */
  async #run(deployed: DeployedFunction, planned: Date): Promise<void> {
    if (!await this.#state.claimTick(`function:${deployed.id}`, planned)) return;
    if (this.#scheduled.get(deployed)?.line === null) return;
    // No other replica will take a claimed tick, so it runs even if it cannot be recorded.
    const id = await (await this.runs())
      .add(deployed.id, planned, deployed.timeoutMs + ALLOWANCE_MS).catch(() => undefined);
    await this.#call(deployed, planned, id);
  }

  /** Never rejects. */
  async #call(deployed: DeployedFunction, planned: Date, id: number | undefined): Promise<void> {
    const data = JSON.stringify({ scheduledAt: planned });
    let failure: string | undefined;
    try {
      await invoke(deployed, { data, requestId: crypto.randomUUID(), event: "schedule" });
    } catch (error) {
      logFailure(deployed, planned, error);
      failure = messageOf(error).slice(0, MAX_ERROR_LENGTH);
    }
    if (id !== undefined) await (await this.runs()).end(id, failure).catch(() => {});
  }
}

function logFailure({ log }: DeployedFunction, planned: Date, error: unknown): void {
  log.add("error", `The call planned for ${planned.toISOString()} failed: ${messageOf(error)}`);
}
