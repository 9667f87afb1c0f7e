import { setImmediate, setTimeout as sleep } from "node:timers/promises";
import { MAX_BODY_BYTES } from "../../runtime/mod.ts";
import type { QueueDatabase } from "../database.ts";

const RETRY_MS = 500;
const MAX_ERROR_LENGTH = 4000;
const STEP = `
  select claim::float8, event, payload, attempt, depth, created_at as "createdAt"
  from howdah.step_jobs($1, $2, $3, ${MAX_BODY_BYTES})`;

/** One run of a job on this replica. */
export interface Attempt {
  readonly id: string;
  readonly ticket: string;
  readonly claim: number;
  readonly event: string;
  /** `null` if it is too large to deliver. */
  readonly payload: string | null;
  readonly attempt: number;
  readonly depth: number;
  readonly createdAt: Date;
}

export type Outcome =
  | { readonly status: "done" }
  | { readonly status: "failed"; readonly error: string }
  | { readonly status: "pending"; readonly error: string; readonly delayMs: number }
  | { readonly status: "pending"; readonly uncounted: true; readonly delayMs: number };

type Claim = Pick<Attempt, "id" | "ticket" | "claim">;
type Start = Claim & { resolve(attempt: Attempt | undefined): void };

/** Records the starts and ends of this replica's attempts, many in one statement. */
export class Attempts {
  readonly replica: string = crypto.randomUUID();
  #held: Record<number, true> = {};
  #lastClaim = 0;
  #starts: Start[] = [];
  #ends: (Claim & Outcome)[] = [];
  #writing: Promise<void> | undefined;
  #isClosed = false;

  /** `onEnded` is told when ends have been written, which may let other jobs run. */
  constructor(private readonly database: QueueDatabase, private readonly onEnded: () => void) {}

  /** Any other claim up to `last` that the database still has was lost on the way. */
  get claims(): { last: number; held: string[] } {
    return { last: this.#lastClaim, held: Object.keys(this.#held) };
  }

  /** `undefined` if the ticket is stale, or the database is down: the job then gets another. */
  start(id: string, ticket: string): Promise<Attempt | undefined> {
    const claim = ++this.#lastClaim;
    this.#held[claim] = true;
    return new Promise((resolve) => {
      this.#starts.push({ id, ticket, claim, resolve });
      this.#writing ??= this.#write();
    });
  }

  end({ id, ticket, claim }: Attempt, outcome: Outcome): void {
    const error = "error" in outcome && { error: storable(outcome.error) };
    this.#ends.push({ id, ticket, claim, ...outcome, ...error });
    this.#writing ??= this.#write();
  }

  /** For an attempt that has ended in its handler's transaction. */
  forget({ claim }: Claim): void {
    delete this.#held[claim];
  }

  /** Writes what is left, if the database takes it at the first try. */
  async close(): Promise<void> {
    this.#isClosed = true;
    await this.#writing;
  }

  async #write(): Promise<void> {
    do {
      // Workers that end a job ask for their next in the same turn.
      await setImmediate();
      const [starts, ends] = [this.#starts, this.#ends];
      [this.#starts, this.#ends] = [[], []];
      const values = [this.replica, JSON.stringify(ends), JSON.stringify(starts)];
      const rows = await this.database.query<Attempt>(STEP, values).catch(() => undefined);
      const started = new Map(rows?.map((row) => [row.claim, row]));
      for (const start of starts) {
        const row = started.get(start.claim);
        if (row === undefined) this.forget(start);
        start.resolve(row && { ...row, id: start.id, ticket: start.ticket });
      }
      if (rows !== undefined) {
        ends.forEach((end) => this.forget(end));
        if (ends.length > 0) this.onEnded();
      } else if (!this.#isClosed) {
        this.#ends.push(...ends);
        await sleep(RETRY_MS);
      }
    } while (this.#starts.length + this.#ends.length > 0);
    this.#writing = undefined;
  }
}

/** A JSON string in ASCII, which a database in any encoding takes. */
function storable(text: string): string {
  return JSON.stringify(text.slice(0, MAX_ERROR_LENGTH)).replace(
    /[^ -~]/g,
    (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}
