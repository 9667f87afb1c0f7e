import { Buffer } from "node:buffer";
import type { Bytes } from "../program.ts";

/** Reads a stream of chunks by count of bytes. */
export class ByteReader implements AsyncDisposable {
  readonly #source: AsyncGenerator<Uint8Array>;
  #held: Uint8Array = new Uint8Array();

  constructor(source: Bytes) {
    this.#source = (async function* (): AsyncGenerator<Uint8Array> {
      yield* source;
    })();
  }

  /** The next `count` bytes without consuming them; fewer only at the end. */
  async peek(count: number): Promise<Buffer> {
    while (this.#held.length < count) {
      const { done, value } = await this.#source.next();
      if (done) break;
      this.#held = this.#held.length === 0 ? value : Buffer.concat([this.#held, value]);
    }
    const { buffer, byteOffset, length } = this.#held;
    return Buffer.from(buffer, byteOffset, Math.min(count, length));
  }

  /** Exactly `count` bytes. */
  async read(count: number): Promise<Buffer> {
    const bytes = await this.peek(count);
    if (bytes.length < count) throw new Error("it ends too early");
    this.#held = this.#held.subarray(count);
    return bytes;
  }

  /** All that is not consumed yet. */
  async *rest(): AsyncGenerator<Uint8Array> {
    if (this.#held.length > 0) yield this.#held;
    yield* this.#source;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.#source.return(undefined);
  }
}
