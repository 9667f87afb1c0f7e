// Inline, so that it needs no file beside a bundle and no permission to read one.
const SOURCE = `
  import { zstdCompressSync } from "node:zlib";
  self.onmessage = ({ data: { content, options } }) => {
    const frame = zstdCompressSync(content, options);
    const result = new Uint8Array(content.buffer, 0, frame.length);
    result.set(frame);
    // Freed now, since the collector would let tens of megabytes pile up.
    frame.buffer.transfer(0);
    self.postMessage(result, [result.buffer]);
  };`;

export interface FrameOptions {
  readonly params: Readonly<Record<number, number>>;
  /** Above `Buffer.poolSize`, so that a frame has memory of its own to free. */
  readonly chunkSize: number;
}

type Chunk = Uint8Array<ArrayBuffer>;

/** Compresses on a thread of its own. Deno runs even zlib's asynchronous calls on the event loop. */
export class ZstdThread implements Disposable {
  readonly #worker = new Worker(`data:text/javascript,${encodeURIComponent(SOURCE)}`, {
    type: "module",
  });
  readonly #waiting: PromiseWithResolvers<Chunk>[] = [];
  #fault: Error | undefined;

  constructor() {
    this.#worker.onmessage = ({ data }) => this.#waiting.shift()?.resolve(data);
    this.#worker.onerror = (event) => {
      // Otherwise the error would end the whole process.
      event.preventDefault();
      this.#fault = new Error(`zstd failed: ${event.message}`);
      for (const { reject } of this.#waiting.splice(0)) reject(this.#fault);
    };
  }

  /** The frame takes the place of `content`, whose buffer must have room for it to grow. */
  pack(content: Chunk, options: FrameOptions): Promise<Chunk> {
    const answer = Promise.withResolvers<Chunk>();
    // The caller may be busy with an earlier frame when this one fails.
    answer.promise.catch(() => {});
    if (this.#fault) answer.reject(this.#fault);
    else {
      this.#waiting.push(answer);
      this.#worker.postMessage({ content, options }, [content.buffer]);
    }
    return answer.promise;
  }

  [Symbol.dispose](): void {
    this.#worker.terminate();
  }
}
