import type { Caller, Transaction } from "../../callers/mod.ts";
import { HowdahError, messageOf } from "../../foundation/error.ts";
import type { FunctionCompiler, Job } from "../compiler.ts";
import { collectFields } from "../document/fragments.ts";
import { ApiError, FunctionError, maskedError } from "../errors.ts";
import { Canceller, type Watched } from "../execution/canceller.ts";
import { suggestsNewSchema } from "../execution/failures.ts";
import type { FieldFunction } from "../function_contract.ts";
import { functionOf } from "./extension.ts";
import { explainFailure } from "./failures.ts";
import { runWithin } from "./jobs.ts";
import type { Parts } from "./parts.ts";
import { type FieldCall, planSteps, type Step } from "./plan.ts";
import { Allowance, invalidResult, resultJson } from "./result.ts";

/**
 * What a function has set must not reach the fields after it, where a policy may read it. The count
 * of the operation's rows stays, and so does what a pooler has set for its client.
 */
const RESET_SETTINGS = `do $$ declare
    total text := pg_catalog.current_setting('howdah.total', true);
    charset text := pg_catalog.current_setting('client_encoding');
    application text := pg_catalog.current_setting('application_name');
  begin
    reset all;
    perform pg_catalog.set_config('howdah.total', total, true),
      pg_catalog.set_config('client_encoding', charset, false),
      pg_catalog.set_config('application_name', application, false);
  end $$`;

export function createFunctionCompiler(parts: Parts): FunctionCompiler {
  const canceller = new Canceller();
  return {
    concerns({ node, fragments }, schema): boolean {
      const fields = schema.getRootType(node.operation)!.getFields();
      return collectFields([node.selectionSet], fragments).values()
        .some(([selected]) => functionOf(fields[selected!.name.value]));
    },
    compile(compilation) {
      const steps = planSteps(compilation, parts.settings);
      if (!steps.some(({ kind }) => kind === "function")) return undefined;
      return async (job, caller, abandoned, requestId = crypto.randomUUID()) => {
        const run = new Run(job, caller, requestId, abandoned, parts);
        const watch = canceller.add(run);
        try {
          return await run.data(steps);
        } finally {
          canceller.delete(watch);
        }
      };
    },
  };
}

/** With the secret a caller may select any field, unless it has asked to be seen as a role. */
function maySelect(deployed: FieldFunction, { role }: Caller): boolean {
  return deployed.public || role === undefined || deployed.roles.includes(role);
}

/** One operation: its root fields in order, in one transaction. */
class Run implements Watched {
  readonly deadline: number;
  cancelled = false;
  exposed = false;
  readonly current = { cancel: (): void => this.#cancel() };
  readonly cancelBackend = undefined;

  readonly #transaction: Transaction;
  readonly #stop = new AbortController();
  readonly #allowance: Allowance;

  constructor(
    private readonly job: Job,
    private readonly caller: Caller,
    private readonly requestId: string,
    readonly abandoned: (() => boolean) | undefined,
    private readonly parts: Parts,
  ) {
    this.deadline = performance.now() + parts.settings.GRAPHQL_TIMEOUT_MS;
    this.#allowance = new Allowance(parts.settings);
    const readOnly = job.operation.node.operation !== "mutation";
    this.#transaction = parts.host.transaction({ readOnly });
  }

  async data(steps: readonly Step[]): Promise<string> {
    await using transaction = this.#transaction;
    for (const step of steps) if (step.kind === "function") this.#admit(step);
    let call: FieldCall | undefined;
    try {
      // It may refuse the caller, and a function can do much without a statement.
      if (this.parts.settings.GRAPHQL_PRE_REQUEST) await transaction.run(this.caller, []);
      const members: string[] = [];
      for (const step of steps) {
        this.#stop.signal.throwIfAborted();
        call = step.kind === "function" ? step : undefined;
        members.push(
          step.kind === "function"
            ? `"${step.key}":${await this.#field(step)}`
            : this.#allowance.spend((await this.#run(step.job)).slice(1, -1)),
        );
      }
      call = undefined;
      this.#stop.signal.throwIfAborted();
      await transaction.commit();
      return `{${members}}`;
    } catch (error) {
      if (call) this.parts.onFieldCall(call.field, "error");
      throw this.#explain(error, call);
    }
  }

  #admit({ id, field, key }: FieldCall): void {
    const deployed = this.parts.find(id);
    if (deployed === undefined) {
      throw new ApiError("GRAPHQL_VALIDATION_FAILED", `The field ${field} is no longer served.`);
    }
    if (maySelect(deployed, this.caller)) return;
    this.parts.onFieldCall(field, "forbidden");
    const message = `The role ${this.caller.role} may not select ${field}.`;
    throw new ApiError("FORBIDDEN", message, { executed: true, path: [key] });
  }

  async #field(call: FieldCall): Promise<string> {
    const { id, field, data } = call;
    const { caller, requestId } = this;
    const [transaction, { signal }] = [this.#transaction, this.#stop];
    const returned = await this.parts.host
      .invoke(id, { data, field, caller, requestId, transaction, signal });
    // The function may have caught the error of a statement.
    transaction.check();
    transaction.cleanUpWith(RESET_SETTINGS);
    const json = await resultJson(call, returned, this.#allowance, (job) => this.#run(job));
    this.parts.onFieldCall(field, "ok");
    return json;
  }

  #run(job: Job): Promise<string> {
    this.#stop.signal.throwIfAborted();
    return runWithin(this.#transaction, this.caller, job, () => this.#stop.signal.aborted);
  }

  #cancel(): void {
    const limit = this.parts.settings.GRAPHQL_TIMEOUT_MS;
    const message = `The operation was cancelled. It may run for ${limit} ms.`;
    const reason = new ApiError("TIMEOUT", message, { executed: true });
    this.#stop.abort(reason);
    this.#transaction.interrupt(reason);
  }

  #explain(thrown: unknown, call: FieldCall | undefined): ApiError {
    const { job, parts, requestId, caller } = this;
    const path = call && [call.key];
    if (parts.host.isRaised(thrown)) {
      const { code, message } = thrown as HowdahError;
      return new FunctionError(code, message, { executed: true, path });
    }
    const error = this.#stop.signal.reason ?? explainFailure(thrown, job, caller, parts);
    // The functions have run, so it cannot be tried again. The next request gets the new schema.
    if (suggestsNewSchema(error)) parts.successorOf(job.catalog);
    const shown = error instanceof ApiError ? shownOf(error, thrown) : call && limitOf(error, call);
    if (shown === undefined || shown.code === "INVALID_RESULT") {
      const fields = { function: call?.id, field: call?.field, cause: messageOf(error), requestId };
      parts.log.error("A GraphQL operation failed.", fields);
    }
    if (shown === undefined) return maskedError(requestId, { executed: true, path });
    if (shown.status !== undefined) return shown;
    const { code: _, ...details } = shown.extensions;
    const options = { executed: true, path: path ?? shown.path as string[], details };
    return new ApiError(shown.code, shown.message, options);
  }
}

/** What was wrong with a document that the function gave to `ctx.graphql` is no client's affair. */
function shownOf(error: ApiError, thrown: unknown): ApiError | undefined {
  const isFunctionsOwn = thrown instanceof HowdahError && thrown.cause === error;
  return isFunctionsOwn && !error.executed && error.status !== 503 ? undefined : error;
}

/** The runtime's limits. Their own messages are written for the administrator. */
function limitOf(error: unknown, call: FieldCall): ApiError | undefined {
  if (!(error instanceof HowdahError)) return undefined;
  switch (error.code) {
    case "EXECUTION_TIMEOUT":
      return new ApiError("TIMEOUT", `The function of ${call.field} ran past its timeout.`);
    case "RESULT_TOO_LARGE":
      return new ApiError(error.code, error.message);
    case "INVALID_RESULT":
      return invalidResult(call, "it cannot be sent as JSON");
    default:
      return undefined;
  }
}
