/**
 * What the service and a Worker say to each other, over either transport. A frame is four
 * little-endian 32-bit numbers (kind, call id, head length, body length), a text head and a body.
 * Request bodies and results travel as the body, so the service never parses them. A long body
 * follows its head as `chunk` frames, within the credit that body_flow.ts keeps account of.
 */
export const Kind = {
  /** To the Worker. Head: `LoadHead`. Body: the code. Answered by `result` (a `Form`) or `failure`. */
  load: 1,
  /** To the Worker. Head: `CallHead`. Body: the request's. */
  call: 2,
  /** To the Worker: the call is over. Head: why, or nothing if it has timed out. */
  abort: 3,
  /** To the Worker, which answers with `pong`. */
  ping: 4,
  /** The shell is running and waits for `load`. */
  started: 5,
  /** Body: the handler's result as JSON. */
  result: 6,
  /** Head: `ResponseHead`. Body: the response's. */
  response: 7,
  /**
   * Head: a `FailureCode`, `RAISED <code>` for `ctx.error`, or `REFUSED <number>` for the error of a
   * request. Body: the message. It also cuts a `stream` short.
   */
  failure: 8,
  pong: 9,
  /** Head: the level. Body: the line. */
  log: 10,
  /** The function asked to exit. Head: its exit code. */
  exit: 11,
  /** To the Worker. Like `call`, but the request's body follows once credit is granted. */
  streamedCall: 12,
  /** Like `response`, but the body follows. It starts with a whole window of credit. */
  stream: 13,
  /** Either way. Body: the next part of the request's or the response's. */
  chunk: 14,
  /** Either way: the last chunk has been sent. */
  end: 15,
  /** Either way. Head: how many more bytes of chunks the other side may send. */
  credit: 16,
  /** To the Worker: the caller has gone, but the call may finish. */
  hangUp: 17,
  /** Head: `busy` or `idle`, for the work that was passed to `waitUntil`. */
  background: 18,
  /** To the Worker, which logs any work that it leaves undone, and answers with `retired`. */
  retire: 19,
  retired: 20,
  /** For the database, one at a time for each call. Head: its number, `Stage` and `Operation`. */
  request: 21,
  /** To the Worker. Head: the request's number. The bodies are in database/messages.ts. */
  answer: 22,
  /** Like `answer`, for a request that failed. */
  refusal: 23,
  /** The call has work for `waitUntil`, and keeps the database until `release`. */
  hold: 24,
  release: 25,
} as const;
export type Kind = typeof Kind[keyof typeof Kind];

export interface LoadHead {
  readonly id: string;
  readonly secrets: Readonly<Record<string, string>>;
  readonly basePath: string | null;
  readonly schedule: string | null;
}

/**
 * What the code takes: `data` and a context, `data` alone, or a `Request` whose body can stream.
 * A JSON call of the second needs no headers, which are costly to collect. "either" is the first in
 * code that may read `ctx.request`, where a body streams if it is too long for `data`.
 */
export const FORMS = ["handler", "dataOnly", "request", "either"] as const;
export type Form = typeof FORMS[number];

export interface CallHead {
  readonly requestId: string;
  readonly event?: string;
  readonly attempt?: number;
  readonly field?: string;
  /** The claims are JSON text. Like `database`, it is filled in when the call is sent. */
  caller?: { readonly role: string; readonly claims: string };
  database?: true;
  /** Absent for a hook or a schedule, whose body is JSON. */
  readonly http?: HttpHead;
}

export interface HttpHead {
  readonly method: string;
  readonly url: string;
  /** A line `name:value` for each. Filled in when the call is sent, if the form needs them. */
  headers: string;
  readonly isJson: boolean;
  /** The caller's address. */
  readonly client: string;
}

export interface ResponseHead {
  readonly status: number;
  readonly headers: [name: string, value: string][];
  /** Of the body, if it is known. */
  readonly length?: number;
}

export type FailureCode =
  | "INVALID_CODE"
  | "MALFORMED_JSON"
  | "BODY_TOO_LARGE"
  | "FUNCTION_ERROR"
  | "INVALID_RESULT"
  | "RESULT_TOO_LARGE";

/** What `ctx.error` takes as a code. */
export const ERROR_CODE = /^[\w.-]{1,64}$/;

export const MAX_BODY_BYTES = 6 * 1024 * 1024;
export const MAX_RESPONSE_HEAD_BYTES = 64 * 1024;
export const MAX_LINE_BYTES = 4096;
export const MAX_LINES_PER_SECOND = 1000;

export const NO_WEBSOCKETS =
  "Functions cannot serve WebSockets: stream the response instead, such as with server-sent events.";

export interface Frame {
  readonly kind: number;
  readonly id: number;
  readonly head: string;
  readonly body: Uint8Array<ArrayBuffer>;
}

const PREFIX_BYTES = 16;
const BATCH_BYTES = 16 * 1024;
/** A buffer that has grown up to this size for a stream is kept for the next chunk. */
const KEPT_BYTES = 128 * 1024;
const encoder = new TextEncoder();
const decoder = new TextDecoder();

/** Collects frames, so that many go out in one write. */
export class FrameWriter {
  #bytes = new Uint8Array(BATCH_BYTES);
  #size = 0;

  get isEmpty(): boolean {
    return this.#size === 0;
  }

  add(kind: Kind, id: number, head = "", body: string | Uint8Array = ""): void {
    // A UTF-16 unit takes up to three bytes, which is too much to reserve for long text.
    if (typeof body === "string" && body.length > BATCH_BYTES) body = encoder.encode(body);
    this.#reserve(
      PREFIX_BYTES + head.length * 3 + body.length * (typeof body === "string" ? 3 : 1),
    );
    const start = this.#size;
    const headBytes = this.#put(head, start + PREFIX_BYTES);
    const bodyBytes = this.#put(body, start + PREFIX_BYTES + headBytes);
    putNumber(this.#bytes, start, kind);
    putNumber(this.#bytes, start + 4, id);
    putNumber(this.#bytes, start + 8, headBytes);
    putNumber(this.#bytes, start + 12, bodyBytes);
    this.#size = start + PREFIX_BYTES + headBytes + bodyBytes;
  }

  /** Hands over all that was added since the last call. */
  take(): Uint8Array<ArrayBuffer> {
    const size = this.#size;
    const bytes = this.#bytes;
    this.#size = 0;
    if (bytes.length === BATCH_BYTES) return bytes.slice(0, size);
    this.#bytes = new Uint8Array(BATCH_BYTES);
    return bytes.subarray(0, size);
  }

  /** Like `take`, but without a copy: the bytes are valid only until the next `add`. */
  lend(): Uint8Array<ArrayBuffer> {
    if (this.#bytes.length > KEPT_BYTES) return this.take();
    const size = this.#size;
    this.#size = 0;
    return this.#bytes.subarray(0, size);
  }

  #put(content: string | Uint8Array, at: number): number {
    if (content.length === 0) return 0;
    if (typeof content === "string") {
      return encoder.encodeInto(content, this.#bytes.subarray(at)).written;
    }
    this.#bytes.set(content, at);
    return content.length;
  }

  #reserve(more: number): void {
    if (this.#size + more <= this.#bytes.length) return;
    const grown = new Uint8Array(Math.max(this.#size + more, this.#bytes.length * 2));
    grown.set(this.#bytes.subarray(0, this.#size));
    this.#bytes = grown;
  }
}

/** Finds the frames in a stream of bytes that may be cut anywhere. */
export class FrameReader {
  readonly #maxBytes: number;
  /** Room for the prefix that is incomplete, or for the whole frame once its size is known. */
  #partial: Uint8Array<ArrayBuffer> | undefined;
  #filled = 0;

  constructor(maxBytes: number) {
    this.#maxBytes = maxBytes;
  }

  /** The frames that `chunk` completes; they share its memory. Throws if one is too large. */
  push(chunk: Uint8Array<ArrayBuffer>): Frame[] {
    const frames: Frame[] = [];
    let at = 0;
    while (at < chunk.length) {
      if (this.#partial === undefined) {
        const left = chunk.length - at;
        const size = left < PREFIX_BYTES ? PREFIX_BYTES : this.#sizeAt(chunk, at);
        if (size <= left) {
          frames.push(frameAt(chunk, at, size));
          at += size;
          continue;
        }
        this.#partial = new Uint8Array(size);
        this.#filled = 0;
      }
      const partial = this.#partial;
      const piece = chunk.subarray(at, at + partial.length - this.#filled);
      partial.set(piece, this.#filled);
      this.#filled += piece.length;
      at += piece.length;
      if (this.#filled < partial.length) break;
      const size = this.#sizeAt(partial, 0);
      if (size === partial.length) {
        frames.push(frameAt(partial, 0, size));
        this.#partial = undefined;
      } else {
        this.#partial = new Uint8Array(size);
        this.#partial.set(partial);
      }
    }
    return frames;
  }

  #sizeAt(bytes: Uint8Array, at: number): number {
    const size = PREFIX_BYTES + getNumber(bytes, at + 8) + getNumber(bytes, at + 12);
    if (size > this.#maxBytes) throw new RangeError(`A frame of ${size} bytes is too large.`);
    return size;
  }
}

/** The text of a line or a message, cut to `MAX_LINE_BYTES` between two characters. */
export function lineOf(bytes: Uint8Array): string {
  if (bytes.length <= MAX_LINE_BYTES) return decoder.decode(bytes);
  let end = MAX_LINE_BYTES - 3;
  while (end > 0 && (bytes[end]! & 0xc0) === 0x80) end--;
  return `${decoder.decode(bytes.subarray(0, end))}…`;
}

function frameAt(bytes: Uint8Array<ArrayBuffer>, at: number, size: number): Frame {
  const headAt = at + PREFIX_BYTES;
  const bodyAt = headAt + getNumber(bytes, at + 8);
  return {
    kind: getNumber(bytes, at),
    id: getNumber(bytes, at + 4),
    head: bodyAt === headAt ? "" : decoder.decode(bytes.subarray(headAt, bodyAt)),
    body: bytes.subarray(bodyAt, at + size),
  };
}

function getNumber(bytes: Uint8Array, at: number): number {
  return (bytes[at]! | bytes[at + 1]! << 8 | bytes[at + 2]! << 16 | bytes[at + 3]! << 24) >>> 0;
}

function putNumber(bytes: Uint8Array, at: number, value: number): void {
  bytes[at] = value;
  bytes[at + 1] = value >>> 8;
  bytes[at + 2] = value >>> 16;
  bytes[at + 3] = value >>> 24;
}
