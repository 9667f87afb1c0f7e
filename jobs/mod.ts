import type { Registry as Metrics } from "prom-client";
import { CONNECTION } from "../callers/mod.ts";
import { HowdahError } from "../foundation/error.ts";
import type { Feature } from "../foundation/feature.ts";
import type { Logger } from "../foundation/log.ts";
import type { State } from "../postgres/mod.ts";
import type { JobRequest, Runtime, ServiceCall } from "../runtime/mod.ts";
import { type Enqueued, enqueueStatement } from "./enqueue.ts";
import { Functions } from "./functions.ts";
import { DESCRIPTIONS } from "./http/descriptions.ts";
import { createRoutes } from "./http/routes.ts";
import { registerMetrics } from "./metrics.ts";
import { QueueOnDemand, type Served } from "./on_demand.ts";
import { QueuedJobs } from "./queued_jobs.ts";
import { ScheduledJobs } from "./scheduled_jobs.ts";

export { checkJobs } from "./checks.ts";

export interface Jobs extends Feature {
  /** Starts no more jobs. */
  drain(): void;
  /** How many events and jobs are due and wait. Rejects if they cannot be counted. */
  backlog(): Promise<number>;
}

export interface JobsOptions {
  /** Absent without a database. */
  readonly served: Served | undefined;
  readonly runtime: Runtime;
  readonly state: State;
  readonly log: Logger;
  readonly metrics: Metrics;
}

/** Close it before the runtime, whose functions it calls. */
export function startJobs({ served, runtime, state, log, metrics }: JobsOptions): Jobs {
  const functions = new Functions(runtime);
  const onAttempt = registerMetrics(metrics, () => queue?.running && queued?.counts());
  const queue = served && new QueueOnDemand({ served, runtime, functions, state, log, onAttempt });
  const queued: QueuedJobs | undefined = queue &&
    new QueuedJobs(queue.database, () => queue.running?.wake());

  /** Without a call, the job is added in a transaction of its own. */
  async function enqueue(job: JobRequest, call?: ServiceCall): Promise<Enqueued> {
    if (queue === undefined) throw noDatabase();
    const statement = await enqueueStatement(job, functions);
    const { wake } = await queue.start();
    if (call === undefined) {
      const [enqueued] = await queue.database.query<Enqueued>(statement.text, statement.values);
      wake();
      return enqueued!;
    }
    const [rows] = await call.transaction.run(CONNECTION, [{ ...statement, prepare: true }]);
    call.transaction.afterCommit(wake);
    const [id, added] = rows![0]!;
    return { id: id!, added: added === "t" };
  }

  runtime.provide({ enqueue });
  runtime.addParticipant(
    queue?.participant ?? (async ({ options }, store) => {
      if (options?.on.length) throw noDatabase();
      await store();
    }),
  );
  const watching = runtime.watch((all) => {
    functions.set(all);
    queue?.follow(all);
  });
  return {
    routes: createRoutes({
      scheduled: new ScheduledJobs(runtime.schedules),
      queued: async () => await queue?.startIfUsed() && queued,
      enqueue,
    }),
    descriptions: DESCRIPTIONS,
    drain: () => queue?.running?.drain(),
    async backlog(): Promise<number> {
      const counts = queue?.running ? await queued!.counts() : [];
      return counts.reduce((sum, { backlog }) => sum + backlog, 0);
    },
    async close(): Promise<void> {
      watching[Symbol.dispose]();
      await queue?.close();
    },
  };
}

function noDatabase(): HowdahError {
  const message = "Row events and jobs need a database: set DATABASE_URL.";
  return new HowdahError("QUEUE_UNAVAILABLE", message, { status: 409 });
}
