import { PostgresError } from "postgres";
import { messageOf } from "../foundation/error.ts";
import type { Logger } from "../foundation/log.ts";
import { waitAtMost } from "../foundation/wait_at_most.ts";
import type { Sql, State } from "../postgres/mod.ts";
import { type Holders, mergeHolders } from "./schema/name_history.ts";

/** How long a new schema waits for the state database. */
const MAX_WAIT_MS = 15_000;
/** No such table, no such schema, no privilege. */
const NOT_READABLE = ["42P01", "3F000", "42501"];

interface Stored {
  /** Differs after any write to the row, one by hand included. */
  readonly revision: string;
  readonly generation: number;
  /** `null` if the revision is the one that the reader knows. */
  readonly holders: Holders | null;
}

export function isUnreadable(error: unknown): boolean {
  return error instanceof PostgresError && NOT_READABLE.includes(error.code);
}

/** The stored names, or `undefined` if there are none that this role may read. */
export async function readNames(
  sql: Sql,
  firstSchema: string,
  knownRevision = "",
): Promise<Stored | undefined> {
  try {
    const [row] = await sql<Stored[]>`
      select xmin::text as revision, generation,
        case when xmin::text <> ${knownRevision} then holders end as holders
      from howdah.graphql_names where first_schema = ${firstSchema}`;
    return row;
  } catch (error) {
    if (isUnreadable(error)) return undefined;
    throw error;
  }
}

/**
 * Remembers what each GraphQL name has been served for: in the state schema, which replicas share
 * and a dump includes, and in this process, which outlives a restore of an older dump.
 */
export class NameStore {
  /** `undefined` until the state database has answered once. */
  holders: Holders | undefined;
  /** The state database has failed, so another attempt is due. */
  behind = false;

  #stored: Stored & { holders: Holders } | undefined;
  #generation = 0;
  #durable = true;
  #lastWarning: string | undefined;

  constructor(
    private readonly state: State,
    private readonly firstSchema: string,
    private readonly log: Logger,
  ) {}

  /** Brings `holders` up to date, as a new object if anything differs. */
  async load(): Promise<void> {
    const answer = await this.#ask(async () => {
      this.#durable = await this.state.mode() === "durable";
      // A standby can still read what its primary has stored.
      return { row: await readNames(this.state.sql, this.firstSchema, this.#stored?.revision) };
    });
    if (answer === undefined) return;
    const { row } = answer;
    if (!this.#durable) {
      this.#warn(
        "The state schema cannot be written, so what each GraphQL name stands for is remembered " +
          "only until a restart. Set STATE_DATABASE_URL to keep it.",
      );
    }
    if (row?.holders === null) return;
    this.#stored = row && { ...row, holders: row.holders };
    const replaces = this.holders === undefined || (row && row.generation > this.#generation);
    const stored = this.#stored?.holders ?? {};
    if (replaces || row) this.holders = replaces ? stored : mergeHolders(stored, this.holders!);
    this.#generation = Math.max(this.#generation, row?.generation ?? 0);
  }

  /** Returns false if another replica has stored names since `load`, and these may clash with them. */
  async save(holders: Holders): Promise<boolean> {
    if (this.#durable && !this.behind && holders !== this.#stored?.holders) {
      const rows = await this.#ask(() => this.#write(holders));
      if (rows?.length === 0) return false;
      if (rows) this.#stored = { ...rows[0]!, holders };
    }
    this.holders = holders;
    return true;
  }

  #write(holders: Holders): Promise<Omit<Stored, "holders">[]> {
    // Under a stricter default isolation, losing the race would be an error.
    return this.state.sql.begin(
      "isolation level read committed",
      (sql) =>
        sql<Omit<Stored, "holders">[]>`
        insert into howdah.graphql_names as stored (first_schema, holders, generation)
        values (${this.firstSchema}, ${JSON.stringify(holders)}::text::json, ${this.#generation})
        on conflict (first_schema) do update
          set holders = excluded.holders, generation = excluded.generation
          where stored.xmin::text = ${this.#stored?.revision ?? ""}
        returning xmin::text as revision, generation`,
    );
  }

  /** `undefined` after a failure. GraphQL does not wait for the state database to come back. */
  async #ask<T>(work: () => Promise<T>): Promise<T | undefined> {
    try {
      const answer = await waitAtMost(MAX_WAIT_MS, work());
      if (answer === undefined) throw new Error("The database did not answer in time.");
      this.behind = false;
      return answer;
    } catch (error) {
      this.behind = true;
      const message = this.holders === undefined
        ? "The stored GraphQL names cannot be read. Until they can, a name that two things want " +
          "is served for neither."
        : "The GraphQL names cannot be stored, and are remembered in this process until they can.";
      this.#warn(message, messageOf(error));
      return undefined;
    }
  }

  #warn(message: string, cause?: string): void {
    if (message !== this.#lastWarning) this.log.warn(message, { cause });
    this.#lastWarning = message;
  }
}
