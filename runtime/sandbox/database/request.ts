import type { Operation, Refusal } from "./messages.ts";

/** What the service refused a request with. For a statement, `code` is the SQLSTATE. */
export class DatabaseError extends Error {
  override readonly name = "DatabaseError";
  readonly #request: Request;

  constructor({ message, ...fields }: Refusal, request: Request) {
    super(message);
    this.#request = request;
    Object.assign(this, fields);
    this.stack = `${this.name}: ${message}${request.origin.stack?.replace(/^.*/, "") ?? ""}`;
  }

  static requestOf(thrown: unknown): Request | undefined {
    return #request in Object(thrown) ? (thrown as DatabaseError).#request : undefined;
  }
}

/** Knows whether anything waits for it, so that a failure that nobody sees can fail the call. */
class Answer extends Promise<unknown> {
  isHeeded = false;

  static override get [Symbol.species](): PromiseConstructor {
    return Promise;
  }

  override then<A, B>(
    onValue?: ((value: unknown) => A | PromiseLike<A>) | null,
    onError?: ((error: unknown) => B | PromiseLike<B>) | null,
  ): Promise<A | B> {
    this.isHeeded = true;
    return super.then(onValue, onError);
  }
}

/** One use of `ctx.sql` or its kin. */
export class Request {
  readonly answer: Answer;
  /** Has the author's line in its stack. */
  readonly origin = new Error();
  /** Given when it is sent. */
  number = 0;
  body: string | Uint8Array = "";
  /** It was made in the same breath as a call of `waitUntil`, so probably for that. */
  isForBackground = false;
  error: unknown;
  resolve!: (value: unknown) => void;
  #reject!: (error: unknown) => void;

  constructor(readonly operation: Operation, readonly read: (answer: never) => unknown) {
    this.answer = new Answer((resolve, reject) => {
      this.resolve = resolve;
      this.#reject = reject;
    });
  }

  reject(error: unknown): void {
    this.#reject(this.error = error);
  }
}
