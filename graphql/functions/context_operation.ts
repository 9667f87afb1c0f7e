import { messageOf } from "../../foundation/error.ts";
import type { Compiler, GraphqlRequest, Job } from "../compiler.ts";
import { ApiError, badInput, InvalidDocument } from "../errors.ts";
import { suggestsNewSchema } from "../execution/failures.ts";
import type { ContextOperation } from "../function_contract.ts";
import { parseExactJson } from "../values/json.ts";
import { isRawObject } from "../values/raw.ts";
import { withoutRounding } from "./digits.ts";
import { explainFailure } from "./failures.ts";
import { runUndoably } from "./jobs.ts";
import type { Parts } from "./parts.ts";

/** Answers `ctx.graphql` with the JSON text of `data`. Throws an `ApiError` that has `details`. */
export async function runContextOperation(call: ContextOperation, parts: Parts): Promise<string> {
  try {
    return withoutRounding(await run(requestOf(call, parts), call, parts));
  } catch (thrown) {
    const error = thrown instanceof InvalidDocument ? thrown.errors[0]! : thrown;
    const shown = error instanceof ApiError ? error : new ApiError(
      (error as { severity?: string }).severity ? "DATABASE_ERROR" : "INTERNAL_SERVER_ERROR",
      messageOf(error),
    );
    const { code: _, ...details } = shown.extensions;
    throw Object.assign(shown, { details: { ...details, path: shown.path } });
  }
}

async function run(
  request: GraphqlRequest,
  call: ContextOperation,
  parts: Parts,
  compiler?: Compiler,
): Promise<string> {
  const { transaction, actor } = call;
  const job = await parts.compile(request, actor.role, compiler);
  checkAllowed(job);
  try {
    const data = await runUndoably(transaction, actor, job);
    if (job.operation.node.operation === "mutation") transaction.afterCommit(parts.onWrite);
    return data;
  } catch (thrown) {
    const error = explainFailure(thrown, job, actor, parts);
    const successor = suggestsNewSchema(error) && await parts.successorOf(job.catalog);
    if (successor) return await run(request, call, parts, successor);
    throw error;
  }
}

function requestOf({ document, variables: text }: ContextOperation, parts: Parts): GraphqlRequest {
  let variables;
  try {
    variables = parseExactJson(text, parts.settings.GRAPHQL_MAX_TOKENS) ?? {};
  } catch (error) {
    if (!(error instanceof SyntaxError)) throw error;
  }
  if (!isRawObject(variables)) throw badInput("The variables of ctx.graphql must be an object.");
  return { query: document, operationName: undefined, variables };
}

function checkAllowed({ callFunctions, operation }: Job): void {
  if (callFunctions) {
    const message = "ctx.graphql cannot select a field that a function serves. Import its code.";
    throw new ApiError("FORBIDDEN", message);
  }
  if (operation.node.operation === "subscription") {
    throw badInput("ctx.graphql runs queries and mutations, and no subscription.");
  }
}
