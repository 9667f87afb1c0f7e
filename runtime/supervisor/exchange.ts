import { HowdahError } from "../../foundation/error.ts";
import type { CallScope } from "../database/call_scope.ts";
import { BodyReceiver, WINDOW_BYTES } from "../sandbox/body_flow.ts";
import { type Frame, Kind, type ResponseHead } from "../sandbox/protocol.ts";
import type { Call } from "./call.ts";
import { invalidResult, stoppedError, timeoutError } from "./errors.ts";
import type { Link } from "./link.ts";
import { failureOf, type Reply, replyOf, type StreamedReply } from "./reply.ts";
import { Upload } from "./upload.ts";

/** A timer and the watch for a hang-up cost more than a quick call, so they begin at this age. */
const WATCH_AFTER_MS = 20;
/** How often the age of new calls is looked at. */
export const WATCH_TICK_MS = 10;

export interface CallLimits {
  readonly timeoutMs: number;
  readonly maxStreamMs: number;
  readonly maxBodyMb: number;
}

/** What an exchange needs of the Worker that it is with. */
export interface Peer {
  readonly link: Link;
  readonly limits: CallLimits;
  locate(text: string): string;
  onTimeout(): void;
  /** Asks for `watchIfOld` to be called within `WATCH_TICK_MS`. */
  watchSoon(): void;
  /** `credit` is what the Worker may still send before it learns of this. */
  onClose(id: number, credit: number): void;
}

/** The response's body, while it streams. */
interface Download {
  readonly receiver: BodyReceiver;
  readonly onEnd: (error: HowdahError | undefined) => void;
  /** How much of the length that the head promised has yet to come. */
  left: number | undefined;
}

/** One call, from its first frame to its last: its time limits, its streams and its caller. */
export class Exchange {
  readonly reply: Promise<Reply | StreamedReply>;
  readonly #peer: Peer;
  readonly #call: Call | undefined;
  readonly #scope: CallScope | undefined;
  #resolve!: (reply: Reply | Promise<Reply | StreamedReply> | StreamedReply) => void;
  #reject!: (error: HowdahError) => void;
  #id = 0;
  /** When it began, for as long as it has no timer. */
  #unwatchedSince: number | undefined;
  #timer: ReturnType<typeof setTimeout> | undefined;
  #signal: AbortSignal | undefined;
  #upload: Upload | undefined;
  #download: Download | undefined;
  #isClosed = false;

  /** Without a call, it stands for the loading of the code. */
  constructor(peer: Peer, call?: Call, scope?: CallScope) {
    this.#peer = peer;
    this.#call = call;
    this.#scope = scope;
    this.reply = new Promise((resolve, reject) => {
      this.#resolve = resolve;
      this.#reject = reject;
    });
  }

  get isStreaming(): boolean {
    return this.#download !== undefined;
  }

  /** Its first frame has been sent under `id`. */
  begin(id: number, timeoutMs: number): void {
    this.#id = id;
    if (this.#call !== undefined && timeoutMs > WATCH_AFTER_MS + WATCH_TICK_MS) {
      this.#unwatchedSince = performance.now();
      this.#peer.watchSoon();
    } else this.#timer = setTimeout(Exchange.#timeOut, timeoutMs, this);
    const signal = this.#call?.signal;
    if (signal?.aborted) return this.handleEvent();
    if (signal !== undefined) (this.#signal = signal).addEventListener("abort", this);
    const body = this.#call?.body;
    if (body === undefined || body instanceof Uint8Array) return;
    this.#upload = new Upload(body, this.#peer.limits.maxBodyMb);
    this.#upload.run(this.#peer.link, id).catch((error) => this.abort(error));
  }

  /** Once the call is old enough, starts its timer and the watch for a hang-up. */
  watchIfOld(now: number): void {
    if (this.#unwatchedSince === undefined || this.#isClosed) return;
    const ageMs = now - this.#unwatchedSince;
    if (ageMs < WATCH_AFTER_MS) return this.#peer.watchSoon();
    this.#unwatchedSince = undefined;
    const leftMs = Math.max(1, Math.ceil(this.#peer.limits.timeoutMs - ageMs));
    this.#timer = setTimeout(Exchange.#timeOut, leftMs, this);
    const signal = this.#call!.client?.request.signal;
    if (signal?.aborted) this.handleEvent();
    else if (signal !== undefined) (this.#signal = signal).addEventListener("abort", this);
  }

  /** Returns whether the frame was one that the Worker had reason to send. */
  receive(frame: Frame): boolean {
    const { kind } = frame;
    const download = this.#download;
    if (kind === Kind.credit) return this.#upload?.sender.grant(Number(frame.head)) ?? false;
    if (kind === Kind.failure) this.#fail(failureOf(frame, this.#peer.locate, this.#scope));
    else if (download === undefined) {
      if (kind === Kind.chunk || kind === Kind.end) return false;
      this.#answer(frame);
    } else if (kind === Kind.chunk) this.#pass(download, frame.body);
    else if (kind !== Kind.end) return false;
    else if (download.left) this.#fail(wrongLength());
    else if (this.#scope === undefined) this.close();
    else this.#scope.endStage(true).then(() => this.close(), (error) => this.close(error));
    return true;
  }

  /** Ends the call, and tells the Worker to stop working on it. */
  abort(error: HowdahError): void {
    if (this.#isClosed) return;
    const cause = error.code === "EXECUTION_TIMEOUT" ? "" : error.message;
    this.#peer.link.send(Kind.abort, this.#id, cause);
    this.#scope?.close(error);
    this.close(error);
  }

  /** Ends the call. An error fails it, or cuts its response if that has begun. */
  close(error?: HowdahError): void {
    if (this.#isClosed) return;
    this.#isClosed = true;
    if (this.#timer !== undefined) clearTimeout(this.#timer);
    this.#signal?.removeEventListener("abort", this);
    this.#upload?.sender.stop();
    const download = this.#download;
    if (download !== undefined) {
      // Deno prints the reason on standard error, and ends the connection without a last chunk.
      download.receiver.end(error && `Cut the response to request ${this.#call!.head.requestId}`);
      download.onEnd(error);
    } else if (error !== undefined) this.#reject(error);
    // The head of a stream may be on its way too, with a window of chunks behind it.
    this.#peer.onClose(this.#id, download?.receiver.credit ?? (error ? WINDOW_BYTES : 0));
  }

  /** The caller has hung up, or the feature that made the call has given up on it. */
  handleEvent(): void {
    if (this.#isClosed) return;
    if (this.#call?.signal !== undefined) {
      return this.abort(stoppedError("given up on by its caller"));
    }
    if (this.#download === undefined) {
      this.#scope?.hangUp();
      return this.#peer.link.send(Kind.hangUp, this.#id);
    }
    this.#scope?.endStage(false);
    this.#peer.link.send(Kind.abort, this.#id, "The caller has hung up");
    // Deno has not always cancelled the stream yet, and must not take it for complete.
    this.#download.receiver.abandon();
    this.close();
  }

  #fail(error: HowdahError): void {
    const undone = this.#scope?.endStage(false);
    if (undone && !this.isStreaming) this.#resolve(undone.then(() => Promise.reject(error)));
    this.close(error);
  }

  #answer(frame: Frame): void {
    const reply = replyOf(frame);
    if (reply instanceof HowdahError) return this.abort(reply);
    if (frame.kind !== Kind.stream) {
      const committed = this.#scope?.endStage((reply.head?.status ?? 200) < 400);
      this.#resolve(committed?.then(() => reply) ?? reply);
      this.close();
    } else if (this.#call?.client === undefined) {
      this.abort(invalidResult("Only the response to an HTTP request can be streamed."));
    } else this.#stream(reply.head!);
  }

  #stream(head: ResponseHead): void {
    const { link, limits: { maxStreamMs } } = this.#peer;
    const receiver = new BodyReceiver(WINDOW_BYTES, {
      onGrant: (bytes) => link.send(Kind.credit, this.#id, String(bytes)),
      onCancel: () => this.handleEvent(),
    });
    const ended = Promise.withResolvers<HowdahError | undefined>();
    this.#download = { receiver, onEnd: ended.resolve, left: head.length };
    this.#unwatchedSince = undefined;
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => {
      const message = `The response took longer than the limit of ${maxStreamMs / 1000}s ` +
        "(FUNCTION_MAX_STREAM_MS).";
      this.abort(new HowdahError("EXECUTION_TIMEOUT", message, { status: 504 }));
    }, maxStreamMs);
    const reply = { head, body: receiver.stream, ended: ended.promise };
    const committed = this.#scope?.endStage(head.status < 400, true);
    committed?.catch((error) => this.abort(error));
    this.#resolve(committed?.then(() => reply) ?? reply);
  }

  #pass(download: Download, chunk: Uint8Array<ArrayBuffer>): void {
    if (download.left !== undefined && (download.left -= chunk.length) < 0) {
      this.abort(wrongLength());
    } else if (!download.receiver.push(chunk)) {
      this.#peer.link.end({ cause: "protocol", detail: "sent more than its caller had room for" });
    }
  }

  static #timeOut(exchange: Exchange): void {
    exchange.abort(timeoutError(exchange.#peer.limits.timeoutMs));
    exchange.#peer.onTimeout();
  }
}

function wrongLength(): HowdahError {
  return invalidResult("The response's body is not as long as its Content-Length says.");
}
