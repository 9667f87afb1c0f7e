import type { Background } from "../background.ts";
import { Kind, MAX_BODY_BYTES } from "../protocol.ts";
import type { Operation } from "./messages.ts";
import { Request } from "./request.ts";
import { RequestQueue, type Send } from "./request_queue.ts";

const forBackground = (request: Request): boolean => request.isForBackground;
const all = (): boolean => true;

/** Follows one call through its stages: the handler, its stream, and the work for `waitUntil`. */
export class CallDatabase {
  readonly queue: RequestQueue;
  #tasks = 0;
  #hasFailedTask = false;
  #isHeld = false;
  #onTasksDone: (() => void) | undefined;

  constructor(
    private readonly send: Send,
    private readonly background: Background,
    private readonly onOver: () => void,
  ) {
    this.queue = new RequestQueue(send);
  }

  /** What `encode` throws becomes the answer. `read` makes the value of the service's. */
  ask(
    operation: Operation,
    encode: () => unknown,
    read: (answer: never) => unknown = (answer) => answer,
  ): Promise<unknown> {
    const request = new Request(operation, read);
    try {
      request.body = bounded(JSON.stringify(encode()));
      this.queue.add(request);
    } catch (error) {
      this.queue.fail(request, error);
    }
    return request.answer;
  }

  /** Keeps the database for the call until `work` has settled. */
  holdFor(work: Promise<unknown>): void {
    if (this.queue.stage === undefined) return;
    if (!this.#isHeld) this.send(Kind.hold);
    this.#isHeld = true;
    this.#tasks++;
    this.queue.onWaitUntil();
    work.catch(() => this.#hasFailedTask = true).then(() => {
      if (--this.#tasks === 0) this.#onTasksDone?.();
    });
  }

  /** Call before a success is reported: the stage's statements have all run when it resolves. */
  drain(streams = false): Promise<void> {
    return this.queue.drain(streams ? all : this.#tasks > 0 ? forBackground : undefined);
  }

  /** Call once the head of a stream has been sent. */
  beginStream(): void {
    this.queue.advance("stream", all);
  }

  /** Call once the service has been told that the response is over, or has said so. */
  endResponse(): void {
    const { queue } = this;
    if (queue.stage === undefined || queue.stage === "background") return;
    if (this.#tasks === 0) return this.#end();
    this.#hasFailedTask = false;
    queue.advance("background", forBackground);
    this.background.add(this.#finishBackground());
  }

  async #finishBackground(): Promise<void> {
    try {
      while (this.#tasks > 0) {
        await new Promise<void>((resolve) => this.#onTasksDone = resolve);
        await this.queue.drain();
      }
      if (!this.#hasFailedTask && this.queue.isUsed) await this.ask("commit", () => null);
    } finally {
      this.#end();
    }
  }

  #end(): void {
    this.queue.advance(undefined, all);
    if (this.#isHeld) this.send(Kind.release);
    this.onOver();
  }
}

function bounded(json: string): string | Uint8Array {
  if (json.length * 3 <= MAX_BODY_BYTES) return json;
  const bytes = json.length > MAX_BODY_BYTES ? undefined : new TextEncoder().encode(json);
  if (bytes !== undefined && bytes.length <= MAX_BODY_BYTES) return bytes;
  const message =
    `The request and its values are larger than the limit of ${MAX_BODY_BYTES} bytes.`;
  throw Object.assign(new RangeError(message), { code: "STATEMENT_TOO_LARGE" });
}
