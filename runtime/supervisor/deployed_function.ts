import type { TransactionPool } from "../../callers/mod.ts";
import { HowdahError, messageOf } from "../../foundation/error.ts";
import type { Logger } from "../../foundation/log.ts";
import { readBody } from "../../foundation/request_body.ts";
import { CallScope } from "../database/call_scope.ts";
import type { Operations } from "../database/operations.ts";
import { type Form, MAX_BODY_BYTES } from "../sandbox/protocol.ts";
import { Backoff } from "./backoff.ts";
import type { Current, Definition, Program } from "../definition.ts";
import { FunctionLog } from "./function_log.ts";
import type { Call, EventCall } from "./call.ts";
import { checkCaller } from "./check_caller.ts";
import { maskedError, RaisedError, SHUTTING_DOWN, stoppedError } from "./errors.ts";
import type { Instance } from "./instance.ts";
import type { Launcher } from "./launcher.ts";
import { stackMapper } from "./source_map.ts";
import type { Reply, StreamedReply } from "./reply.ts";
import { checkUploadSize, needsWholeBody, readIfShort } from "./upload.ts";
import type { Programs } from "../store/programs.ts";
import type { SecretBox } from "../store/secret_box.ts";
import type { RuntimeSettings } from "../settings.ts";
import type { Ending } from "../transport/transport.ts";
import type { Warm, WarmSet } from "./warm_set.ts";

/** Their messages may quote the function or the database. */
const MASKED = ["FUNCTION_ERROR", "TRANSACTION_ABORTED", "COMMIT_FAILED"];

/** What all functions share. */
export interface Surroundings {
  readonly settings: RuntimeSettings;
  readonly box: SecretBox;
  readonly programs: Programs;
  readonly launcher: Launcher;
  readonly warm: WarmSet;
  readonly log: Logger;
  /** Absent without a database. */
  readonly pool: TransactionPool | undefined;
  readonly operations: Operations;
  readonly onCallEnd: (seconds: number) => void;
}

/** One function on this replica, across its versions and the Workers that come and go. */
export class DeployedFunction implements Warm {
  readonly id: string;
  readonly log: FunctionLog;
  readonly calls = { ok: 0, error: 0, timeout: 0, refused: 0 };
  readonly crashes: Partial<Record<Ending["cause"], number>> = {};
  invocations = 0;
  lastInvoked: number | undefined;
  lastUsed = 0;
  readonly #around: Surroundings;
  readonly #backoff = new Backoff();
  /** Also those that are loading, and those of earlier versions that finish their calls. */
  readonly #instances = new Set<Instance>();
  #current: Current | undefined;
  #serving: Instance | undefined;
  #starting: Promise<void> | undefined;
  #pendingCalls = 0;
  #pendingBytes = 0;
  #drained: PromiseWithResolvers<void> | undefined;
  #endedWith: HowdahError | undefined;

  /** It serves nothing until `switchTo` gives it a version. */
  constructor(id: string, around: Surroundings) {
    this.id = id;
    this.log = new FunctionLog(id, around.log);
    this.#around = around;
  }

  get current(): Current {
    return this.#current!;
  }

  get timeoutMs(): number {
    return this.current.options.timeoutMs ?? this.#around.settings.FUNCTION_TIMEOUT_MS;
  }

  get isWarm(): boolean {
    return this.#serving !== undefined;
  }

  /** Known while it is warm. */
  get form(): Form | undefined {
    return this.#serving?.form;
  }

  /** How long its Workers may go on once they are retired and their calls have ended. */
  get lingerMs(): number {
    return Math.max(0, ...[...this.#instances].map(({ timeoutMs }) => timeoutMs));
  }

  get isIdle(): boolean {
    return this.#pendingCalls === 0;
  }

  get pendingCalls(): number {
    return this.#pendingCalls;
  }

  /** Loads `definition` into a Worker that takes no calls yet. */
  async prepare(definition: Definition, program: Program): Promise<Instance> {
    const secrets = this.#around.box.open(definition);
    const locate = program.sourceMap === null
      ? (text: string): string => text
      : await stackMapper(this.id, new TextDecoder().decode(program.sourceMap));
    const instance: Instance = await this.#around.launcher.launch(definition.options, {
      locate,
      onLog: (level, line) => this.log.add(level, line),
      onCrash: ({ cause }, { message }) => {
        this.crashes[cause] = (this.crashes[cause] ?? 0) + 1;
        this.log.add("error", message);
        if (instance !== this.#serving) return;
        this.#backoff.onCrash(message);
        this.cool();
      },
    });
    this.#instances.add(instance);
    instance.gone.then(() => this.#instances.delete(instance));
    if (this.#endedWith !== undefined) instance.stop(this.#endedWith);
    const { basePath, schedule } = definition.options;
    await instance.load({ id: this.id, secrets, basePath, schedule }, program.code);
    return instance;
  }

  /** New calls go to `current`, in `prepared` or a Worker started on demand. Others finish. */
  switchTo(current: Current, prepared?: Instance): void {
    this.#current = current;
    this.#starting = undefined;
    this.#backoff.reset();
    this.cool();
    if (prepared?.isAlive) this.#serve(prepared);
  }

  cool(): void {
    this.#serving?.retire();
    this.#serving = undefined;
    this.#around.warm.delete(this);
  }

  /** Resolves when no call is in flight. */
  async drain(): Promise<void> {
    if (!this.isIdle) await (this.#drained ??= Promise.withResolvers()).promise;
  }

  /** Ends every Worker at once. `how` completes "The function was …". */
  end(how: string): void {
    this.#endedWith = stoppedError(how);
    for (const instance of this.#instances) instance.stop(this.#endedWith);
    this.cool();
  }

  /** For a shutdown: fails the calls that are left, and lets work for `waitUntil` finish. */
  async retire(): Promise<void> {
    this.#endedWith = stoppedError(SHUTTING_DOWN);
    for (const instance of this.#instances) {
      instance.abortCalls(this.#endedWith);
      instance.retire();
    }
    this.cool();
    await Promise.all([...this.#instances].map(({ gone }) => gone));
  }

  cutStreams(): void {
    for (const instance of this.#instances) instance.cutStreams(stoppedError(SHUTTING_DOWN));
  }

  /** A call counts as in flight until its response has ended, which may be long after this has. */
  invoke(call: EventCall): Promise<Reply>;
  invoke(call: Call): Promise<Reply | StreamedReply>;
  async invoke(call: Call): Promise<Reply | StreamedReply> {
    let bytes = call.body instanceof Uint8Array ? call.body.length : 0;
    this.#admit(bytes);
    this.invocations++;
    this.lastInvoked = Date.now();
    const startedAt = performance.now();
    let instance: Instance | undefined;
    try {
      for (let isLong = false;;) {
        while (this.#serving === undefined || this.#serving.doubt) await this.#whenReady();
        if (call.body instanceof Uint8Array) break;
        const isWhole = needsWholeBody(this.form, call.head.http!.isJson);
        if (!isWhole && (isLong || this.form === "request")) break;
        const body = await (isWhole ? readBody : readIfShort)(call.body, MAX_BODY_BYTES);
        call = { ...call, body };
        isLong = body instanceof Request;
        if (body instanceof Request) continue;
        this.#checkRoom(body.length);
        this.#pendingBytes += bytes = body.length;
      }
      // The body may have been held back until a version with other callers was deployed.
      const { options } = this.current;
      if (call.client !== undefined) checkCaller(options, call.client.isAdmin, call.identity);
      if (!(call.body instanceof Uint8Array)) {
        const declared = Number(call.body.headers.get("content-length"));
        checkUploadSize(declared, this.#around.settings.FUNCTION_MAX_BODY_MB);
      }
      const reply = await (instance = this.#serving).call(
        call,
        options.database ? this.#scopeOf(call) : undefined,
      );
      this.#backoff.reset();
      if ("ended" in reply) this.#followStream(reply, call.head.requestId, bytes);
      else this.#finish(bytes, undefined);
      return reply;
    } catch (error) {
      const code = ownCode(error as HowdahError);
      if (code === "EXECUTION_TIMEOUT") this.log.add("error", messageOf(error));
      if (code === "FUNCTION_ERROR") this.#backoff.reset();
      this.#finish(bytes, error as HowdahError);
      const isMasked = call.client?.isAdmin === false && instance?.form === "request";
      throw isMasked && MASKED.includes(code) ? maskedError(call.head.requestId) : error;
    } finally {
      this.#around.onCallEnd((performance.now() - startedAt) / 1000);
    }
  }

  #scopeOf(call: Call): CallScope {
    const { id: functionId, timeoutMs, log, current: { options: { runAs } } } = this;
    const { pool, operations } = this.#around;
    return new CallScope(call, { functionId, runAs, timeoutMs, pool, operations, log });
  }

  async #followStream({ ended }: StreamedReply, requestId: string, bytes: number): Promise<void> {
    const error = await ended;
    if (error) {
      this.log.add("error", `The response to request ${requestId} was cut: ${error.message}`);
    }
    this.#finish(bytes, error);
  }

  #finish(bytes: number, error: HowdahError | undefined): void {
    const code = error && ownCode(error);
    const isRefused = code === "TOO_MANY_CALLS";
    const failed = code === "EXECUTION_TIMEOUT" ? "timeout" : "error";
    if (!isRefused) this.calls[error === undefined ? "ok" : failed]++;
    this.lastUsed = performance.now();
    this.#pendingBytes -= bytes;
    if (--this.#pendingCalls > 0) return;
    this.#around.warm.trim();
    this.#drained?.resolve();
  }

  #admit(bytes: number): void {
    const { FUNCTION_MAX_PENDING } = this.#around.settings;
    if (this.#pendingCalls >= FUNCTION_MAX_PENDING) this.#refuse(`${FUNCTION_MAX_PENDING} calls`);
    this.#checkRoom(bytes);
    this.#pendingCalls++;
    this.#pendingBytes += bytes;
  }

  /** Bodies in flight may take a quarter of the memory limit, so that callers cannot exhaust it. */
  #checkRoom(bytes: number): void {
    const maxMb = (this.current.options.memoryMb ?? this.#around.settings.FUNCTION_MEMORY_MB) / 4;
    if (this.#pendingBytes > 0 && this.#pendingBytes + bytes > maxMb * 1024 * 1024) {
      this.#refuse(`${maxMb} MB of request bodies`);
    }
  }

  #refuse(limit: string): never {
    this.calls.refused++;
    const message = `${this.id} is at its limit of ${limit} in flight.`;
    throw new HowdahError("TOO_MANY_CALLS", message, { status: 429 });
  }

  #whenReady(): Promise<void> {
    if (this.#endedWith !== undefined) throw this.#endedWith;
    if (this.#serving?.doubt) return this.#serving.doubt;
    const starting: Promise<void> = this.#starting ??= this.#start(this.current).finally(() => {
      if (this.#starting === starting) this.#starting = undefined;
    });
    return starting;
  }

  /** If another version arrives meanwhile, the waiting calls go to it however this ends. */
  async #start(version: Current): Promise<void> {
    const isWanted = (): boolean => version === this.#current && this.#endedWith === undefined;
    await this.#backoff.wait();
    if (!isWanted()) return;
    try {
      const instance = await this.prepare(version, await this.#around.programs.of(version));
      if (!isWanted()) instance.retire();
      else if (instance.isAlive) this.#serve(instance);
      else throw new HowdahError("INVALID_CODE", "The function ended as soon as it had loaded.");
    } catch (error) {
      if (!isWanted()) return;
      const { code, message } = error as HowdahError;
      this.log.add("error", message);
      if (code !== "SECRETS_UNREADABLE" && code !== "DATABASE_UNAVAILABLE") {
        this.#backoff.onCrash(message);
      }
      // The code was accepted at its deploy, so the fault is not the caller's.
      throw code === "INVALID_CODE"
        ? new HowdahError("FUNCTION_CRASHED", message, { status: 500 })
        : error;
    }
  }

  #serve(instance: Instance): void {
    this.#serving = instance;
    this.lastUsed = performance.now();
    this.#around.warm.add(this);
  }
}

/** A function may choose any code for `ctx.error`, and that must not pass for one of Howdah's. */
function ownCode(error: HowdahError): string {
  return error instanceof RaisedError ? "RAISED" : error.code;
}
