import type { Caller } from "../../callers/mod.ts";
import type { GraphqlRequest } from "../compiler.ts";
import type { Run, Subscriber } from "../live/run.ts";

/** What a subscription needs of its socket. */
export interface Outlet {
  /** Resolves when the socket can take more. */
  sendResult(id: string, payload: string): Promise<void>;
}

/** A live query on a socket. It holds only the newest result, so a slow reader builds no queue. */
export class Subscription implements Subscriber {
  run: Run | undefined;

  #sending = false;
  #unsent: string | undefined;

  constructor(
    readonly request: GraphqlRequest,
    readonly caller: Caller,
    private readonly id: string,
    private readonly outlet: Outlet,
  ) {}

  async put(payload: string): Promise<void> {
    this.#unsent = payload;
    if (this.#sending) return;
    this.#sending = true;
    while (this.#unsent !== undefined) {
      const newest = this.#unsent;
      this.#unsent = undefined;
      await this.outlet.sendResult(this.id, newest);
    }
    this.#sending = false;
  }

  /** Drops what has not been sent. */
  end(): void {
    this.#unsent = undefined;
  }
}
