import type { Registry as Metrics } from "prom-client";
import { messageOf } from "../foundation/error.ts";
import type { Feature } from "../foundation/feature.ts";
import type { Logger } from "../foundation/log.ts";
import { waitAtMost } from "../foundation/wait_at_most.ts";
import type { State } from "../postgres/mod.ts";
import type { HookEvent, Runtime } from "../runtime/mod.ts";
import type { HookResult } from "./call_hook.ts";
import { Dispatcher } from "./dispatcher.ts";
import { History } from "./history.ts";
import { createRoutes, DESCRIPTIONS } from "./routes.ts";

export type { HookEvent, HookResult };

/** How long a shutdown waits for the hooks that were fired with `wait=false`. */
const SHUTDOWN_GRACE_MS = 10_000;

export interface Hooks extends Feature {
  /** Calls the functions bound to `event`. Never rejects: a hook blocks nothing. */
  fire(
    event: HookEvent,
    context: { projectId: string } & Record<string, unknown>,
  ): Promise<HookResult[]>;
}

export interface HooksOptions {
  readonly runtime: Runtime;
  readonly state: State;
  readonly log: Logger;
  readonly metrics: Metrics;
}

/** Close it before the runtime, whose functions it calls. */
export function startHooks({ runtime, state, log, metrics }: HooksOptions): Hooks {
  const history = new History(state, log);
  const dispatcher = new Dispatcher(runtime, history, log, metrics);
  return {
    routes: createRoutes(runtime, dispatcher, history),
    descriptions: DESCRIPTIONS,
    async fire(event, context): Promise<HookResult[]> {
      try {
        const firing = {
          event,
          projectId: context.projectId,
          context: new TextEncoder().encode(JSON.stringify(context)),
          requestId: crypto.randomUUID(),
        };
        return await dispatcher.run(await dispatcher.boundTo(firing), firing);
      } catch (error) {
        log.warn(`The hooks were not called: ${messageOf(error)}`, { event });
        return [];
      }
    },
    async close(): Promise<void> {
      await waitAtMost(SHUTDOWN_GRACE_MS, dispatcher.drain().then(() => history.save()));
    },
  };
}
