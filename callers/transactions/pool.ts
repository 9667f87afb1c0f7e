import { Counter, type Registry } from "prom-client";
import { gaugesIn } from "../../foundation/gauge.ts";
import { Connections, type ConnectionsOptions } from "./connections.ts";
import { Slots } from "./slots.ts";
import { Transaction, type TransactionOptions } from "./transaction.ts";

/** Those who wait for a share hold nothing, so only their own timeout need end the wait. */
const SHARE_STALL_MS = 3_600_000;

/** The functions' pool. It opens no connection until a transaction has a statement to run. */
export class TransactionPool {
  readonly #connections: Connections;

  constructor(options: ConnectionsOptions) {
    this.#connections = new Connections(options);
  }

  /** Costs nothing until it is used, and must be closed. */
  transaction(options: TransactionOptions = {}): Transaction {
    return new Transaction(this.#connections, options);
  }

  /** Transactions that have the same share leave one connection to all others. */
  share(): Slots {
    return new Slots(Math.max(1, this.#connections.slots.size - 1), SHARE_STALL_MS);
  }

  registerMetrics(metrics: Registry): void {
    const connections = this.#connections;
    const { slots } = connections;
    const gauge = gaugesIn(metrics);
    gauge("howdah_function_pool_size", "FUNCTION_POOL_SIZE.", () => slots.size);
    gauge("howdah_function_pool_connections", "Open connections.", () => connections.open);
    gauge("howdah_function_pool_in_use", "Connections that are taken.", () => slots.taken);
    gauge("howdah_function_pool_waiting", "Transactions in the queue.", () => slots.waiting);
    new Counter({
      name: "howdah_function_pool_refusals_total",
      help: "Transactions that got no connection, because none became free.",
      registers: [metrics],
      collect(): void {
        this.reset();
        this.inc(slots.refusals);
      },
    });
  }

  close(): Promise<void> {
    return this.#connections.close();
  }
}
