import type { TransactionSql } from "postgres";
import { HowdahError, messageOf } from "../../foundation/error.ts";
import type { Logger } from "../../foundation/log.ts";
import type { Runtime } from "../../runtime/mod.ts";
import type { QueueDatabase } from "../database.ts";
import { installQueue } from "../schema/install.ts";
import { applyStep, dropTrigger } from "./apply.ts";
import { readCatalog } from "./catalog.ts";
import {
  findAliases,
  type Plan,
  planTriggers,
  type Step,
  type Subscriber,
  tablesOf,
} from "./plan.ts";
import { RETIRED_SOURCE } from "./source.ts";

/**
 * A wait for a table's lock holds up that table's writers. A deploy's second try outlasts
 * `deadlock_timeout`, after which autovacuum gives way.
 */
const DEPLOY_WAITS_MS = [200, 1500];
const BACKGROUND_WAIT_MS = 100;
/** A table that lacks its trigger loses events, so this often a repair waits as a deploy does. */
const INSIST_AGAIN_MS = 60_000;
/** Dropping a trigger holds up readers too, and cannot succeed while a dump runs. */
const DROP_AGAIN_MS = 10_000;
const LOCK = "select pg_advisory_xact_lock(1752135525, 0)";

/** Keeps the triggers on users' tables in step with the functions' `on`. */
export class Triggers {
  #subscribers: readonly Subscriber[] | undefined;
  /** No trigger is wanted, and none was there at the last look. */
  #isSettled = false;
  #wasLocked = false;
  #insistAt = 0;
  #dropAt = 0;
  #reported = new Set<string>();

  constructor(
    private readonly database: QueueDatabase,
    private readonly runtime: Pick<Runtime, "freshFunctions">,
    private readonly log: Logger,
  ) {}

  follow(subscribers: readonly Subscriber[]): void {
    this.#subscribers = subscribers;
    this.#isSettled = false;
  }

  /** Makes a deploy's triggers, and the queue for them, if and only if `store` makes the deploy. */
  async deploy(
    subscriber: Subscriber,
    store: () => Promise<boolean>,
    warn: (message: string) => void,
  ): Promise<boolean> {
    const notStored = new Error("The deploy was not stored.");
    try {
      const { obsolete } = await this.#patiently(async (sql, waitMs) => {
        await lock(sql, waitMs);
        const planned = await planDeploy(sql, subscriber);
        await installQueue(sql, this.log);
        // Installing lifts the limit on waits.
        await lock(sql, waitMs);
        for (const step of planned.steps) await applyStep(sql, step);
        if (!await store()) throw notStored;
        for (const { message } of planned.problems) warn(message);
        return planned;
      });
      await this.#drop(obsolete, DEPLOY_WAITS_MS[0]!);
      return true;
    } catch (error) {
      if (error === notStored) return false;
      throw error;
    }
  }

  /** For a function that is gone, or has no `on` any more. */
  async remove(id: string): Promise<void> {
    const obsolete = await this.database.begin(async (sql) => {
      await lock(sql, BACKGROUND_WAIT_MS);
      if ((await this.#stored()).some((subscriber) => subscriber.id === id)) return [];
      const { steps, obsolete } = await plan(sql, [], id);
      for (const step of steps) await applyStep(sql, step);
      return obsolete;
    });
    await this.#drop(obsolete, DEPLOY_WAITS_MS[0]!);
  }

  /** Mends what migrations, restores and interrupted deploys have left, as far as it can. */
  async repair(): Promise<void> {
    const known = this.#subscribers;
    if (known === undefined || this.#isSettled) return;
    const { steps, obsolete, problems } = await this.database.begin((sql) => plan(sql, known));
    const faults = problems.map(({ functionId, message }) => `${functionId}: ${message}`);
    this.#isSettled = known === this.#subscribers && known.length + obsolete.length === 0;
    if (steps.length > 0) faults.push(...await this.#applyWhatItCan());
    else [this.#wasLocked, this.#insistAt] = [false, 0];
    for (const fault of faults) {
      if (!this.#reported.has(fault)) this.log.warn(`Row events: ${fault}`);
    }
    this.#reported = new Set(faults);
    if (Date.now() < this.#dropAt || await this.#drop(obsolete, BACKGROUND_WAIT_MS)) return;
    this.#dropAt = Date.now() + DROP_AGAIN_MS;
  }

  /** Gives the causes of the steps that failed. */
  #applyWhatItCan(): Promise<string[]> {
    const insists = this.#wasLocked && Date.now() >= this.#insistAt;
    if (insists) this.#insistAt = Date.now() + INSIST_AGAIN_MS;
    this.#wasLocked = false;
    return this.database.begin(async (sql) => {
      await lock(sql, insists ? DEPLOY_WAITS_MS[1]! : BACKGROUND_WAIT_MS);
      const faults: string[] = [];
      const missing: Extract<Step, { kind: "create" }>[] = [];
      for (const step of (await plan(sql, await this.#stored())).steps) {
        // A renamed table keeps its trigger until the new one has its own: it may be its partition.
        if (step.kind !== "create") {
          if (missing.some(({ prefix }) => step.name.startsWith(prefix))) continue;
        } else if (missing.some(({ table }) => table.oid === step.table.oid)) {
          missing.push(step);
          continue;
        }
        try {
          await sql.savepoint((sql) => applyStep(sql, step));
        } catch (error) {
          faults.push(messageOf(error));
          if (step.kind === "create") missing.push(step);
          this.#wasLocked ||= (error as HowdahError).code === "TABLE_LOCKED";
        }
      }
      return faults;
    });
  }

  /** Read under the lock, so that a replica that is behind never undoes a deploy. */
  async #stored(): Promise<Subscriber[]> {
    return subscribersOf(await this.runtime.freshFunctions());
  }

  /** One at a time, so that no table stays locked while another is waited for. False if one is. */
  async #drop(names: readonly string[], waitMs: number): Promise<boolean> {
    for (const name of names) {
      const isDropped = await this.database.begin(async (sql) => {
        await lock(sql, waitMs);
        // A deploy may have taken it back into use.
        const retired = await sql`
          select from pg_proc where proname = ${name} and prosrc = ${RETIRED_SOURCE}`;
        return retired.length === 0 || await dropTrigger(sql, name);
      });
      if (!isDropped) return false;
    }
    return true;
  }

  async #patiently<T>(work: (sql: TransactionSql, waitMs: number) => Promise<T>): Promise<T> {
    const [first, second] = DEPLOY_WAITS_MS;
    try {
      return await this.database.begin((sql) => work(sql, first!));
    } catch (error) {
      if ((error as HowdahError).code !== "TABLE_LOCKED") throw error;
      return await this.database.begin((sql) => work(sql, second!));
    }
  }
}

export function subscribersOf(
  functions: readonly { id: string; current: Pick<Subscriber, "options"> }[],
): Subscriber[] {
  return functions.map(({ id, current: { options } }) => ({ id, options }))
    .filter(({ options }) => options.on.length > 0);
}

async function plan(
  sql: TransactionSql,
  subscribers: readonly Subscriber[],
  only?: string,
): Promise<Plan> {
  return planTriggers(subscribers, await readCatalog(sql, tablesOf(subscribers)), only);
}

/** Throws if the function would not get its events as it asks for them. */
async function planDeploy(sql: TransactionSql, subscriber: Subscriber): Promise<Plan> {
  const catalog = await readCatalog(sql, tablesOf([subscriber]));
  const planned = planTriggers([subscriber], catalog, subscriber.id);
  const fault = planned.problems.find(({ code }) => code !== "TRIGGER_DISABLED");
  if (fault) throw new HowdahError(fault.code, fault.message);
  const aliases = findAliases(subscriber, catalog)?.map((name) => JSON.stringify(name));
  if (aliases === undefined) return planned;
  const message = `on: ${aliases.join(" and ")} are the same table. Write its name in one way.`;
  throw new HowdahError("INVALID_REQUEST", message);
}

/** One replica at a time changes triggers. One that freezes meanwhile loses its locks. */
async function lock(sql: TransactionSql, tableWaitMs: number): Promise<void> {
  await sql.unsafe(`set local idle_in_transaction_session_timeout = '10s';
    set local lock_timeout = '15s'; ${LOCK}; set local lock_timeout = ${tableWaitMs}`);
}
