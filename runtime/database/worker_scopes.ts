import { HowdahError } from "../../foundation/error.ts";
import { CALL_ENDED } from "../sandbox/database/messages.ts";
import { type Frame, Kind } from "../sandbox/protocol.ts";
import type { Link } from "../supervisor/link.ts";
import type { CallScope } from "./call_scope.ts";
import { refusalOf } from "./errors.ts";

/** Of one Worker's requests that are unanswered, and of the answers that it has not taken. */
const MAX_HELD_MB = 64;
/** A shorter answer fits in the pipe to the Worker. */
const LONG_ANSWER = 4096;
const REQUEST_HEAD = /^(\d{1,15}) (\w{1,16}) (\w{1,16})$/;
const ENDED = JSON.stringify(CALL_ENDED);

/** The calls of one Worker that may use the database. A frame can name no others. */
export class WorkerScopes {
  #scopes: Record<number, CallScope> = Object.create(null);
  #heldBytes = 0;

  constructor(private readonly link: Link) {}

  add(id: number, scope: CallScope): void {
    this.#scopes[id] = scope;
    scope.onClose = () => delete this.#scopes[id];
  }

  close(reason: HowdahError): void {
    for (const scope of Object.values(this.#scopes)) scope.close(reason);
  }

  /** Returns whether the frame was one that the Worker had reason to send. */
  receive({ kind, id, head, body }: Frame): boolean {
    const scope = this.#scopes[id];
    if (kind === Kind.hold) return scope?.hold() ?? false;
    if (kind === Kind.release) {
      scope?.close();
      return scope !== undefined;
    }
    const [, number = "", stage = "", operation = ""] = REQUEST_HEAD.exec(head) ?? [];
    if (!scope?.accepts(stage)) {
      this.link.send(Kind.refusal, id, number, ENDED);
      return false;
    }
    if (this.#heldBytes + body.length > MAX_HELD_MB * 1024 * 1024) {
      const message = `The function is at its limit of ${MAX_HELD_MB} MB of statements in flight.`;
      const refusal = refusalOf(new HowdahError("TOO_MANY_STATEMENTS", message));
      this.link.send(Kind.refusal, id, number, JSON.stringify(refusal));
      return false;
    }
    this.#answer(id, number, scope.perform(number, operation, body), body.length);
    return true;
  }

  async #answer(id: number, number: string, work: Promise<string>, bytes: number): Promise<void> {
    this.#heldBytes += bytes;
    let kind: Kind = Kind.answer;
    let json: string;
    try {
      json = await work;
    } catch (error) {
      [kind, json] = [Kind.refusal, JSON.stringify(refusalOf(error))];
    }
    this.#heldBytes -= bytes;
    this.link.send(kind, id, number, json);
    if (json.length < LONG_ANSWER) return;
    this.#heldBytes += json.length;
    await this.link.written();
    this.#heldBytes -= json.length;
  }
}
