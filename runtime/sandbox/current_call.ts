import type { RunningCall } from "./running_call.ts";

/** What `AsyncLocalStorage` is built on, without the cost of loading Node's modules. */
interface Core {
  AsyncVariable: new () => { enter(value: RunningCall): unknown; get(): RunningCall | undefined };
  setAsyncContext(context: unknown): void;
}

/** Tells `EdgeRuntime.waitUntil`, which has no `ctx`, whose work it is given. */
export class CurrentCall {
  // Taken before `lockDown` hides it.
  readonly #core = (Reflect.get(Deno, Reflect.get(Deno, "internal")) as { core: Core }).core;
  readonly #variable = new this.#core.AsyncVariable();

  get(): RunningCall | undefined {
    return this.#variable.get();
  }

  /** `call` is current in `work`, and in all that it goes on to await. */
  during<T>(call: RunningCall, work: () => T): T {
    const before = this.#variable.enter(call);
    try {
      return work();
    } finally {
      this.#core.setAsyncContext(before);
    }
  }
}
