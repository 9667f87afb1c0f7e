import { PostgresError } from "postgres";
import { type Caller, CallerError } from "../../callers/mod.ts";
import { HowdahError } from "../../foundation/error.ts";
import { isUnavailable } from "../../postgres/mod.ts";
import type { Job } from "../compiler.ts";
import { ApiError } from "../errors.ts";
import { translateFailure } from "../execution/failures.ts";
import { JobFailure } from "./jobs.ts";
import type { Parts } from "./parts.ts";

/**
 * What a client may read about a failure of the database, of the functions' pool or of a role,
 * however it is wrapped. Otherwise the innermost error, which is not fit to show.
 */
export function explainFailure(thrown: unknown, job: Job, actor: Caller, parts: Parts): unknown {
  let failed = -1;
  let error = thrown;
  for (;; error = (error as Error).cause) {
    if (error instanceof JobFailure) ({ job, failed } = error);
    else if (error instanceof CallerError || isBusy(error)) {
      return new ApiError(error.code, error.message, { status: error.status });
    } else if (!(error instanceof HowdahError) || error.cause === undefined) break;
  }
  if (!(error instanceof PostgresError) && !isUnavailable(error)) return error;
  return translateFailure(error, {
    job,
    failed,
    settingRole: false,
    role: actor.role ?? job.catalog.role,
    roleTimeout: parts.rules().settingsOf(actor.role)?.statement_timeout,
    cancelled: false,
    settings: parts.settings,
  });
}

function isBusy(error: unknown): error is HowdahError {
  return error instanceof HowdahError && error.code === "POOL_EXHAUSTED";
}
