import { Hono } from "hono";
import { z } from "zod";
import { HowdahError } from "../foundation/error.ts";
import type { HttpEnv, RouteDescription } from "../foundation/feature.ts";
import { decodeBody, malformedJson, readBody, validate } from "../foundation/request_body.ts";
import {
  HOOK_EVENTS,
  type HookEvent,
  MAX_BODY_BYTES,
  projectIdSchema,
  type Runtime,
} from "../runtime/mod.ts";
import type { Dispatcher } from "./dispatcher.ts";
import { type History, KEPT_RUNS } from "./history.ts";

const contextSchema = z.looseObject(
  { projectId: projectIdSchema },
  "The context must be a JSON object with a projectId.",
);
const fireQuery = z.object({ wait: z.enum(["true", "false"], "must be true or false").optional() });
const LIMIT_RULE = `must be a whole number from 1 to ${KEPT_RUNS}`;
const runsQuery = z.object({
  event: z.enum(HOOK_EVENTS).optional(),
  projectId: projectIdSchema.optional(),
  limit: z.coerce.number(LIMIT_RULE).int(LIMIT_RULE).min(1, LIMIT_RULE).max(KEPT_RUNS, LIMIT_RULE)
    .default(100),
});

export const DESCRIPTIONS: readonly RouteDescription[] = [
  {
    method: "post",
    path: "/hooks/{event}",
    summary: `Call the functions that are bound to an event: ${HOOK_EVENTS.join(", ")}.`,
    query: fireQuery,
    body: contextSchema,
    responses: {
      200: "The result of each function, whether or not it succeeded.",
      202: "With wait=false: the functions have been started.",
      400: "The event is unknown, or the context has no projectId.",
      503: "The bindings cannot be read, because the database has been down since the start.",
    },
  },
  {
    method: "get",
    path: "/hooks",
    summary: "List which functions are bound to which events.",
    responses: { 200: "One binding for each function and event." },
  },
  {
    method: "get",
    path: "/hooks/runs",
    summary: "List recent runs, without their contexts and results.",
    query: runsQuery,
    responses: { 200: "The runs, newest first." },
  },
];

export function createRoutes(
  runtime: Runtime,
  dispatcher: Dispatcher,
  history: History,
): Hono<HttpEnv> {
  const routes = new Hono<HttpEnv>();

  routes.get("/hooks", async (c) => {
    const functions = await runtime.functions();
    const hooks = HOOK_EVENTS.flatMap((event) =>
      functions
        .filter(({ current }) => current.options.hookType.includes(event))
        .map(({ id, current }) => ({ event, id, projectId: current.options.projectId }))
    );
    return c.json({ hooks });
  });

  routes.get(
    "/hooks/runs",
    async (c) => c.json({ runs: await history.list(validate(runsQuery, c.req.query())) }),
  );

  routes.post("/hooks/:event", async (c) => {
    const event = eventNamed(c.req.param("event"));
    const { wait } = validate(fireQuery, c.req.query());
    const context = await readBody(c.req.raw, MAX_BODY_BYTES);
    const { projectId } = validate(contextSchema, parseContext(context));
    const firing = { event, projectId, context, requestId: c.get("requestId") };
    const hooks = await dispatcher.boundTo(firing);
    const running = dispatcher.run(hooks, firing);
    if (wait === "false") return c.json({ event, started: hooks.map(({ id }) => id) }, 202);
    return c.json({ event, results: await running });
  });

  return routes;
}

function eventNamed(name: string): HookEvent {
  const event = HOOK_EVENTS.find((known) => known === name);
  if (event !== undefined) return event;
  const message = `Unknown event ${JSON.stringify(name)}: use ${HOOK_EVENTS.join(", ")}.`;
  throw new HowdahError("UNKNOWN_EVENT", message);
}

function parseContext(bytes: Uint8Array): unknown {
  const text = decodeBody(bytes);
  try {
    return text.trim() === "" ? {} : JSON.parse(text);
  } catch (error) {
    throw malformedJson(error);
  }
}
