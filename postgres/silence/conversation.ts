import { Buffer } from "node:buffer";

const code = (letter: string): number => letter.charCodeAt(0);
const [SYNC, QUERY, COPY_DATA] = [code("S"), code("Q"), code("d")];
const [READY, BACKEND_KEY, IDLE] = [code("Z"), code("K"), code("I")];
const [COPY_IN, PORTAL_SUSPENDED] = [code("G"), code("s")];
/** A message starts with its type and its length, which counts itself but not the type. */
const HEADER_BYTES = 5;

/** The server answers a Sync with ReadyForQuery, and leaves an open transaction as it is. */
export const PING: Uint8Array = new Uint8Array([SYNC, 0, 0, 0, 4]);

/** It has no type, and follows its length with this number. */
const CANCEL_REQUEST = 80877102;

export function isCancelRequest(bytes: Uint8Array): boolean {
  return bytes.length >= 16 && lengthAt(bytes, 3) === CANCEL_REQUEST;
}

/** Follows both directions of PostgreSQL's protocol, just far enough to know whose turn it is. */
export class Conversation {
  /** The process id that the server announced. */
  pid = 0;
  loggedIn = false;
  inTransaction = false;
  /** Set by whoever sends `PING`, and cleared by its answer, which the driver must not see. */
  pinging = false;

  /** The ReadyForQuery messages that are still to come for the driver. */
  #owed = 0;
  #unsynced = false;
  /** The server waits for the rows of a COPY, or to be asked for more of a cursor's. */
  #clientsTurn = false;
  /** The header and first four bytes of the message that is arriving. */
  readonly #head = Buffer.alloc(HEADER_BYTES + 4);
  #seen = 0;

  get idle(): boolean {
    return this.#owed === 0 && !this.#unsynced && !this.pinging;
  }

  get awaitsServer(): boolean {
    return !this.idle && !this.#clientsTurn;
  }

  /** The size of the message of which a part has come, or 0. */
  get arriving(): number {
    return this.#seen < HEADER_BYTES ? 0 : 1 + lengthAt(this.#head, 0);
  }

  /** Takes whole messages, which is how the driver writes. */
  sent(bytes: Uint8Array): void {
    if (!this.loggedIn) return;
    for (let at = 0; at < bytes.length; at += 1 + lengthAt(bytes, at)) {
      const type = bytes[at];
      if (type !== COPY_DATA) this.#clientsTurn = false;
      this.#unsynced = type !== SYNC && type !== QUERY && !isCopyMessage(type);
      if (type === SYNC || type === QUERY) this.#owed++;
    }
  }

  /** Takes bytes as they arrive, and returns those that are meant for the driver. */
  received(bytes: Buffer): Buffer {
    const head = this.#head;
    let [dropFrom, dropTo] = [0, 0];
    for (let at = 0; at < bytes.length;) {
      const start = at;
      while (this.#seen < HEADER_BYTES && at < bytes.length) head[this.#seen++] = bytes[at++]!;
      const size = this.#seen < HEADER_BYTES ? Infinity : 1 + lengthAt(head, 0);
      const end = Math.min(bytes.length, at + Math.max(0, size - this.#seen));
      while (this.#seen < head.length && at < end) head[this.#seen++] = bytes[at++]!;
      this.#seen += end - at;
      at = end;
      if (this.pinging && head[0] === READY) [dropFrom, dropTo] = [start, end];
      if (this.#seen >= size) this.#finishMessage();
    }
    if (dropTo === 0) return bytes;
    return Buffer.concat([bytes.subarray(0, dropFrom), bytes.subarray(dropTo)]);
  }

  #finishMessage(): void {
    const type = this.#head[0];
    this.#seen = 0;
    if (type === READY) {
      if (this.pinging) this.pinging = false;
      else if (this.loggedIn) this.#owed--;
      this.loggedIn = true;
      this.#clientsTurn = false;
      this.inTransaction = this.#head[HEADER_BYTES] !== IDLE;
    } else if (type === BACKEND_KEY) this.pid = this.#head.readInt32BE(HEADER_BYTES);
    else if (type === COPY_IN || type === PORTAL_SUSPENDED) this.#clientsTurn = true;
  }
}

/** CopyData, CopyDone and CopyFail belong to a statement that has been counted already. */
function isCopyMessage(type: number | undefined): boolean {
  return type === COPY_DATA || type === code("c") || type === code("f");
}

function lengthAt(bytes: Uint8Array, at: number): number {
  return (bytes[at + 1]! << 24 | bytes[at + 2]! << 16 | bytes[at + 3]! << 8 | bytes[at + 4]!) >>> 0;
}
