import { BodyReceiver, type BodySender } from "./body_flow.ts";
import type { CallDatabase } from "./database/call_database.ts";
import type { CallHead } from "./protocol.ts";
import { type Mount, requestOf } from "./web_request.ts";

/** A call in progress. Its request and signals are made on first use: most handlers need none. */
export class RunningCall {
  readonly head: CallHead;
  readonly body: Uint8Array<ArrayBuffer> | BodyReceiver;
  /** Set while the response is being streamed. */
  sender: BodySender | undefined;
  /** Set while the response's body is being read. */
  cancelBody: ((reason: unknown) => void) | undefined;
  /** Set if the function has `database`. */
  database: CallDatabase | undefined;
  readonly #mount: Mount;
  #request: Request | undefined;
  #timeout: AbortController | undefined;
  #interest: AbortController | undefined;
  #completion: PromiseWithResolvers<void> | undefined;
  #isOver = false;

  constructor(head: CallHead, body: Uint8Array<ArrayBuffer> | BodyReceiver, mount: Mount) {
    this.head = head;
    this.body = body;
    this.#mount = mount;
  }

  get request(): Request {
    return this.#request ??= requestOf(
      this.head,
      this.#mount,
      this.body instanceof BodyReceiver ? this.body.stream : this.body,
      this,
    );
  }

  /** Aborts when the caller hangs up, or the service gives up on the call. */
  get requestSignal(): AbortSignal {
    return (this.#interest ??= new AbortController()).signal;
  }

  /** Aborts when the call runs out of time. */
  get signal(): AbortSignal {
    return (this.#timeout ??= new AbortController()).signal;
  }

  get completed(): Promise<void> {
    if (this.#isOver) return Promise.resolve();
    return (this.#completion ??= Promise.withResolvers()).promise;
  }

  /** The service wants no more of it. */
  get isOver(): boolean {
    return this.#isOver;
  }

  hangUp(): void {
    this.#abortRequest(new DOMException("The caller has hung up", "AbortError"));
  }

  /** The service has given up on the call, for lack of time or for `cause`. */
  abort(cause: string): void {
    const reason = cause === ""
      ? new DOMException("Execution timeout", "TimeoutError")
      : new DOMException(cause, "AbortError");
    this.end(reason);
    if (cause === "") (this.#timeout ??= new AbortController()).abort(reason);
    this.#abortRequest(reason);
    this.sender?.stop();
    this.cancelBody?.(reason);
  }

  end(reason?: unknown): void {
    this.#isOver = true;
    this.database?.endResponse();
    this.#completion?.resolve();
    if (this.body instanceof BodyReceiver) {
      this.body.end(
        reason ?? new TypeError("The rest of the request's body went with the response"),
      );
    }
  }

  #abortRequest(reason: unknown): void {
    (this.#interest ??= new AbortController()).abort(reason);
  }
}
