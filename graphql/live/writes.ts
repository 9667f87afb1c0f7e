/** Past this many names, writes count as having changed anything. */
const MAX_NAMES = 20;
const MAX_WRITERS = 200;

/** What some writes through the API have written to, and who made them. */
export class Writes {
  /** Of tables and functions. `undefined` if anything may have changed. */
  names: Set<string> | undefined = new Set();
  /** The claims of some of the callers. */
  readonly writers = new Set<string>();

  add(names: Iterable<string> | undefined, writers: Iterable<string> = []): this {
    for (const name of names ?? []) this.names?.add(name);
    if (names === undefined || (this.names?.size ?? 0) > MAX_NAMES) this.names = undefined;
    for (const writer of writers) if (this.writers.size < MAX_WRITERS) this.writers.add(writer);
    return this;
  }

  merge({ names, writers }: Writes): void {
    this.add(names, writers);
  }
}
