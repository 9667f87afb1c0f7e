import { HowdahError } from "../../foundation/error.ts";
import { InFlight } from "../../foundation/in_flight.ts";
import type { CallScope } from "../database/call_scope.ts";
import { WorkerScopes } from "../database/worker_scopes.ts";
import { CHUNK_OVERHEAD_BYTES } from "../sandbox/body_flow.ts";
import { type Form, FORMS, type Frame, Kind, lineOf, type LoadHead } from "../sandbox/protocol.ts";
import type { Ending } from "../transport/transport.ts";
import type { Call } from "./call.ts";
import { stoppedError } from "./errors.ts";
import { type CallLimits, Exchange, type Peer, WATCH_TICK_MS } from "./exchange.ts";
import type { Link } from "./link.ts";
import { Liveness } from "./liveness.ts";
import type { Reply, StreamedReply } from "./reply.ts";
import { Retirement } from "./retirement.ts";

/** Code gets as long to load as a call gets to run, within these: later deploys wait behind it. */
const LOAD_TIMEOUT_MS = { min: 3000, max: 30_000 };

const KINDS_OF_A_CALL: ReadonlySet<number> = new Set([
  Kind.result,
  Kind.response,
  Kind.failure,
  Kind.stream,
  Kind.chunk,
  Kind.end,
  Kind.credit,
]);

const KINDS_OF_A_SCOPE: ReadonlySet<number> = new Set([Kind.request, Kind.hold, Kind.release]);

export interface InstanceObserver {
  /** Rewrites the positions in what the Worker says to those in the author's files. */
  locate(text: string): string;
  onLog(level: string, line: string): void;
  /** The Worker has ended by itself or was found stuck, rather than being stopped. */
  onCrash(ending: Ending, error: HowdahError): void;
}

/** One version of a function in one Worker, from the loading of its code to its end. */
export class Instance {
  readonly #link: Link;
  readonly #observer: InstanceObserver;
  readonly #peer: Peer;
  readonly #exchanges = new InFlight<Exchange>();
  readonly #scopes: WorkerScopes;
  #form: Form | undefined;
  #liveness: Liveness | undefined;
  /** What the Worker may still send for calls that it does not yet know to be over. */
  #strayCredit = 0;
  #watchTimer: ReturnType<typeof setTimeout> | undefined;
  #hasBackground = false;
  #isRetired = false;
  #retirement: Retirement | undefined;
  #endedWith: HowdahError | undefined;

  constructor(link: Link, limits: CallLimits, observer: InstanceObserver) {
    this.#link = link;
    this.#observer = observer;
    this.#scopes = new WorkerScopes(link);
    this.#peer = {
      link,
      limits,
      locate: observer.locate,
      onTimeout: () => this.#liveness?.onTimeout(),
      watchSoon: () => void (this.#watchTimer ??= setTimeout(this.#watchOldCalls, WATCH_TICK_MS)),
      onClose: (id, credit) => {
        this.#exchanges.take(id);
        this.#strayCredit += credit;
        if (this.#isRetired) this.retire();
      },
    };
    link.listener = {
      onFrame: (frame) => this.#receive(frame),
      onEnd: (ending) => this.#crash(ending),
    };
  }

  get isAlive(): boolean {
    return this.#link.isOpen;
  }

  get gone(): Promise<void> {
    return this.#link.gone;
  }

  /** Known once the code has loaded. */
  get form(): Form | undefined {
    return this.#form;
  }

  get timeoutMs(): number {
    return this.#peer.limits.timeoutMs;
  }

  /** Set while the Worker may be stuck: a call sent now could share its fate. */
  get doubt(): Promise<void> | undefined {
    return this.#liveness?.doubt;
  }

  /** Throws `HOST_UNAVAILABLE` (503), or `INVALID_CODE` (400) if the code is at fault. */
  async load(head: LoadHead, code: Uint8Array): Promise<void> {
    const failure = await this.#link.started;
    if (this.#endedWith?.code === "FUNCTION_STOPPED") throw this.#endedWith;
    if (failure !== undefined) {
      const message = `The function's Worker could not start: it ${failure.detail}.`;
      throw new HowdahError("HOST_UNAVAILABLE", message, { status: 503 });
    }
    const limit = Math.min(Math.max(this.timeoutMs, LOAD_TIMEOUT_MS.min), LOAD_TIMEOUT_MS.max);
    try {
      const { body } = await this.#send(Kind.load, head, code, limit) as Reply;
      this.#form = FORMS.find((form) => form === lineOf(body)) ?? "handler";
    } catch (error) {
      this.#link.stop();
      const { code, message } = error as HowdahError;
      if (code === "INVALID_CODE" || code === "FUNCTION_STOPPED") throw error;
      const cause = code === "EXECUTION_TIMEOUT"
        ? `its top level did not finish within ${limit / 1000}s.`
        : message.replace(/^The function/, "it");
      throw new HowdahError("INVALID_CODE", `The code does not load: ${cause}`);
    }
    if (!this.isAlive) return;
    this.#liveness = new Liveness(
      this.timeoutMs,
      () => this.#link.send(Kind.ping, 0),
      () =>
        this.#link.end({ cause: "unresponsive", detail: "was stuck in a loop and was stopped" }),
    );
  }

  /** Resolves at the head of a response that streams. Only a call with a scope gets the database. */
  call(call: Call, scope?: CallScope): Promise<Reply | StreamedReply> {
    const { head, body, client, identity } = call;
    if (scope !== undefined) head.database = true;
    if (identity?.role !== undefined && !identity.anonymous) {
      head.caller = { role: identity.role, claims: identity.claims };
    }
    if (head.http && !(head.http.isJson && this.#form === "dataOnly")) {
      head.http.headers = client!.headers();
    }
    return body instanceof Uint8Array
      ? this.#send(Kind.call, head, body, this.timeoutMs, call, scope)
      : this.#send(Kind.streamedCall, head, "", this.timeoutMs, call, scope);
  }

  /** Stops the Worker once its calls have finished, and then its work for `waitUntil`. */
  retire(): void {
    this.#isRetired = true;
    if (this.#exchanges.size > 0 || this.#retirement || this.#endedWith) return;
    if (this.#liveness === undefined) return this.stop(stoppedError("stopped"));
    this.#retirement = new Retirement(
      this.#link,
      this.timeoutMs,
      () => this.stop(stoppedError(`stopped after its timeout of ${this.timeoutMs / 1000}s`)),
    );
    this.#retirement.onBackground(this.#hasBackground);
  }

  abortCalls(error: HowdahError): void {
    for (const exchange of this.#exchanges.values()) exchange.abort(error);
  }

  cutStreams(error: HowdahError): void {
    for (const exchange of this.#exchanges.values()) {
      if (exchange.isStreaming) exchange.abort(error);
    }
  }

  /** Stops the Worker now, and fails the calls in flight with `error`. */
  stop(error: HowdahError): void {
    this.#endedWith ??= error;
    this.#link.stop();
    clearTimeout(this.#watchTimer);
    this.#liveness?.[Symbol.dispose]();
    this.#retirement?.[Symbol.dispose]();
    this.#scopes.close(error);
    for (const exchange of this.#exchanges.values()) exchange.close(error);
    if (!this.#hasBackground) return;
    this.#hasBackground = false;
    this.#observer.onLog("warn", `Work passed to waitUntil was cut off. ${error.message}`);
  }

  #send(
    kind: Kind,
    head: object,
    body: string | Uint8Array,
    timeoutMs: number,
    call?: Call,
    scope?: CallScope,
  ): Promise<Reply | StreamedReply> {
    if (this.#endedWith !== undefined) return Promise.reject(this.#endedWith);
    const exchange = new Exchange(this.#peer, call, scope);
    const id = this.#exchanges.add(exchange);
    if (scope !== undefined) this.#scopes.add(id, scope);
    this.#link.send(kind, id, JSON.stringify(head), body);
    exchange.begin(id, timeoutMs);
    return exchange.reply;
  }

  readonly #watchOldCalls = (): void => {
    this.#watchTimer = undefined;
    const now = performance.now();
    for (const exchange of this.#exchanges.values()) exchange.watchIfOld(now);
  };

  #receive(frame: Frame): boolean {
    const { kind, id, head, body } = frame;
    if (KINDS_OF_A_CALL.has(kind)) {
      const exchange = this.#exchanges.get(id);
      if (exchange === undefined) return kind === Kind.chunk && this.#excuse(body);
      if (!exchange.receive(frame)) return false;
      this.#liveness?.onReply();
      return true;
    }
    if (KINDS_OF_A_SCOPE.has(kind)) return this.#scopes.receive(frame);
    if (kind === Kind.log) this.#observer.onLog(head, this.#observer.locate(lineOf(body)));
    else if (kind === Kind.pong) this.#liveness?.onPong();
    else if (kind === Kind.background) {
      this.#hasBackground = head === "busy";
      this.#retirement?.onBackground(this.#hasBackground);
    } else if (kind === Kind.retired && this.#retirement) this.stop(stoppedError("stopped"));
    else this.#link.end({ cause: "protocol", detail: "sent a message of an unknown kind" });
    return false;
  }

  #excuse(chunk: Uint8Array): boolean {
    const cost = chunk.length + CHUNK_OVERHEAD_BYTES;
    if (cost > this.#strayCredit) return false;
    this.#strayCredit -= cost;
    return true;
  }

  #crash(ending: Ending): void {
    const code = ending.cause === "memory" ? "OUT_OF_MEMORY" : "FUNCTION_CRASHED";
    const error = new HowdahError(code, `The function ${ending.detail}.`, { status: 500 });
    const hadLoaded = this.#liveness !== undefined;
    this.stop(error);
    if (hadLoaded) this.#observer.onCrash(ending, error);
  }
}
