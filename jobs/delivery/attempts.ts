import { setImmediate, setTimeout as sleep } from "node:timers/promises";
import { MAX_BODY_BYTES } from "../../runtime/mod.ts";
import type { QueueDatabase } from "../database.ts";

const RETRY_MS = 500;
/** An end waits this long for others to be written with, if its worker has more to do. */
const GATHER_MS = 25;
/** Busy workers ask for more jobs this often. */
const REFILL_AFTER = 250;
const MAX_ERROR_LENGTH = 4000;
const STEP = `
  select claim::float8, event, payload, attempt, depth, created_at as "createdAt",
    is_ordered as "isOrdered"
  from howdah.step_attempts($1, $2::text::bigint[], $3::text::bigint[], $4::text::jsonb,
    $5::text::bigint[], $6::text::jsonb, ${MAX_BODY_BYTES})`;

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
  readonly isOrdered: boolean;
}

export type Outcome =
  | { readonly status: "done" }
  | { readonly status: "failed"; readonly error: string }
  | { readonly status: "pending"; readonly error: string; readonly delayMs: number }
  | { readonly status: "pending"; readonly uncounted: true; readonly delayMs?: number };

type Claim = Pick<Attempt, "id" | "claim">;
type End = Claim & { readonly outcome: Outcome };
type Started = Omit<Attempt, "id" | "ticket">;

interface Start {
  readonly functionId: string;
  readonly ticket: string;
  readonly claims: readonly Claim[];
  resolve(attempts: Attempt[]): void;
}

/** Records the starts and ends of this replica's attempts, many in one statement. */
export class Attempts {
  readonly replica: string = crypto.randomUUID();
  readonly #held = new Set<number>();
  #lastClaim = 0;
  #starts: Start[] = [];
  #ends: End[] = [];
  #writing: Promise<void> | undefined;
  #timer: ReturnType<typeof setTimeout> | undefined;
  #mustWrite = false;
  /** Attempts that have ended since `onRoom`, and whether one has left a job without a ticket. */
  #endedLately = 0;
  #needsRelay = false;
  #isClosed = false;

  /** `onRoom` is told when ends have been written after which the relay may have work. */
  constructor(private readonly database: QueueDatabase, private readonly onRoom: () => void) {}

  /** Any other claim up to `last` that the database still has was lost on the way. */
  get claims(): { last: number; held: number[] } {
    return { last: this.#lastClaim, held: [...this.#held] };
  }

  /** Leaves out a job whose ticket is stale, and all if the database is down: they get another. */
  start(functionId: string, ids: readonly string[], ticket: string): Promise<Attempt[]> {
    const claims = ids.map((id) => ({ id, claim: ++this.#lastClaim }));
    for (const { claim } of claims) this.#held.add(claim);
    return new Promise((resolve) => {
      this.#starts.push({ functionId, ticket, claims, resolve });
      this.flush();
    });
  }

  /** `committed`: it has ended in its handler's transaction. */
  end({ id, claim, isOrdered }: Attempt, outcome: Outcome | "committed"): void {
    if (outcome === "committed") this.#held.delete(claim);
    else this.#ends.push({ id, claim, outcome });
    this.#endedLately++;
    this.#needsRelay ||= isOrdered || (outcome !== "committed" && outcome.status === "pending");
    this.#timer ??= setTimeout(() => this.flush(), GATHER_MS);
  }

  /** Writes the ends without waiting for more. */
  flush(): void {
    this.#mustWrite = true;
    this.#writing ??= this.#write();
  }

  /** Writes what is left, if the database takes it at the first try. */
  async close(): Promise<void> {
    this.#isClosed = true;
    this.flush();
    await this.#writing;
  }

  async #write(): Promise<void> {
    while (this.#mustWrite) {
      // Workers that end a job ask for their next in the same turn.
      await setImmediate();
      clearTimeout(this.#timer);
      const [starts, ends] = [this.#starts, this.#ends];
      const hasRoom = this.#needsRelay || this.#endedLately >= REFILL_AFTER;
      [this.#starts, this.#ends, this.#timer] = [[], [], undefined];
      this.#mustWrite = this.#needsRelay = false;
      if (hasRoom) this.#endedLately = 0;
      const rows = await this.#step(starts, ends).catch(() => undefined);
      this.#answer(starts, rows ?? []);
      if (rows !== undefined) {
        for (const { claim } of ends) this.#held.delete(claim);
        if (hasRoom) this.onRoom();
      } else if (!this.#isClosed) {
        this.#ends = ends.concat(this.#ends);
        this.#mustWrite = this.#needsRelay = true;
        await sleep(RETRY_MS);
      }
    }
    this.#writing = undefined;
  }

  #answer(starts: readonly Start[], rows: readonly Started[]): void {
    const started = new Map(rows.map((row) => [row.claim, row]));
    for (const { ticket, claims, resolve } of starts) {
      const attempts: Attempt[] = [];
      for (const { id, claim } of claims) {
        const row = started.get(claim);
        if (row === undefined) this.#held.delete(claim);
        else attempts.push(Object.assign(row, { id, ticket }));
      }
      resolve(attempts);
    }
  }

  async #step(starts: readonly Start[], ends: readonly End[]): Promise<Started[]> {
    if (starts.length + ends.length === 0) return [];
    const setbacks = ends.filter(({ outcome }) => outcome.status !== "done").map((
      { claim, outcome },
    ) => [claim, "error" in outcome ? { ...outcome, error: storable(outcome.error) } : outcome]);
    const claimed = starts.flatMap(({ functionId, ticket, claims }) =>
      claims.map(({ id, claim }) => `${JSON.stringify(`${functionId} ${ticket} ${id}`)}:${claim}`)
    );
    return await this.database.query<Started>(STEP, [
      this.replica,
      `{${ends.map(({ id }) => id)}}`,
      `{${ends.map(({ claim }) => claim)}}`,
      JSON.stringify(Object.fromEntries(setbacks)),
      `{${starts.flatMap(({ claims }) => claims.map(({ id }) => id))}}`,
      `{${claimed}}`,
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
