import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { messageOf } from "../foundation/error.ts";
import { createLogger, type Logger } from "../foundation/log.ts";
import type { Environment } from "../foundation/setting.ts";
import { waitAtMost } from "../foundation/wait_at_most.ts";
import { isLoopback } from "./addresses.ts";
import { type Handler, listen, type Listener } from "./listen.ts";
import { type Service, startService } from "./service.ts";
import { readServerSettings, type ServerSettings } from "./settings.ts";

export interface ServeOptions {
  /** Begins the graceful shutdown. */
  signal: AbortSignal;
  /** Receives the address under which this machine reaches the service. */
  onListen?: (url: string) => void;
  /** In place of the one that LOG_LEVEL and LOG_FORMAT describe. */
  log?: Logger;
}

const CLOSE_TIMEOUT_MS = 15_000;

/** Runs the service until `signal` aborts. The exit code is 1 if work had to be abandoned. */
export async function serve(environment: Environment, options: ServeOptions): Promise<number> {
  const settings = readServerSettings(environment);
  const log = options.log ??
    createLogger({ level: settings.LOG_LEVEL, format: settings.LOG_FORMAT });
  // A property, so that a service that `dev` starts again replaces the earlier one's handler.
  globalThis.onunhandledrejection = (event): void => {
    event.preventDefault();
    log.error(`Unhandled rejection: ${messageOf(event.reason)}`, { stack: event.reason?.stack });
  };

  // The port is taken first, so that a second instance fails before it has touched anything.
  let handle: Handler = async (request, info) => await (await starting).app.fetch(request, info);
  const server = listen(settings.hostname, settings.PORT, (request, info) => handle(request, info));
  const starting = startService(settings, log, options.signal);
  const service = await starting.catch(async (error) => {
    await server.shutdown();
    throw error;
  });
  handle = service.app.fetch;

  const { hostname, port } = server.addr;
  const host = hostname.includes(":") ? `[${hostname}]` : hostname;
  if (settings.RUNTIME_SECRET === undefined && !isLoopback(hostname)) {
    log.warn("There is no RUNTIME_SECRET: whoever reaches the port can run code and change data.");
  }
  log.info(`Listening on http://${host}:${port}`);
  options.onListen?.(`http://${["0.0.0.0", "[::]"].includes(host) ? "127.0.0.1" : host}:${port}`);

  if (!options.signal.aborted) await once(options.signal, "abort");
  return await shutDown(server, service, settings, log);
}

async function shutDown(
  server: Listener,
  service: Service,
  settings: ServerSettings,
  log: Logger,
): Promise<number> {
  log.info("Shutting down");
  // A load balancer goes on sending requests until it has learnt that this replica is leaving.
  await sleep(settings.SHUTDOWN_DELAY_MS);
  service.drain();
  const finished = server.shutdown().then(() => true);
  const drained = await waitAtMost(settings.SHUTDOWN_TIMEOUT_MS, finished);
  if (!drained) log.warn("Requests were still in flight when SHUTDOWN_TIMEOUT_MS ran out");
  const patienceMs = CLOSE_TIMEOUT_MS + service.lingerMs();
  const closed = await waitAtMost(patienceMs, service.close().then(() => true));
  if (!closed) log.warn("Background work did not end in time");
  log.info("Stopped");
  return drained && closed ? 0 : 1;
}
