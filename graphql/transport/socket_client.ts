import { setTimeout as sleep } from "node:timers/promises";
import { CloseCode, type Message, MessageType, parseMessage } from "graphql-ws";
import { type Caller, type Identify, withRequest } from "../../callers/mod.ts";
import type { GraphqlRequest, Job } from "../compiler.ts";
import type { Engine } from "../engine.ts";
import { ApiError } from "../errors.ts";
import type { LiveQueries } from "../live/live_queries.ts";
import { dataPayload, errorPayload } from "../live/payload.ts";
import { type GraphqlSettings, MB } from "../settings.ts";
import { checkJsonSize, keepDigits } from "../values/json.ts";
import type { RateLimit } from "./rate_limit.ts";
import { checkRequest } from "./request.ts";
import { addHeaders, SocketRequest } from "./socket_request.ts";
import { type Outlet, Subscription } from "./subscription.ts";
import type { TrustedDocuments } from "./trusted_documents.ts";

/** The longest message of a client that has not said who it is, and how long it may take to. */
const MAX_GREETING = 65_536;
const GREETING_MS = 3000;
/** While more than this waits to be sent, a subscription keeps only its newest result. */
const MAX_BUFFERED = 65_536;
const MAX_TIMER_MS = 2 ** 31 - 1;
const TRY_AGAIN_LATER = 1013;

export interface SocketParts {
  readonly engine: Engine;
  readonly live: LiveQueries;
  readonly identify: Identify;
  readonly isAdmin: ((headers: Headers) => boolean) | undefined;
  readonly rateLimit: RateLimit;
  readonly settings: GraphqlSettings;
  readonly trusted: TrustedDocuments | undefined;
  onSubscription(): void;
}

/**
 * One WebSocket: who is on it, its operations and its limits. graphql-ws checks the messages. Its
 * server is not used, as it wants each result as objects and keeps kilobytes for a subscription.
 */
export class SocketClient implements Outlet {
  /** By the client's id. A symbol stands for an operation that is not yet, or never, a subscription. */
  readonly #operations = new Map<string, Subscription | symbol>();
  #subscriptions = 0;
  #caller: Caller | undefined;
  /** Until the greeting, and then until the token expires. */
  #timer: ReturnType<typeof setTimeout> | undefined;

  constructor(
    private readonly socket: WebSocket,
    private readonly address: string,
    /** Those of the upgrade, until the greeting. */
    private headers: Headers | undefined,
    private readonly parts: SocketParts,
  ) {
    const code = CloseCode.ConnectionInitialisationTimeout;
    this.#timer = setTimeout(
      () => this.close(code, "Connection initialisation timeout"),
      GREETING_MS,
    );
  }

  get #open(): boolean {
    return this.socket.readyState === WebSocket.OPEN;
  }

  async receive(data: unknown): Promise<void> {
    const { settings, engine } = this.parts;
    const limit = this.#caller ? settings.GRAPHQL_MAX_BODY_MB * MB : MAX_GREETING;
    if (typeof data !== "string" || data.length > limit) {
      return this.close(CloseCode.BadRequest, "The message is too large, or it is not text.");
    }
    try {
      checkJsonSize(data, settings.GRAPHQL_MAX_TOKENS);
      await this.#handle(data);
    } catch (error) {
      const { status, message } = engine.report(error)[0]!;
      this.close(status === 500 ? CloseCode.InternalServerError : CloseCode.BadRequest, message);
    }
  }

  async sendResult(id: string, payload: string): Promise<void> {
    this.#send(`{"id":${JSON.stringify(id)},"type":"next","payload":${payload}}`);
    while (this.socket.bufferedAmount > MAX_BUFFERED && this.#open) await sleep(10);
  }

  close(code: number | undefined, reason = ""): void {
    // A reason may have 123 bytes.
    if (this.#open) this.socket.close(code, reason.replace(/[^ -~]/g, "?").slice(0, 123));
    this.release();
  }

  release(): void {
    clearTimeout(this.#timer);
    for (const id of this.#operations.keys()) this.#stop(id);
  }

  #send(text: string): void {
    if (this.#open) this.socket.send(text);
  }

  #handle(text: string): void | Promise<void> {
    let message: Message | undefined;
    try {
      message = parseMessage(text, keepDigits);
    } catch {
      // The socket is closed below.
    }
    switch (message?.type) {
      case MessageType.ConnectionInit:
        return this.#admit(message.payload ?? {});
      case MessageType.Ping:
        return this.#send(JSON.stringify({ type: "pong", payload: message.payload ?? undefined }));
      case MessageType.Pong:
        return;
      case MessageType.Subscribe:
        return this.#start(message.id, message.payload);
      case MessageType.Complete:
        return this.#stop(message.id);
      default:
        return this.close(CloseCode.BadRequest, "Invalid message received");
    }
  }

  async #admit(payload: Readonly<Record<string, unknown>>): Promise<void> {
    const { identify, isAdmin, engine } = this.parts;
    const { headers } = this;
    if (headers === undefined) {
      return this.close(
        CloseCode.TooManyInitialisationRequests,
        "Too many initialisation requests",
      );
    }
    clearTimeout(this.#timer);
    this.#timer = this.headers = undefined;
    if (!addHeaders(headers, payload)) return this.close(CloseCode.Forbidden, "Forbidden");
    try {
      const request = new SocketRequest(headers);
      this.#caller = withRequest(await identify(headers, isAdmin?.(headers) ?? true), request);
    } catch (error) {
      const { status, code, message } = engine.report(error)[0]!;
      const closeCode = status === 503 ? TRY_AGAIN_LATER : CloseCode.Forbidden;
      return this.close(closeCode, `${code}: ${message}`);
    }
    this.#watchExpiry(this.#caller.expires);
    this.#send('{"type":"connection_ack"}');
  }

  #watchExpiry(expires: number | undefined): void {
    if (expires === undefined || !this.#open) return;
    const left = Math.min(expires - Date.now(), MAX_TIMER_MS);
    if (left > 0) this.#timer = setTimeout(() => this.#watchExpiry(expires), left);
    else this.close(CloseCode.Forbidden, "UNAUTHENTICATED: The token has expired.");
  }

  async #start(id: string, payload: unknown): Promise<void> {
    const [caller, { engine }] = [this.#caller, this.parts];
    if (caller === undefined) return this.close(CloseCode.Unauthorized, "Unauthorized");
    if (this.#operations.has(id)) {
      return this.close(CloseCode.SubscriberAlreadyExists, `Subscriber for ${id} already exists`);
    }
    const own = Symbol();
    this.#operations.set(id, own);
    const stopped = (): boolean => !this.#open || this.#operations.get(id) !== own;
    let last: object = { id, type: "complete" };
    try {
      const job = await this.#compile(payload, caller);
      if (job.operation.node.operation === "subscription") {
        return stopped() ? undefined : this.#subscribe(id, job, caller);
      }
      if (!this.#open) return;
      const result = await engine.run(job, caller, stopped)
        .then(dataPayload, (error) => errorPayload(engine.report(error)));
      if (!stopped()) await this.sendResult(id, result);
    } catch (error) {
      last = { id, type: "error", payload: engine.report(error) };
    }
    if (stopped()) return;
    this.#operations.delete(id);
    this.#send(JSON.stringify(last));
  }

  /** Every operation counts against the rate limit, but for joining a subscription that runs. */
  #compile(payload: unknown, caller: Caller): Job | Promise<Job> {
    const { engine, live, rateLimit, trusted } = this.parts;
    let request: GraphqlRequest;
    try {
      request = checkRequest(payload, caller, trusted);
    } catch (error) {
      rateLimit.enforce(rateLimit.take(this.address));
      throw error;
    }
    if (!live.has(request, caller)) rateLimit.enforce(rateLimit.take(this.address));
    return engine.compile(request, caller);
  }

  #subscribe(id: string, job: Job, caller: Caller): void {
    const { live, settings } = this.parts;
    const counts = [
      ["GRAPHQL_MAX_SUBSCRIPTIONS_PER_CONNECTION", this.#subscriptions],
      ["GRAPHQL_MAX_SUBSCRIPTIONS", live.subscribers],
    ] as const;
    for (const [setting, count] of counts) {
      if (count < settings[setting]) continue;
      const message = `There are already ${count} subscriptions (${setting}).`;
      throw new ApiError("TOO_MANY_SUBSCRIPTIONS", message);
    }
    const subscription = new Subscription(job.request, caller, id, this);
    this.#operations.set(id, subscription);
    this.#subscriptions++;
    live.subscribe(subscription, job);
    this.parts.onSubscription();
  }

  #stop(id: string): void {
    const operation = this.#operations.get(id);
    this.#operations.delete(id);
    if (!(operation instanceof Subscription)) return;
    operation.end();
    this.#subscriptions--;
    this.parts.live.unsubscribe(operation);
  }
}
