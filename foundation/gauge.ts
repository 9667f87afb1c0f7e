import { Gauge, type Registry } from "prom-client";

/** Gives a function that registers a gauge whose value is read at each scrape. */
export function gaugesIn(
  registry: Registry,
): (name: string, help: string, read: () => number) => Gauge {
  return (name, help, read) =>
    new Gauge({
      name,
      help,
      registers: [registry],
      collect(): void {
        this.set(read());
      },
    });
}
