import type { CallableFunction, Runtime } from "../runtime/mod.ts";

/** The deployed functions, by id. */
export class Functions {
  #known = new Map<string, CallableFunction>();

  constructor(private readonly runtime: Pick<Runtime, "freshFunctions">) {}

  get size(): number {
    return this.#known.size;
  }

  set(all: readonly CallableFunction[]): void {
    this.#known = new Map(all.map((one) => [one.id, one]));
  }

  peek(id: string): CallableFunction | undefined {
    return this.#known.get(id);
  }

  /** Asks the store before it says that there is none, and throws if it cannot. */
  async find(id: string): Promise<CallableFunction | undefined> {
    return this.peek(id) ?? (await this.runtime.freshFunctions()).find((one) => one.id === id);
  }
}
