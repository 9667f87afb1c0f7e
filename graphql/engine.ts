import { type Caller, CallerError } from "../callers/mod.ts";
import { messageOf } from "../foundation/error.ts";
import type { Logger } from "../foundation/log.ts";
import { connectionFault } from "../postgres/mod.ts";
import type { Compiler, GraphqlRequest, Job } from "./compiler.ts";
import { ApiError, FunctionError, InvalidDocument, maskedError } from "./errors.ts";
import type { Database } from "./execution/database.ts";
import { databaseUnavailable } from "./execution/failures.ts";
import { compilePrivately } from "./private_schema.ts";
import type { Reflection } from "./reflection.ts";
import type { GraphqlSettings } from "./settings.ts";
import { type Answer, wholeText, withoutStored } from "./values/answer.ts";
import type { LongText } from "./values/long_text.ts";

/** What HTTP, WebSockets and live queries have in common: compile, run, report. */
export class Engine {
  #lastOutage: string | undefined;

  constructor(
    private readonly reflection: Reflection,
    private readonly database: Database,
    private readonly settings: GraphqlSettings,
    private readonly log: Logger,
    private readonly events: {
      onData(data: LongText): void;
      onWrite(job: Job, caller: Caller): void;
      onError(code: string): void;
    },
  ) {}

  /** Takes no connection, once the schema is loaded. */
  compile(request: GraphqlRequest, caller: Caller): Job | Promise<Job> {
    const { compiler, following } = this.reflection;
    const later = async (): Promise<Job> => {
      await following;
      return this.compileWith(await this.compiler(), request, caller);
    };
    if (!compiler) return later();
    if (!following) return this.compileWith(compiler, request, caller);
    // A function has just changed. Only a request that may concern it waits for the new schema.
    try {
      const job = this.compileWith(compiler, request, caller);
      return job.callFunctions ? later() : job;
    } catch {
      return later();
    }
  }

  async compiler(): Promise<Compiler> {
    if (this.reflection.compiler) return this.reflection.compiler;
    await this.reflection.check().catch((cause) => {
      throw Object.assign(databaseUnavailable(), { cause });
    });
    return await this.compiler();
  }

  compileWith(compiler: Compiler, request: GraphqlRequest, caller: Caller): Job {
    const compile = (): Job => compiler.compile(request, caller.role, this.reflection.counts);
    const hidden = caller.restricted && this.settings.GRAPHQL_INTROSPECTION === "admin";
    return hidden ? compilePrivately(compile) : compile();
  }

  /** The JSON text of `data`. The job is cancelled once `abandoned` returns true. */
  async run(
    job: Job,
    caller: Caller,
    abandoned?: () => boolean,
    requestId?: string,
  ): Promise<string> {
    return wholeText(await this.answer(job, caller, abandoned, requestId));
  }

  /** Like `run`, but a long text stays in pieces. */
  async answer(
    job: Job,
    caller: Caller,
    abandoned?: () => boolean,
    requestId?: string,
  ): Promise<Answer> {
    const data = await (job.callFunctions?.(job, caller, abandoned, requestId) ??
      this.database.answer(job, caller, abandoned));
    if (job.operation.node.operation === "mutation") this.events.onWrite(job, caller);
    this.events.onData(withoutStored(data));
    return data;
  }

  /** For data that was read without `run`. */
  inspect(data: string): void {
    this.events.onData(data);
  }

  /** What a client is told about anything that was thrown. The unexpected goes to the log. */
  report(error: unknown, requestId?: string): readonly ApiError[] {
    let errors: readonly ApiError[];
    if (error instanceof InvalidDocument) errors = error.errors;
    else if (error instanceof ApiError) errors = [error];
    else if (error instanceof CallerError) {
      errors = [new ApiError(error.code, error.message, { status: error.status })];
    } else {
      const { code } = error as { code?: string };
      this.log.error("A GraphQL operation failed.", { cause: messageOf(error), code, requestId });
      errors = [maskedError(requestId)];
    }
    const code = error instanceof FunctionError ? "FUNCTION_ERROR" : errors[0]!.code;
    if (code === "DATABASE_UNAVAILABLE") this.#logOutage(errors[0]!.cause, requestId);
    this.events.onError(code);
    return errors;
  }

  /** Each request's cause is logged. That of live queries, which keep trying, when it changes. */
  #logOutage(error: unknown, requestId: string | undefined): void {
    if (error === undefined) return;
    const cause = connectionFault(error);
    if (requestId === undefined && cause === this.#lastOutage) return;
    this.#lastOutage = cause;
    this.log.warn("GraphQL cannot use the database.", { cause, requestId });
  }
}
