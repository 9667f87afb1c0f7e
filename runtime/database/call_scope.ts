import {
  ADMINISTRATOR,
  type Caller,
  runningAs,
  type Transaction,
  type TransactionPool,
  unauthenticated,
} from "../../callers/mod.ts";
import { HowdahError } from "../../foundation/error.ts";
import { waitAtMost } from "../../foundation/wait_at_most.ts";
import { CALL_ENDED, type Stage } from "../sandbox/database/messages.ts";
import type { Call } from "../supervisor/call.ts";
import { timeoutError } from "../supervisor/errors.ts";
import type { FunctionLog } from "../supervisor/function_log.ts";
import { callerGone, explained, notCommitted, uncaught } from "./errors.ts";
import type { Operations } from "./operations.ts";

/** How long the answer to a failed call waits for its rollback. */
const ROLLBACK_MS = 1000;
/** How long a commit may take where the call has no time left. */
const MIN_COMMIT_MS = 1000;
/** How many errors are remembered, in case the function dies of one. */
const KEPT_ERRORS = 8;

export interface ScopeOptions {
  readonly functionId: string;
  readonly runAs: string | null;
  readonly timeoutMs: number;
  readonly pool: TransactionPool | undefined;
  readonly operations: Operations;
  readonly log: FunctionLog;
}

interface OpenStage {
  readonly name: Stage;
  /** Resolves when the stage before it has committed or rolled back. */
  readonly ready: Promise<unknown> | undefined;
  /** The invoker's, or made for the first request. */
  transaction: Transaction | undefined;
  working?: Promise<unknown>;
  /** Why it takes no more requests. */
  refusal?: HowdahError;
  isUsed?: boolean;
}

/** One call's use of the database: whom it acts as, and a transaction for each of its stages. */
export class CallScope {
  /** Called once it takes no more requests. */
  onClose: (() => void) | undefined;
  readonly #call: Pick<Call, "lent" | "head">;
  readonly #options: ScopeOptions;
  readonly #actor: Caller | undefined;
  readonly #deadline: number;
  readonly #errors: [number: string, error: unknown][] = [];
  #stage: OpenStage | undefined;
  #isHeld = false;
  #timer: ReturnType<typeof setTimeout> | undefined;

  constructor({ head, lent, identity }: Call, options: ScopeOptions) {
    this.#call = { head, lent };
    this.#options = options;
    this.#actor = actorOf(identity, options.runAs);
    this.#deadline = performance.now() + options.timeoutMs;
    this.#stage = { name: "handler", ready: undefined, transaction: lent?.transaction };
  }

  /** Whether a request of that stage would be taken now. */
  accepts(stage: string): boolean {
    return this.#stage?.name === stage && this.#stage.working === undefined;
  }

  /** Resolves with JSON text. Call only if it `accepts`. */
  async perform(number: string, operation: string, body: Uint8Array): Promise<string> {
    const stage = this.#stage!;
    try {
      return await (stage.working = this.#perform(stage, operation, body));
    } catch (thrown) {
      const error = explained(thrown);
      if (this.#errors.push([number, error]) > KEPT_ERRORS) this.#errors.shift();
      throw error;
    } finally {
      stage.working = undefined;
    }
  }

  /** The function has work for `waitUntil`. Returns whether that is news. */
  hold(): boolean {
    return !this.#isHeld && (this.#isHeld = true);
  }

  /** `thrown`, with the cause that request `number` failed of. */
  blame(number: string, thrown: HowdahError): HowdahError {
    const kept = this.#errors.find(([failed]) => failed === number);
    return kept === undefined ? thrown : uncaught(kept[1], thrown);
  }

  /** Commits or rolls back the handler's or the stream's work. Only a commit can reject. */
  endStage(succeeded: boolean, streams = false): Promise<void> {
    const stage = this.#stage;
    if (stage === undefined || stage.name === "background") {
      return succeeded ? Promise.reject(endedError()) : Promise.resolve();
    }
    const ending = succeeded ? this.#commit(stage) : this.#rollBack(stage, endedError());
    this.#stage = undefined;
    if (!streams && !this.#isHeld) this.close();
    else {
      const ready = this.#call.lent?.transaction.closed ?? ending.catch(() => {});
      this.#stage = { name: streams ? "stream" : "background", ready, transaction: undefined };
      const { timeoutMs } = this.#options;
      if (!streams) this.#timer = setTimeout(() => this.close(timeoutError(timeoutMs)), timeoutMs);
    }
    return ending;
  }

  /** The handler may go on, but nothing of its transaction stays. */
  hangUp(): void {
    if (this.#stage?.name === "handler") this.#rollBack(this.#stage, callerGone());
  }

  /** Rolls back what is open. A commit that has begun goes on. */
  close(reason?: HowdahError): void {
    const stage = this.#stage;
    this.#stage = undefined;
    clearTimeout(this.#timer);
    this.onClose?.();
    this.onClose = undefined;
    if (stage === undefined) return;
    if (reason?.code === "EXECUTION_TIMEOUT") this.#explainTimeout(stage);
    this.#rollBack(stage, reason ?? endedError());
  }

  async #perform(stage: OpenStage, operation: string, body: Uint8Array): Promise<string> {
    stage.isUsed = true;
    if (stage.ready !== undefined) await stage.ready;
    if (stage.refusal !== undefined) throw stage.refusal;
    const { functionId, operations } = this.#options;
    const { lent, head: { requestId } } = this.#call;
    const transaction = stage.transaction ??= this.#newTransaction();
    if (operation === "commit") {
      if (this.#isLent(stage) && !lent!.mayCommit) {
        const message = "ctx.commit() cannot be used in a GraphQL field, which runs in its " +
          "operation's transaction.";
        throw new HowdahError("COMMIT_REFUSED", message);
      }
      await transaction.commit();
      return "null";
    }
    const actor = this.#actor;
    if (actor === undefined) {
      throw unauthenticated(
        "This function uses the database as its caller: send a valid bearer token or API key.",
      );
    }
    return await operations.perform(operation, body, { functionId, requestId, transaction, actor });
  }

  #newTransaction(): Transaction {
    const made = this.#call.lent?.transaction.another() ?? this.#options.pool?.transaction();
    if (made !== undefined) return made;
    const message = "The service has no database: set DATABASE_URL.";
    throw new HowdahError("NO_DATABASE", message, { status: 503 });
  }

  #isLent({ name }: OpenStage): boolean {
    return name === "handler" && this.#call.lent !== undefined;
  }

  async #commit(stage: OpenStage): Promise<void> {
    if (!stage.isUsed) return;
    // A Worker that has not been tampered with reports success only once it has all its answers.
    if (stage.working !== undefined) await this.#rollBack(stage, endedError());
    const { transaction, refusal } = stage;
    if (refusal !== undefined) throw refusal;
    if (transaction === undefined) return;
    if (this.#isLent(stage)) return transaction.check();
    const { timeoutMs, log } = this.#options;
    const leftMs = stage.name === "handler" ? this.#deadline - performance.now() : timeoutMs;
    const giveUp = (): void => transaction.interrupt(timeoutError(timeoutMs));
    const timer = setTimeout(giveUp, Math.max(leftMs, MIN_COMMIT_MS));
    try {
      await transaction.commit();
    } catch (thrown) {
      const error = notCommitted(thrown);
      log.add("error", `Request ${this.#call.head.requestId} failed: ${error.message}`);
      throw error;
    } finally {
      clearTimeout(timer);
    }
  }

  async #rollBack(stage: OpenStage, reason: HowdahError): Promise<void> {
    stage.refusal ??= reason;
    const { transaction, working } = stage;
    if (transaction === undefined) return;
    const isLent = this.#isLent(stage);
    if (isLent && working !== undefined) transaction.interrupt(reason);
    const undone = isLent ? working?.catch(() => {}) : transaction.close(reason);
    if (undone !== undefined) await waitAtMost(ROLLBACK_MS, undone);
  }

  #explainTimeout({ name, transaction }: OpenStage): void {
    const { log } = this.#options;
    const request = `Request ${this.#call.head.requestId}`;
    if (transaction?.isWaiting) {
      log.add("warn", `${request} was still waiting for a connection (FUNCTION_POOL_SIZE).`);
    } else if (name === "background" && transaction?.isOpen) {
      log.add("warn", `${request}: its work for waitUntil ran out of time, and was rolled back.`);
    }
  }
}

/** `undefined` for a stranger who has no role to run as. */
function actorOf(identity: Call["identity"], runAs: string | null): Caller | undefined {
  if (runAs !== null) return runningAs(identity ?? ADMINISTRATOR, runAs);
  return identity === null ? undefined : identity ?? ADMINISTRATOR;
}

function endedError(): HowdahError {
  return new HowdahError(CALL_ENDED.code, CALL_ENDED.message, { status: 500 });
}
