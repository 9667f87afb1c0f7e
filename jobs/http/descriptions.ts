import { z } from "zod";
import type { RouteDescription } from "../../foundation/feature.ts";
import { keySchema } from "../enqueue.ts";
import { STATUSES } from "../job.ts";
import { CURSOR } from "./paging.ts";

const MAX_LIMIT = 1000;
const LIMIT_RULE = `must be a whole number from 1 to ${MAX_LIMIT}`;
const ID_RULE = "must be the id of a function";
const TIME_RULE = "must be a time with its offset, such as 2030-01-31T09:00:00Z";

const functionId = z.string(ID_RULE).regex(/^[\w.-]{1,128}$/, ID_RULE);
/** A form sends a filter that is not in use as an empty value. */
const unlessEmpty = <T extends z.ZodType>(schema: T): z.ZodType<z.output<T> | undefined> =>
  z.preprocess((value) => value === "" ? undefined : value, schema.optional());

export const listQuery = z.object({
  function: unlessEmpty(functionId),
  status: unlessEmpty(z.enum(STATUSES, `must be one of ${STATUSES.join(", ")}`)),
  limit: z.coerce.number(LIMIT_RULE).int(LIMIT_RULE).min(1, LIMIT_RULE).max(MAX_LIMIT, LIMIT_RULE)
    .default(100),
  cursor: unlessEmpty(z.string().regex(CURSOR, "must be the next of an earlier answer")),
});
// A filter that is misspelt or empty must not widen these two to every function.
export const retryQuery = z.strictObject({ function: functionId.optional() });
export const deleteQuery = z.strictObject({
  function: functionId.optional(),
  status: z.enum(["waiting", "done", "failed"], "must be waiting, done or failed"),
});
export const jobSchema = z.strictObject({
  function: functionId,
  data: z.unknown().optional().describe("What the function gets; {} by default"),
  runAt: z.iso.datetime({ offset: true, error: TIME_RULE }).nullish().describe("Not before this"),
  key: keySchema.nullish().describe("While a job of this function waits with it, nothing is added"),
});

const NOT_FOUND = "There is no such job.";

export const DESCRIPTIONS: readonly RouteDescription[] = [
  {
    method: "get",
    path: "/jobs",
    summary: "List row events, jobs and runs of schedules, without their data.",
    query: listQuery,
    responses: { 200: "The jobs, newest first, and next if there are more." },
  },
  {
    method: "post",
    path: "/jobs",
    summary: "Add a job.",
    body: jobSchema,
    responses: {
      202: "Its id, and whether it was added: if not, the id is that of the job with its key.",
      404: "There is no such function.",
      409: "There is no database in which a queue can be kept.",
    },
  },
  {
    method: "delete",
    path: "/jobs",
    summary: "Delete all jobs that have one status.",
    query: deleteQuery,
    responses: { 200: "How many were deleted." },
  },
  {
    method: "get",
    path: "/jobs/summary",
    summary: "Count each function's waiting, running and failed events and jobs.",
    responses: { 200: "The counts, the backlog and its age." },
  },
  {
    method: "post",
    path: "/jobs/retry",
    summary: "Retry all failed events and jobs.",
    query: retryQuery,
    responses: { 200: "How many will run again." },
  },
  {
    method: "get",
    path: "/jobs/{id}",
    summary: "Read one job, with its data.",
    responses: { 200: "The job.", 404: NOT_FOUND },
  },
  {
    method: "post",
    path: "/jobs/{id}/retry",
    summary: "Run a failed job again, or a waiting one now.",
    responses: { 200: "The job.", 404: NOT_FOUND, 409: "It is running or done." },
  },
  {
    method: "delete",
    path: "/jobs/{id}",
    summary: "Delete one job.",
    responses: { 200: "It was deleted.", 404: NOT_FOUND, 409: "It is running." },
  },
];
