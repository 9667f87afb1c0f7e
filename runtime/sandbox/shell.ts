import { Background } from "./background.ts";
import { BodyReceiver, BodySender, WINDOW_BYTES } from "./body_flow.ts";
import { asResponse, encodeJson } from "./call_result.ts";
import { type Channel, openChannel } from "./channel.ts";
import { Context } from "./context.ts";
import { CurrentCall } from "./current_call.ts";
import { CallDatabase } from "./database/call_database.ts";
import { DatabaseError } from "./database/request.ts";
import { jsonOf } from "./database/values.ts";
import { describeThrown, Failure } from "./failure.ts";
import { type Entry, loadEntry } from "./forms.ts";
import { installGlobals } from "./globals.ts";
import { Mask } from "./mask.ts";
import { outgoingOf, promptOutgoingOf } from "./outgoing_response.ts";
import {
  type Frame,
  FrameReader,
  FrameWriter,
  Kind,
  type LoadHead,
  MAX_LINE_BYTES,
} from "./protocol.ts";
import { Raised } from "./raised.ts";
import { ResponseBody } from "./response_body.ts";
import { RunningCall } from "./running_call.ts";
import type { Mount } from "./web_request.ts";

/** How long a finished reply may wait for the other calls of its batch. */
const BATCH_MS = 2;

const CUT_OFF =
  "The Worker was stopped with a timer, a request or a connection pending, which was " +
  "cut off. Pass work that must finish to ctx.waitUntil.";

/** The Worker's side of the protocol: loads one function and runs its calls. */
export class Shell {
  readonly #channel: Channel = openChannel((bytes) => this.#receive(bytes));
  readonly #reader = new FrameReader(Infinity);
  readonly #writer = new FrameWriter();
  readonly #mask = new Mask();
  // No Maps: through its old tables, one would keep every call alive until a full collection.
  readonly #running: Record<number, RunningCall> = Object.create(null);
  /** They may outlast their calls, for `waitUntil`. */
  readonly #databases: Record<number, CallDatabase> = Object.create(null);
  readonly #current = new CurrentCall();
  readonly #background = new Background((isBusy) => {
    this.#send(Kind.background, 0, isBusy ? "busy" : "idle");
    this.#flush();
  });
  // Held from the start, so that a function that fakes its timers still gets its replies out.
  readonly #now = Date.now;
  readonly #later = queueMicrotask.bind(globalThis);
  #entry: Entry | undefined;
  #mount: Mount = { id: "", basePath: "" };
  #secrets: LoadHead["secrets"] = {};
  #tracksCalls = false;
  #exited = false;

  start(): void {
    this.#send(Kind.started, 0);
  }

  log(level: string, line: string): void {
    this.#send(Kind.log, 0, level, this.#printable(line));
    this.#flush();
  }

  /** Tells the service, which ends the Worker. Until then the function gets no further. */
  exit(code: unknown): never {
    this.#send(Kind.exit, 0, String(Number(code ?? 0) | 0));
    this.#flush();
    this.#exited = true;
    throw new Error("The function has exited.");
  }

  #receive(bytes: Uint8Array<ArrayBuffer>): void {
    let flushedAt = this.#now();
    const frames = this.#reader.push(bytes);
    if (frames.some(({ kind }) => kind !== Kind.ping)) this.#channel.alert();
    for (const frame of frames) {
      if (this.#exited) return;
      this.#handle(frame);
      if (this.#now() - flushedAt < BATCH_MS) continue;
      this.#flush();
      flushedAt = this.#now();
    }
  }

  #handle(frame: Frame): void {
    const { kind, id, head, body } = frame;
    if (kind === Kind.call || kind === Kind.streamedCall) return void this.#call(frame);
    if (kind === Kind.load) return void this.#load(frame);
    if (kind === Kind.retire) return void this.#retire();
    if (kind === Kind.ping) {
      this.#background.onPing();
      return this.#send(Kind.pong, id);
    }
    if (kind === Kind.answer || kind === Kind.refusal) {
      return this.#databases[id]?.queue.receive(frame);
    }
    const call = this.#running[id];
    if (call === undefined) return;
    if (kind === Kind.credit) call.sender?.grant(Number(head));
    else if (kind === Kind.hangUp) call.hangUp();
    else if (kind === Kind.abort) {
      delete this.#running[id];
      call.abort(head);
    } else if (call.body instanceof BodyReceiver) {
      // Copied, because code may take a chunk's whole buffer for the chunk.
      if (kind === Kind.chunk) call.body.push(body.slice());
      else call.body.end();
    }
  }

  async #load({ id, head, body }: Frame): Promise<void> {
    const { id: name, secrets, basePath, schedule }: LoadHead = JSON.parse(head);
    this.#channel.expectCode(body.length);
    this.#secrets = Object.freeze(secrets);
    this.#mount = { id: name, basePath: basePath ?? "" };
    this.#mask.learnFunction(name, secrets);
    try {
      const code = new TextDecoder().decode(body);
      this.#tracksCalls = code.includes("EdgeRuntime");
      const env = installGlobals(
        secrets,
        (work) => this.#background.add(work, this.#current.get()),
      );
      this.#entry = await loadEntry(code, { env, mask: this.#mask, schedule });
      this.#send(Kind.result, id, "", this.#entry.form);
    } catch (thrown) {
      this.#fail(id, thrown);
    }
  }

  async #call({ kind, id, head, body }: Frame): Promise<void> {
    const content = kind === Kind.call ? body : new BodyReceiver(0, {
      onGrant: (bytes) => this.#send(Kind.credit, id, String(bytes)),
      onCancel(): void {},
    });
    const call = new RunningCall(JSON.parse(head), content, this.#mount);
    this.#running[id] = call;
    if (call.head.database) call.database = this.#openDatabase(id);
    try {
      const context = new Context(call, this.#secrets, this.#background);
      let result = this.#tracksCalls
        ? this.#current.during(call, () => this.#entry!.run(call, context))
        : this.#entry!.run(call, context);
      if (typeof (result as PromiseLike<unknown> | null)?.then === "function") {
        result = await result;
      }
      if (result instanceof Raised) throw result;
      // A field's value may well have a `status` and a `body`, or hold a bigint or bytes.
      const isValue = call.head.field !== undefined && !(result instanceof Response);
      const asked = isValue ? undefined : asResponse(result);
      if (asked !== undefined) return await this.#respond(id, call, asked.response, asked.status);
      if (call.isOver) return;
      const json = encodeJson(result, isValue ? jsonOf : undefined);
      if (call.database) await call.database.drain();
      if (!call.isOver) this.#send(Kind.result, id, "", json);
    } catch (thrown) {
      if (!call.isOver) this.#fail(id, thrown, call.head.requestId);
    } finally {
      delete this.#running[id];
      call.end();
      call.cancelBody?.(undefined);
    }
  }

  #openDatabase(id: number): CallDatabase {
    const database = new CallDatabase(
      (kind, head, body) => this.#send(kind, id, head, body),
      this.#background,
      () => delete this.#databases[id],
    );
    this.#databases[id] = database;
    return database;
  }

  async #respond(id: number, call: RunningCall, response: Response, status: number): Promise<void> {
    if (call.isOver) return await response.body?.cancel();
    const { database } = call;
    // Whose statements these are depends on whether the body streams. To tell that, only a body
    // that is encoded or has no caller to stream to is waited for.
    if (database && call.head.http && !response.headers.has("content-encoding")) {
      database.queue.isPaused = true;
    }
    const { head, body } = promptOutgoingOf(response, status, call) ??
      await outgoingOf(response, status, call);
    const isWhole = !(body instanceof ResponseBody);
    if (database && status < 400 && !call.isOver) await database.drain(!isWhole);
    if (call.isOver) return;
    if (isWhole) return this.#send(Kind.response, id, head, body);
    this.#send(Kind.stream, id, head);
    database?.beginStream();
    call.sender = new BodySender(WINDOW_BYTES);
    const isSent = await call.sender.pump(body.next, (chunk) => {
      this.#send(Kind.chunk, id, "", chunk);
      // The producer may now compute for a long time.
      this.#flush();
    });
    if (isSent && database && !call.isOver) await database.drain();
    if (isSent) this.#send(Kind.end, id);
  }

  /** Does nothing if there is new work for `waitUntil`: the service is about to hear of it. */
  async #retire(): Promise<void> {
    const hasPendingWork = await this.#channel.hasPendingWork();
    if (this.#background.isBusy) return;
    if (hasPendingWork) this.log("warn", CUT_OFF);
    this.#send(Kind.retired, 0);
  }

  #fail(id: number, thrown: unknown, requestId?: string): void {
    const message = describeThrown(thrown);
    if (thrown instanceof Raised) {
      return this.#send(Kind.failure, id, `RAISED ${thrown.code}`, this.#printable(message));
    }
    const code = thrown instanceof Failure ? thrown.code : "FUNCTION_ERROR";
    // The caller of a handler gets the message, and the log gets the stack. The caller of the other
    // forms may get only the request's id.
    if (this.#entry?.form === "request") {
      logThrown(`Request ${requestId} failed: `, thrown, message);
    } else if (code === "FUNCTION_ERROR") logThrown("", thrown, message);
    const refused = DatabaseError.requestOf(thrown);
    this.#send(
      Kind.failure,
      id,
      refused ? `REFUSED ${refused.number}` : code,
      this.#printable(message),
    );
  }

  /** Masked before it is cut, so that no secret is cut in two. The service cuts to the byte. */
  #printable(text: string): string {
    return this.#mask.apply(text).slice(
      0,
      MAX_LINE_BYTES + 1,
    );
  }

  #send(kind: Kind, id: number, head?: string, body?: string | Uint8Array): void {
    if (this.#exited) return;
    if (this.#writer.isEmpty) this.#later(() => this.#flush());
    this.#writer.add(kind, id, head, body);
  }

  #flush(): void {
    if (!this.#writer.isEmpty) this.#channel.send(this.#writer.lend());
  }
}

function logThrown(prefix: string, thrown: unknown, message: string): void {
  try {
    const hasStack = thrown instanceof Error && !(thrown instanceof Failure);
    console.error("%s", prefix + (hasStack ? thrown.stack ?? message : message));
  } catch {
    // The function replaced its console, or threw a value whose getters throw.
  }
}
