import type { Buffer } from "node:buffer";
import { EventEmitter } from "node:events";
import type { Socket } from "node:net";
import type { PeerCertificate, TLSSocket } from "node:tls";
import type { ParsedOptions } from "postgres";
import { Conversation, isCancelRequest, PING } from "./conversation.ts";
import { openSocket } from "./open_socket.ts";

/** A large statement is given this long to arrive, in bytes for each tick of the watch. */
const SLOWEST_UPLOAD = 100_000;

/** Whether to close a backend's connection rather than let the driver take in a message this long. */
export type RefusesMessage = (pid: number, bytes: number) => boolean;

/** The socket that the driver is given. It counts how long the server has said nothing. */
export class WatchedSocket extends EventEmitter {
  /** Tells the driver that TLS is settled. */
  readonly negotiated = true;
  /** Tells the driver to copy what it keeps of the bytes that it is given. */
  readonly shared = true;
  readonly conversation = new Conversation();
  readonly openedAt = performance.now();
  /** Ticks of the watch since the server was last heard, or since the wait for it began. */
  quiet = 0;
  /** Changes whenever the server is heard. */
  heard = 0;
  /** Whether the network connection is gone, and not just the driver's use of it. */
  closed = false;
  refuses: RefusesMessage | undefined;

  #socket!: Socket;
  /** Whether the driver has let go of it, in a transaction that the server has yet to end. */
  #abandoned = false;
  #paused = false;
  #ending = false;
  #failed = false;

  private constructor(readonly host: string, readonly port: number) {
    super();
  }

  static async open(options: ParsedOptions, host: string, port: number): Promise<WatchedSocket> {
    const watched = new WatchedSocket(host, port);
    watched.#socket = (await openSocket(options, host, port, (bytes) => watched.#receive(bytes)))
      .on("drain", () => watched.emit("drain"))
      .on("error", (error) => watched.#report(error))
      .on("close", () => {
        watched.closed = true;
        watched.emit("close");
      });
    return watched;
  }

  /** Whether the server owes an answer, or does not take what it is sent. */
  get waiting(): boolean {
    if (this.#ending) return true;
    return !this.#paused && (this.conversation.awaitsServer || this.#socket.writableNeedDrain);
  }

  /** Only while the conversation is idle. What the driver writes meanwhile is held back. */
  ping(): void {
    this.quiet = 0;
    this.conversation.pinging = true;
    this.#socket.write(PING);
    this.#socket.cork();
  }

  /** Closes the connection, and makes `error` the cause of what the driver reports. */
  cut(error: Error): void {
    this.#report(error);
    this.#socket.destroy();
  }

  write(bytes: Uint8Array): boolean {
    if (!this.waiting) this.quiet = 0;
    this.quiet -= bytes.length / SLOWEST_UPLOAD;
    this.conversation.sent(bytes);
    return this.#socket.write(bytes);
  }

  end(bytes: Uint8Array = new Uint8Array()): void {
    if (!this.waiting) this.quiet = 0;
    this.#ending = true;
    // The server closes after a cancel request. PgBouncer 1.18 drops the request, or crashes, if
    // the client has closed its side first.
    if (isCancelRequest(bytes)) this.#socket.write(bytes);
    else this.#socket.end(bytes);
  }

  destroy(): void {
    if (this.#abandoned) return;
    if (!this.conversation.inTransaction || this.#failed) return void this.#socket.destroy();
    // The transaction keeps its locks until the server learns of this, so the watch goes on.
    this.#abandoned = true;
    if (!this.#ending) this.end();
    this.#socket.resume().unref();
    queueMicrotask(() => this.emit("close"));
  }

  pause(): void {
    this.#paused = true;
    this.#socket.pause();
  }

  resume(): void {
    if (this.#paused) this.quiet = 0;
    this.#paused = false;
    this.#socket.resume();
  }

  ref(): void {
    this.#socket.ref();
  }

  unref(): void {
    this.#socket.unref();
  }

  setKeepAlive(enable: boolean, delay: number): void {
    this.#socket.setKeepAlive(enable, delay);
  }

  /** For SCRAM's channel binding. */
  getPeerCertificate(): PeerCertificate | undefined {
    return (this.#socket as Partial<TLSSocket>).getPeerCertificate?.();
  }

  #receive(bytes: Buffer): void {
    if (this.#abandoned) return void this.#socket.destroy();
    this.quiet = 0;
    this.heard++;
    const { conversation } = this;
    const pinged = conversation.pinging;
    const forDriver = conversation.received(bytes);
    if (this.refuses?.(conversation.pid, conversation.arriving)) {
      return this.cut(new Error("the server's message is too large"));
    }
    if (pinged && !conversation.pinging) this.#socket.uncork();
    if (forDriver.length > 0) this.emit("data", forDriver);
  }

  #report(error: Error): void {
    this.#failed = true;
    if (this.listenerCount("error") > 0) this.emit("error", error);
  }
}
