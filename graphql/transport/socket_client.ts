import { setTimeout as sleep } from "node:timers/promises";
import type { OperationDefinitionNode } from "graphql";
import { CloseCode } from "graphql-ws";
import type { Caller, Identify } from "../../callers/mod.ts";
import type { GraphqlRequest, Job } from "../compiler.ts";
import type { Engine } from "../engine.ts";
import { ApiError } from "../errors.ts";
import type { LatestValue } from "../live/latest_value.ts";
import type { LiveQueries } from "../live/live_queries.ts";
import { dataResult, errorResult, type SocketResult } from "../live/result.ts";
import { type GraphqlSettings, MB } from "../settings.ts";
import { checkJsonSize } from "../values/json.ts";
import { isRawObject } from "../values/raw.ts";
import type { RateLimit } from "./rate_limit.ts";
import { checkRequest } from "./request.ts";
import type { TrustedDocuments } from "./trusted_documents.ts";

/** The longest message of a client that has not said who it is. */
const MAX_GREETING = 65_536;
/** While more than this waits to be sent, a subscription keeps only its newest result. */
const MAX_BUFFERED = 65_536;
const MAX_TIMER_MS = 2 ** 31 - 1;
const TRY_AGAIN_LATER = 1013;
const HEADER_NAME = /^[\w-]+$/;
const CREDENTIAL = /^(authorization|x-(api-key|runtime-secret|database-(role|claims)))$/i;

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

/** Starts an operation that has been compiled. */
export type Start = () => Promise<SocketResult> | AsyncIterable<SocketResult>;

/** One WebSocket: who is on it, what it has subscribed to, and its limits. */
export class SocketClient {
  readonly #subscriptions = new Set<LatestValue<SocketResult>>();
  #caller: Caller | undefined;
  #expiry: ReturnType<typeof setTimeout> | undefined;

  constructor(
    private readonly socket: WebSocket,
    private readonly address: string,
    private readonly headers: Headers,
    private readonly parts: SocketParts,
  ) {}

  get #open(): boolean {
    return this.socket.readyState === WebSocket.OPEN;
  }

  async send(text: string): Promise<void> {
    if (this.#open) this.socket.send(text);
    while (this.socket.bufferedAmount > MAX_BUFFERED && this.#open) await sleep(10);
  }

  async receive(data: unknown, handle: (text: string) => Promise<void>): Promise<void> {
    const { settings, engine } = this.parts;
    const limit = this.#caller ? settings.GRAPHQL_MAX_BODY_MB * MB : MAX_GREETING;
    if (typeof data !== "string" || data.length > limit) {
      return this.close(CloseCode.BadRequest, "The message is too large, or it is not text.");
    }
    try {
      checkJsonSize(data, settings.GRAPHQL_MAX_TOKENS);
      await handle(data);
    } catch (error) {
      const { status, message } = engine.report(error)[0]!;
      this.close(status === 500 ? CloseCode.InternalServerError : CloseCode.BadRequest, message);
    }
  }

  close(code: number | undefined, reason = ""): void {
    // A reason may have 123 bytes.
    if (this.#open) this.socket.close(code, reason.replace(/[^ -~]/g, "?").slice(0, 123));
    this.release();
  }

  release(): void {
    clearTimeout(this.#expiry);
    for (const subscription of this.#subscriptions) subscription.return();
  }

  /** Browsers cannot set headers on a WebSocket, so `connection_init` carries them. */
  async admit(payload: Readonly<Record<string, unknown>> = {}): Promise<boolean> {
    const { identify, isAdmin, engine } = this.parts;
    const nested = isRawObject(payload.headers) ? payload.headers : {};
    for (const [name, value] of Object.entries({ ...payload, ...nested })) {
      const fits = typeof value === "string" && !/[^ -~\x80-\xff]/.test(value);
      if (CREDENTIAL.test(name)) {
        if (fits) this.headers.set(name, value);
        else if (value !== null) return false;
      } // What a proxy has set stays as it is.
      else if (fits && HEADER_NAME.test(name) && !this.headers.has(name)) {
        this.headers.set(name, value);
      }
    }
    try {
      const { headers } = this;
      const request = { method: "GET", path: "/graphql", headers };
      this.#caller = { ...await identify(headers, isAdmin?.(headers) ?? true), request };
    } catch (error) {
      const { status, code, message } = engine.report(error)[0]!;
      this.close(status === 503 ? TRY_AGAIN_LATER : CloseCode.Forbidden, `${code}: ${message}`);
      return false;
    }
    this.#watchExpiry(this.#caller.expires);
    return true;
  }

  #watchExpiry(expires: number | undefined): void {
    if (expires === undefined || !this.#open) return;
    const left = Math.min(expires - Date.now(), MAX_TIMER_MS);
    if (left > 0) this.#expiry = setTimeout(() => this.#watchExpiry(expires), left);
    else this.close(CloseCode.Forbidden, "UNAUTHENTICATED: The token has expired.");
  }

  /** Every operation counts against the rate limit, but for joining a subscription that runs. */
  async prepare(
    payload: unknown,
    stopped: () => boolean,
  ): Promise<{ operation: OperationDefinitionNode; start: Start }> {
    const { engine, rateLimit } = this.parts;
    const caller = this.#caller!;
    let request: GraphqlRequest;
    try {
      request = checkRequest(payload, caller, this.parts.trusted);
    } catch (error) {
      rateLimit.enforce(rateLimit.take(this.address));
      throw error;
    }
    const shared = this.parts.live.has(request, caller);
    if (!shared) rateLimit.enforce(rateLimit.take(this.address));
    const job = await engine.compile(request, caller);
    if (!this.#open) throw new ApiError("BAD_REQUEST", "The socket has closed.");
    const operation = job.operation.node;
    if (operation.operation !== "subscription") {
      return {
        operation,
        start: () => this.#run(job, stopped),
      };
    }
    const subscription = this.#subscribe(request, caller);
    return { operation, start: () => subscription };
  }

  async #run(job: Job, stopped: () => boolean): Promise<SocketResult> {
    const { engine } = this.parts;
    try {
      return dataResult(await engine.run(job, this.#caller!, () => !this.#open || stopped()));
    } catch (error) {
      return errorResult(engine.report(error));
    }
  }

  #subscribe(request: GraphqlRequest, caller: Caller): LatestValue<SocketResult> {
    const { live, settings } = this.parts;
    const counts = [
      ["GRAPHQL_MAX_SUBSCRIPTIONS_PER_CONNECTION", this.#subscriptions.size],
      ["GRAPHQL_MAX_SUBSCRIPTIONS", live.subscribers],
    ] as const;
    for (const [setting, count] of counts) {
      if (count < settings[setting]) continue;
      const message = `There are already ${count} subscriptions (${setting}).`;
      throw new ApiError("TOO_MANY_SUBSCRIPTIONS", message);
    }
    const subscription = live.subscribe(
      request,
      caller,
      () => this.#subscriptions.delete(subscription),
    );
    this.#subscriptions.add(subscription);
    this.parts.onSubscription();
    return subscription;
  }
}
