import { Hono } from "hono";
import { HowdahError } from "../../foundation/error.ts";
import { parseExactly } from "../../foundation/exact_json.ts";
import type { HttpEnv } from "../../foundation/feature.ts";
import { decodeBody, malformedJson, readBody, validate } from "../../foundation/request_body.ts";
import { type JobRequest, MAX_BODY_BYTES } from "../../runtime/mod.ts";
import type { Enqueued } from "../enqueue.ts";
import { type Job, type JobDetails, type JobSource, numberOf } from "../job.ts";
import type { QueuedJobs } from "../queued_jobs.ts";
import { deleteQuery, jobSchema, listQuery, retryQuery } from "./descriptions.ts";
import { readPage } from "./paging.ts";

/** Room for the fields beside `data`. */
const ENVELOPE_BYTES = 4096;

export interface RoutesOptions {
  readonly scheduled: JobSource;
  /** `undefined` if nothing has needed a queue yet. */
  queued(): Promise<QueuedJobs | undefined>;
  enqueue(job: JobRequest): Promise<Enqueued>;
}

export function createRoutes({ scheduled, queued, enqueue }: RoutesOptions): Hono<HttpEnv> {
  const routes = new Hono<HttpEnv>();

  async function find(id: string): Promise<{ source: JobSource; job: JobDetails }> {
    const isId = /^s?[1-9]\d{0,14}$/.test(id);
    const source = id.startsWith("s") ? scheduled : await queued();
    const job = isId ? await source?.get(numberOf(id)) : undefined;
    if (source && job) return { source, job };
    throw new HowdahError("JOB_NOT_FOUND", `There is no job ${JSON.stringify(id)}.`, {
      status: 404,
    });
  }

  routes.get("/jobs", async (c) => {
    const query = validate(listQuery, c.req.query());
    const { jobs, next } = await readPage([await queued(), scheduled], query, query);
    return c.json({ jobs: jobs.map(briefly), next });
  });

  routes.post("/jobs", async (c) => {
    const text = decodeBody(await readBody(c.req.raw, MAX_BODY_BYTES + ENVELOPE_BYTES));
    const { function: id, data = {}, runAt, key } = validate(jobSchema, parseJob(text));
    const options = { runAt: runAt ? new Date(runAt) : undefined, key: key ?? undefined };
    return c.json(await enqueue({ id, data: textOf(data), ...options }), 202);
  });

  routes.delete("/jobs", async (c) => {
    const filter = validate(deleteQuery, c.req.query());
    const fromQueue = await (await queued())?.deleteAll(filter) ?? 0;
    return c.json({ deleted: fromQueue + await scheduled.deleteAll(filter) });
  });

  routes.get(
    "/jobs/summary",
    async (c) => c.json({ functions: await (await queued())?.counts() ?? [] }),
  );

  routes.post("/jobs/retry", async (c) => {
    const filter = validate(retryQuery, c.req.query());
    return c.json({ retried: await (await queued())?.retryAll(filter.function) ?? 0 });
  });

  routes.get("/jobs/:id", async (c) => {
    const { data, ...job } = (await find(c.req.param("id"))).job;
    // As text, since parsing would round its numbers.
    const json = JSON.stringify(job);
    const whole = data === undefined ? json : `${json.slice(0, -1)},"data":${data}}`;
    return c.body(whole, 200, { "content-type": "application/json" });
  });

  routes.post("/jobs/:id/retry", async (c) => {
    const { source, job: { id } } = await find(c.req.param("id"));
    const isRetried = await source.retry(numberOf(id));
    const { job } = await find(id);
    if (isRetried) return c.json(briefly(job));
    const message = `Job ${id} is ${job.status}: only one that has failed or waits can be retried.`;
    throw new HowdahError("JOB_NOT_RETRYABLE", message, { status: 409 });
  });

  routes.delete("/jobs/:id", async (c) => {
    const { source, job: { id } } = await find(c.req.param("id"));
    if (await source.delete(numberOf(id))) return c.json({ deleted: 1 });
    await find(id);
    const message = `Job ${id} is running: delete it once it has ended.`;
    throw new HowdahError("JOB_RUNNING", message, { status: 409 });
  });

  return routes;
}

function briefly({ id, function: name, event, status, attempts, error, runAt }: Job): Job {
  return { id, function: name, event, status, attempts, error, runAt };
}

function parseJob(text: string): unknown {
  try {
    return parseExactly(text);
  } catch (error) {
    throw error instanceof SyntaxError ? malformedJson(error) : tooDeep();
  }
}

function tooDeep(): HowdahError {
  return new HowdahError("INVALID_REQUEST", "data: is nested too deeply");
}

function textOf(data: unknown): string {
  try {
    return JSON.stringify(data);
  } catch {
    throw tooDeep();
  }
}
