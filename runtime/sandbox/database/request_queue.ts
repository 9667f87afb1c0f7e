import { type Frame, Kind } from "../protocol.ts";
import { CALL_ENDED, type Stage } from "./messages.ts";
import { DatabaseError, type Request } from "./request.ts";

export type Send = (kind: Kind, head?: string, body?: string | Uint8Array) => void;

/**
 * A request waits this many turns of the microtask queue before it is sent. A handler that starts a
 * stream or `waitUntil` and then returns has done so by then, so their statements are not its own.
 */
const SETTLING_TURNS = 48;
const decoder = new TextDecoder();

/** One call's requests to the service, which takes them one at a time. */
export class RequestQueue {
  /** `undefined` once the call is over. */
  stage: Stage | undefined = "handler";
  /** Holds back what has not been sent, until the stage is settled. */
  isPaused = false;
  /** Whether this stage has sent anything. */
  isUsed = false;
  #waiting: Request[] = [];
  #sent = 0;
  /** While a stage ends: those that are for the next one. */
  #later: Request[] | undefined;
  #inFlight: Request | undefined;
  #isPumping = false;
  #lastNumber = 0;
  #failed: Request[] = [];
  #idle: PromiseWithResolvers<void> | undefined;
  /** Those that were made since the last turn of the microtask queue. */
  #fresh: Request[] = [];

  constructor(private readonly send: Send) {}

  add(request: Request): void {
    if (this.stage === undefined) return refuse(request);
    (this.#later ?? this.#waiting).push(request);
    if (this.#fresh.push(request) === 1) Promise.resolve().then(() => this.#fresh = []);
    this.#pump();
  }

  fail(request: Request, error: unknown): void {
    request.reject(error);
    this.#failed = [...this.#failed.filter(isUnheeded).slice(0, 8), request];
  }

  onWaitUntil(): void {
    for (const request of this.#fresh.splice(0)) request.isForBackground = true;
  }

  receive({ kind, head, body }: Frame): void {
    const request = this.#inFlight;
    if (request?.number !== Number(head)) return;
    this.#inFlight = undefined;
    try {
      const answer = JSON.parse(decoder.decode(body));
      if (kind === Kind.refusal) throw new DatabaseError(answer, request);
      request.resolve(request.read(answer as never));
    } catch (error) {
      this.fail(request, error);
    }
    if (this.#idle !== undefined || this.#sent < this.#waiting.length) this.#pump();
  }

  /**
   * Runs the stage's own requests, awaited or not, and throws if one has failed unseen. With
   * `isLater`, those that it picks and all new ones wait for `advance`.
   */
  async drain(isLater?: (request: Request) => boolean): Promise<void> {
    if (isLater !== undefined) this.#setAside(isLater);
    this.isPaused = false;
    if (this.#inFlight !== undefined || this.#sent < this.#waiting.length) {
      this.#pump();
      await (this.#idle ??= Promise.withResolvers()).promise;
    }
    const unseen = this.#failed.find(isUnheeded);
    if (unseen !== undefined) throw unseen.error;
  }

  /** Refuses what is left of this stage, but for what `isLater` picks, and begins the next. */
  advance(stage: Stage | undefined, isLater: (request: Request) => boolean): void {
    this.#setAside(isLater);
    const left = this.#inFlight ? [this.#inFlight, ...this.#waiting] : this.#waiting;
    left.forEach(refuse);
    this.#waiting = this.#later!;
    this.#later = this.#inFlight = undefined;
    this.#failed = [];
    this.stage = stage;
    this.isPaused = this.isUsed = false;
    if (stage === undefined) this.#waiting.splice(0).forEach(refuse);
    this.#onIdle();
    if (this.#waiting.length > 0) this.#pump();
  }

  #setAside(isLater: (request: Request) => boolean): void {
    const unsent = this.#waiting.slice(this.#sent);
    this.#later = [...unsent.filter(isLater), ...this.#later ?? []];
    this.#waiting = unsent.filter((request) => !isLater(request));
    this.#sent = 0;
  }

  async #pump(): Promise<void> {
    if (this.#isPumping || this.#inFlight !== undefined) return;
    this.#isPumping = true;
    for (let turn = 0; turn < SETTLING_TURNS; turn++) await undefined;
    this.#isPumping = false;
    if (this.isPaused) return;
    const request = this.#waiting[this.#sent];
    if (request === undefined) return this.#onIdle();
    // Taking each from the front of a long list would copy the list.
    if (++this.#sent * 2 >= this.#waiting.length) {
      this.#waiting = this.#waiting.slice(this.#sent);
      this.#sent = 0;
    }
    const unseen = request.operation === "commit" ? this.#failed.find(isUnheeded) : undefined;
    if (unseen !== undefined) {
      request.reject(unseen.error);
      return this.#pump();
    }
    this.#inFlight = request;
    this.isUsed = true;
    request.number = ++this.#lastNumber;
    this.send(Kind.request, `${request.number} ${this.stage} ${request.operation}`, request.body);
    request.body = "";
  }

  #onIdle(): void {
    this.#idle?.resolve();
    this.#idle = undefined;
  }
}

function isUnheeded({ answer }: Request): boolean {
  return !answer.isHeeded;
}

function refuse(request: Request): void {
  request.reject(new DatabaseError(CALL_ENDED, request));
}
