import type { Candidate } from "./zstd_levels.ts";
import { type Chunk, createPacker } from "./zstd_packer.ts";

/** Inline, so that it needs no file beside a bundle and no permission to read one. */
function sourceFor(candidates: readonly Candidate[]): string {
  const packer = String(createPacker);
  // In the npm package's bundle, functions pass through a helper that only sets their names.
  const helpers = [...new Set(packer.match(/\b__name\d*\b/g))];
  return `
    import * as zlib from "node:zlib";
    ${helpers.map((name) => `const ${name} = (target) => target;`).join("")}
    const pack = (${packer})(zlib, ${JSON.stringify(candidates)});
    self.onmessage = ({ data }) => {
      const frame = pack(data);
      self.postMessage(frame, [frame.buffer]);
    };`;
}

/** Compresses on a thread of its own. Deno runs even zlib's asynchronous calls on the event loop. */
export class ZstdThread implements Disposable {
  readonly #worker: Worker;
  readonly #waiting: PromiseWithResolvers<Chunk>[] = [];
  #fault: Error | undefined;

  constructor(candidates: readonly Candidate[]) {
    const url = `data:text/javascript,${encodeURIComponent(sourceFor(candidates))}`;
    this.#worker = new Worker(url, { type: "module" });
    this.#worker.onmessage = ({ data }) => this.#waiting.shift()?.resolve(data);
    this.#worker.onerror = (event) => {
      // Otherwise the error would end the whole process.
      event.preventDefault();
      this.#fault = new Error(`zstd failed: ${event.message}`);
      for (const { reject } of this.#waiting.splice(0)) reject(this.#fault);
    };
  }

  /** The frame takes the place of `content`, whose buffer must have room for it to grow. */
  pack(content: Chunk): Promise<Chunk> {
    const answer = Promise.withResolvers<Chunk>();
    // The caller may be busy with an earlier frame when this one fails.
    answer.promise.catch(() => {});
    if (this.#fault) answer.reject(this.#fault);
    else {
      this.#waiting.push(answer);
      this.#worker.postMessage(content, [content.buffer]);
    }
    return answer.promise;
  }

  [Symbol.dispose](): void {
    this.#worker.terminate();
  }
}
