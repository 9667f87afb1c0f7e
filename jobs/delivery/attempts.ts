import { setImmediate, setTimeout as sleep } from "node:timers/promises";
import { MAX_BODY_BYTES } from "../../runtime/mod.ts";
import type { QueueDatabase } from "../database.ts";

const RETRY_MS = 500;
/** Busy workers ask for more jobs this often. */
const REFILL_AFTER = 250;
const MAX_ERROR_LENGTH = 4000;
const STEP = `
  select claim::float8, event, payload, attempt, depth, created_at as "createdAt"
  from howdah.step_jobs($1, $2::text::jsonb, $3::text::jsonb, ${MAX_BODY_BYTES})`;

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
type Start = Claim & { functionId: string; resolve(attempt: Attempt | undefined): void };

/** Records the starts and ends of this replica's attempts, many in one statement. */
export class Attempts {
  readonly replica: string = crypto.randomUUID();
  #held: Record<number, true> = {};
  #lastClaim = 0;
  #starts: Start[] = [];
  #ends: (Claim & Outcome)[] = [];
  #writing: Promise<void> | undefined;
  /** Attempts that have ended since the last statement, and since `onRoom`. */
  #endedNow = 0;
  #endedLately = 0;
  #isClosed = false;

  /** `onRoom` is told when ends have been written and workers are, or soon will be, out of jobs. */
  constructor(private readonly database: QueueDatabase, private readonly onRoom: () => void) {}

  /** Any other claim up to `last` that the database still has was lost on the way. */
  get claims(): { last: number; held: string[] } {
    return { last: this.#lastClaim, held: Object.keys(this.#held) };
  }

  /** `undefined` if the ticket is stale, or the database is down: the job then gets another. */
  start(functionId: string, id: string, ticket: string): Promise<Attempt | undefined> {
    const claim = ++this.#lastClaim;
    this.#held[claim] = true;
    return new Promise((resolve) => {
      this.#starts.push({ functionId, id, ticket, claim, resolve });
      this.#writing ??= this.#write();
    });
  }

  /** `committed`: it has ended in its handler's transaction. */
  end({ id, ticket, claim }: Attempt, outcome: Outcome | "committed"): void {
    if (outcome === "committed") delete this.#held[claim];
    else {
      const error = "error" in outcome && { error: storable(outcome.error) };
      this.#ends.push({ id, ticket, claim, ...outcome, ...error });
    }
    this.#endedNow++;
    this.#writing ??= this.#write();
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
      const [starts, ends, ended] = [this.#starts, this.#ends, this.#endedNow];
      [this.#starts, this.#ends, this.#endedNow] = [[], [], 0];
      const rows = await this.#step(starts, ends).catch(() => undefined);
      const started = new Map(rows?.map((row) => [row.claim, row]));
      for (const { id, ticket, claim, resolve } of starts) {
        const row = started.get(claim);
        if (row === undefined) delete this.#held[claim];
        resolve(row && { ...row, id, ticket });
      }
      if (rows !== undefined) {
        for (const { claim } of ends) delete this.#held[claim];
        this.#endedLately += ended;
        if (ended <= starts.length && this.#endedLately < REFILL_AFTER) continue;
        this.#endedLately = 0;
        this.onRoom();
      } else if (!this.#isClosed) {
        this.#ends.push(...ends);
        await sleep(RETRY_MS);
      }
    } while (this.#starts.length + this.#ends.length + this.#endedNow > 0);
    this.#writing = undefined;
  }

  async #step(starts: readonly Claim[], ends: readonly Claim[]): Promise<Attempt[]> {
    if (starts.length + ends.length === 0) return [];
    const byTicket = (claims: readonly Claim[]): string =>
      `{${claims.map((one) => `"${one.ticket}":${JSON.stringify(one)}`)}}`;
    return await this.database.query<Attempt>(STEP, [
      this.replica,
      byTicket(ends),
      byTicket(starts),
    ]);
  }
}

/** A JSON string in ASCII, which a database in any encoding takes. */
function storable(text: string): string {
  return JSON.stringify(text.slice(0, MAX_ERROR_LENGTH)).replace(
    /[^ -~]/g,
    (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}
