import { Buffer } from "node:buffer";
import { z } from "zod";
import { HowdahError } from "../foundation/error.ts";
import { validate } from "../foundation/request_body.ts";
import { type JobRequest, MAX_BODY_BYTES } from "../runtime/mod.ts";
import type { Functions } from "./functions.ts";

const MAX_KEY_LENGTH = 500;
const KEY_RULE = `must be text of 1 to ${MAX_KEY_LENGTH} characters, with no NUL`;
const TIME_RULE = "must be a time from the year 1970 to 9999";

export const keySchema = z.string(KEY_RULE).max(MAX_KEY_LENGTH, KEY_RULE)
  .regex(/^[^\0\p{Cs}]+$/u, KEY_RULE);
const optionsSchema = z.object({
  key: keySchema.optional(),
  runAt: z.date(TIME_RULE).min(0, TIME_RULE).max(Date.UTC(10_000, 0) - 1, TIME_RULE).optional(),
});

export interface Enqueued {
  readonly id: string;
  /** False if a job with its key was waiting, whose id this is. */
  readonly added: boolean;
}

/** The statement that adds this job, and gives an `Enqueued`. Throws if the job is not valid. */
export async function enqueueStatement(
  job: JobRequest,
  functions: Functions,
): Promise<{ text: string; values: (string | null)[] }> {
  const { key, runAt } = validate(optionsSchema, job);
  if (Buffer.byteLength(job.data) > MAX_BODY_BYTES) {
    const message = `A job's data may be at most ${MAX_BODY_BYTES} bytes.`;
    throw new HowdahError("BODY_TOO_LARGE", message, { status: 413 });
  }
  try {
    JSON.parse(job.data);
  } catch {
    throw new HowdahError("MALFORMED_JSON", "A job's data must be JSON.");
  }
  if (await functions.find(job.id) === undefined) {
    throw new HowdahError("SCRIPT_NOT_FOUND", `Script not found: ${job.id}`, { status: 404 });
  }
  return {
    text: "select job_id as id, added from howdah.add_keyed_job($1, $2, $3::text::timestamptz, $4)",
    values: [job.id, job.data, runAt?.toISOString() ?? null, key ?? null],
  };
}
