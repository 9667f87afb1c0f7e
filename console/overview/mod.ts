import { Hono } from "hono";
import { z } from "zod";
import { messageOf } from "../../foundation/error.ts";
import type { Feature, HttpEnv, RouteDescription } from "../../foundation/feature.ts";
import { validate } from "../../foundation/request_body.ts";
import { checkSchedule, nextTick } from "../../foundation/schedule.ts";
import { History, RANGES } from "./history.ts";

const SAMPLE_INTERVAL_MS = 10_000;
/** How long after the last look the backlog is still sampled. */
const SAMPLING_MS = 86_400_000;

const overviewQuery = z.object({ range: z.enum(RANGES).default("15m") });
const scheduleQuery = z.object({ line: z.string("must be a cron line").min(1).max(1000) });

const DESCRIPTIONS: readonly RouteDescription[] = [
  {
    method: "get",
    path: "/overview",
    summary: "This replica's requests to /graphql and /invoke, and the job backlog, over time",
    query: overviewQuery,
    responses: { 200: "The figures of each step of time, and of the whole range." },
  },
  {
    method: "get",
    path: "/schedule",
    summary: "When a cron line next comes due, in the service's time zone",
    query: scheduleQuery,
    responses: { 200: "The time and the zone, or the problem with the line." },
  },
];

export interface Overview extends Feature {
  /** Told of every request. `route` is its pattern. */
  observe(route: string, status: number, seconds: number): void;
}

/** The routes that only the console needs. Until it is opened, there is no timer and no query. */
export function createOverview(countBacklog: () => Promise<number>): Overview {
  const history = new History(Math.round(performance.timeOrigin));
  const routes = new Hono<HttpEnv>();
  let timer: ReturnType<typeof setInterval> | undefined;
  let sampling: Promise<void> | undefined;
  let lastLook = 0;

  function sample(): Promise<void> {
    if (Date.now() - lastLook > SAMPLING_MS) stop();
    // A backlog that cannot be read is a gap in the plot.
    return sampling ??= countBacklog()
      .then((jobs) => history.addBacklog(Date.now(), jobs), () => {})
      .finally(() => sampling = undefined);
  }
  function stop(): void {
    clearInterval(timer);
    timer = undefined;
  }

  routes.get("/overview", (c) => {
    const { range } = validate(overviewQuery, c.req.query());
    lastLook = Date.now();
    if (timer === undefined) {
      timer = setInterval(sample, SAMPLE_INTERVAL_MS);
      sample();
    }
    return c.json(history.report(Date.now(), range));
  });
  routes.get("/schedule", (c) => c.json(nextRunOf(validate(scheduleQuery, c.req.query()).line)));

  return {
    routes,
    descriptions: DESCRIPTIONS,
    observe(route, status, seconds): void {
      if (route !== "/graphql" && route !== "/invoke/:id") return;
      history.addRequest(Date.now(), status, seconds * 1000);
    },
    close: () => Promise.resolve(stop()),
  };
}

/** A line that is still being typed is no failure of the request. */
function nextRunOf(line: string): object {
  const { timeZone } = Intl.DateTimeFormat().resolvedOptions();
  try {
    checkSchedule(line);
    return { next: nextTick(line, new Date()) ?? null, timeZone };
  } catch (error) {
    return { next: null, timeZone, problem: messageOf(error) };
  }
}
