/** A short text needs no more than the first chunk. Each is twice as long, up to the longest. */
const [FIRST_CHUNK, LONGEST_CHUNK] = [1024, 256 * 1024];

const [QUOTE, BACKSLASH, SPACE, TILDE] = [0x22, 0x5c, 0x20, 0x7e];

/** ASCII text that is written often, and so is copied four bytes at a time. */
export interface Literal {
  readonly length: number;
  readonly words: readonly number[];
}

export function literal(text: string): Literal {
  const words = Array.from({ length: Math.ceil(text.length / 4) }, () => 0);
  for (let at = 0; at < text.length; at++) words[at >> 2]! |= text.charCodeAt(at) << 8 * (at & 3);
  return { length: text.length, words };
}

/** Gathers JSON text as UTF-8, in chunks of whole characters. */
export class JsonBytes {
  readonly #encoder = new TextEncoder();
  readonly #chunks: Uint8Array[] = [];
  #chunk = new Uint8Array(FIRST_CHUNK);
  #view = new DataView(this.#chunk.buffer);
  #at = 0;
  #before = 0;

  get length(): number {
    return this.#before + this.#at;
  }

  literal({ length, words }: Literal): void {
    this.#reserve(length + 3);
    const [view, at] = [this.#view, this.#at];
    for (let word = 0; word < words.length; word++) {
      view.setInt32(at + 4 * word, words[word]!, true);
    }
    this.#at = at + length;
  }

  string(text: string): void {
    const { length } = text;
    this.#reserve(length + 2);
    const chunk = this.#chunk;
    let at = this.#at;
    chunk[at++] = QUOTE;
    for (let index = 0; index < length; index++) {
      const code = text.charCodeAt(index);
      if (code < SPACE || code > TILDE || code === QUOTE || code === BACKSLASH) {
        return this.#bytes(this.#encoder.encode(JSON.stringify(text)));
      }
      chunk[at++] = code;
    }
    chunk[at++] = QUOTE;
    this.#at = at;
  }

  finish(): Uint8Array[] {
    return [...this.#chunks, this.#chunk.subarray(0, this.#at)];
  }

  #bytes(bytes: Uint8Array): void {
    this.#reserve(bytes.length);
    this.#chunk.set(bytes, this.#at);
    this.#at += bytes.length;
  }

  #reserve(length: number): void {
    if (this.#at + length > this.#chunk.length) this.#beginChunk(length);
  }

  #beginChunk(least: number): void {
    const full = this.#chunk;
    this.#chunks.push(full.subarray(0, this.#at));
    this.#before += this.#at;
    this.#at = 0;
    this.#chunk = new Uint8Array(Math.max(Math.min(2 * full.length, LONGEST_CHUNK), least));
    this.#view = new DataView(this.#chunk.buffer);
  }
}
