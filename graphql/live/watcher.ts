import { LRUCache } from "lru-cache";
import { POLICY_ROLES } from "../catalog/fingerprint.ts";
import type { Database } from "../execution/database.ts";
import type { Sent } from "../execution/together.ts";
import type { Purpose } from "./definitions.ts";
import { type Footprint, traceFootprint, UNKNOWN } from "./footprint.ts";
import {
  AS_THE_SERVICE,
  CATALOG,
  CATALOG_MARK,
  isOfStandby,
  newKeys,
  POSITION,
  rowsOf,
  type Scan,
  type Table,
  tableScan,
} from "./marks.ts";
import { type Look, RESTS_FOR } from "./staleness.ts";
import { Tallies } from "./tallies.ts";

/** A table is scanned only if that costs less than to read its live queries again. */
const SCANNED_BYTES_PER_QUERY = 16 * 1024;
/** Its round trips alone cost about as much as this many reads in a batch. */
const MIN_QUERIES_TO_SCAN = 16;
/** A batch of reads may spend more, since the marks then spare it every later round. */
const MARKED_BYTES_PER_QUERY = 128 * 1024;
/** For how many polls a table is left alone after its scan has failed. */
const POLLS_AFTER_FAILURE = 5;

/** Live queries that name the same tables and functions. */
export interface Topic {
  readonly names: readonly string[];
  queries: number;
  /** As of the last look. */
  footprint: Footprint;
}

interface Mark {
  readonly value: string | undefined;
  /** Read just before it. */
  readonly position: string;
  /** The position was the same just after it. A later look may ask a standby that is further behind. */
  readonly steady: boolean;
  readonly bytes: number;
  readonly takenAt: number;
  changedAt: number;
}

/** Finds out what has been committed, at far less cost than reading the live queries. */
export class Watcher {
  /** How long the database takes to answer a statement that does nothing. */
  roundTripMs = 0;

  readonly #footprints = new LRUCache<string, Footprint>({ max: 10_000 });
  readonly #marks = new Map<number, Mark>();
  readonly #failedAt = new Map<number, number>();
  readonly #tallies = new Tallies(async (statement) => (await this.#ask(statement))[0]);
  #position: string | undefined;
  #fingerprint: string | undefined;
  /** The last `CATALOG_MARK`, and when it was first seen. */
  #defined = { mark: "", at: 0 };

  constructor(
    private readonly database: Pick<Database, "send" | "adoptRoles">,
    private readonly pollMs: number,
    private readonly preRequest: string | undefined,
    /** Of the catalog, as the schema's own poll has last seen it. */
    private readonly fingerprint: () => string | undefined,
  ) {}

  /**
   * A position that no read from now on is older than. Of several standbys behind one address, the
   * next may be further behind.
   */
  get passed(): string | undefined {
    return this.#position && !isOfStandby(this.#position) ? this.#position : undefined;
  }

  forgetFootprints(): void {
    this.#footprints.clear();
    this.#marks.delete(CATALOG);
  }

  /** Never rejects. */
  async footprintOf(purpose: Purpose, names: readonly string[]): Promise<Footprint> {
    if (this.#fingerprint !== this.fingerprint()) {
      this.#fingerprint = this.fingerprint();
      this.forgetFootprints();
    }
    const key = JSON.stringify([purpose, names]);
    try {
      const footprint = this.#footprints.get(key) ??
        await traceFootprint(
          this.database.send,
          purpose,
          names,
          this.preRequest && `${this.preRequest}()`,
        );
      this.#footprints.set(key, footprint);
      return footprint;
    } catch {
      return UNKNOWN;
    }
  }

  /** Never rejects: if the database does not answer, the look vouches for nothing. */
  async look(topics: readonly Topic[], startedAt: number): Promise<Look> {
    const marks = new Map<number, string>();
    const settled = new Map<number, string>();
    const hints: string[] = [];
    try {
      const asked = performance.now();
      const position = (await this.database.send([POSITION]))[0]![0]!;
      this.roundTripMs = performance.now() - asked;
      this.#position = position;
      // A mark that was taken between two equal positions is that of every read between them.
      const unmoved = new Set(this.#marks.values().filter((mark) => mark.position === position));
      await this.#checkCatalog(position);
      for (const topic of topics) topic.footprint = await this.footprintOf("read", topic.names);
      const demand = demandOf(topics);
      for (const oid of [...this.#marks.keys(), ...this.#failedAt.keys()]) {
        if (oid === CATALOG || demand.has(oid)) continue;
        this.#marks.delete(oid);
        this.#failedAt.delete(oid);
        this.#tallies.forget(oid);
      }
      for (const { table, queries } of demand.values()) {
        hints.push(...await this.#checkTable(table, queries * SCANNED_BYTES_PER_QUERY, position));
        const mark = this.#marks.get(table.oid);
        if (!mark?.value) continue;
        hints.push(
          ...await this.#tallies.losers(table, rowsOf(mark.value), mark.changedAt < asked),
        );
      }
      for (const [oid, mark] of this.#marks) {
        if (mark.value === undefined) continue;
        marks.set(oid, mark.value);
        if (mark.steady && unmoved.has(mark)) settled.set(oid, mark.value);
      }
      const redefinedAt = this.#defined.at;
      return {
        startedAt,
        redefinedAt,
        position,
        marks,
        settled: { position, marks: settled },
        hints,
      };
    } catch {
      this.#position = undefined;
      return { startedAt, redefinedAt: 0, position: undefined, marks, settled: {}, hints };
    }
  }

  /** The tables whose marks a batch of reads should take along, or `undefined` if it should not. */
  worthMarking({ tables, timed }: Footprint, queries: number): Table[] | undefined {
    let bytes = 0;
    for (const oid of tables.keys()) {
      const mark = this.#marks.get(oid);
      // Marks of a table that keeps changing would be out of date by the next look.
      if (!mark?.value || performance.now() - mark.changedAt < this.pollMs) return undefined;
      bytes += mark.bytes;
    }
    return timed || bytes > queries * MARKED_BYTES_PER_QUERY ? undefined : [...tables.values()];
  }

  /** Keeps batches from taking these marks for a while. */
  postpone(tables: readonly Table[]): void {
    for (const { oid } of tables) {
      const mark = this.#marks.get(oid);
      if (mark) mark.changedAt = performance.now();
    }
  }

  /** Once a poll at most: it reads a row for every column in the database. */
  async #checkCatalog(position: string): Promise<void> {
    const last = this.#marks.get(CATALOG);
    const takenAt = performance.now();
    if (last?.position === position) return;
    if (last && takenAt - last.takenAt < this.pollMs * RESTS_FOR) return;
    const [value, place] = await this.#ask(CATALOG_MARK);
    if (value !== this.#defined.mark) {
      this.#footprints.clear();
      const [roles] = await this.#ask({ text: POLICY_ROLES, values: [] });
      this.database.adoptRoles(roles);
      this.#defined = { mark: value, at: performance.now() };
    }
    this.#marks.set(CATALOG, { value, ...place, bytes: 0, takenAt, changedAt: 0 });
  }

  /** Brings the table's mark up to date, or drops it. Returns the keys of rows that are new. */
  async #checkTable(table: Table, maxBytes: number, position: string): Promise<string[]> {
    const last = this.#marks.get(table.oid);
    const takenAt = performance.now();
    if (last?.position === position && (last.value || last.bytes > maxBytes)) return [];
    const failedAt = this.#failedAt.get(table.oid) ?? -Infinity;
    if (takenAt - failedAt < POLLS_AFTER_FAILURE * this.pollMs) return [];
    try {
      const [text, place] = await this.#ask(tableScan(table, maxBytes));
      const { bytes, mark }: Scan = JSON.parse(text);
      const value = mark ?? undefined;
      const changedAt = last && value === last.value ? last.changedAt : takenAt;
      this.#marks.set(table.oid, { value, ...place, bytes, takenAt, changedAt });
      if (!value || !last?.value || value === last.value || table.keys.length === 0) return [];
      return JSON.parse((await this.#ask(newKeys(table, last.position)))[0]);
    } catch {
      this.#marks.delete(table.oid);
      this.#failedAt.set(table.oid, takenAt);
      return [];
    }
  }

  async #ask(statement: Sent): Promise<[string, Pick<Mark, "position" | "steady">]> {
    const [, before, row, after] = await this.database.send([
      AS_THE_SERVICE,
      POSITION,
      statement,
      POSITION,
    ]);
    return [row![0]!, { position: before![0]!, steady: before![0] === after![0] }];
  }
}

/** The tables that are worth a scan, with the number of live queries that depend on each. */
function demandOf(topics: readonly Topic[]): Map<number, { table: Table; queries: number }> {
  const demand = new Map<number, { table: Table; queries: number }>();
  for (const { footprint, queries } of topics) {
    for (const [oid, table] of footprint.tables) {
      if (!table.visible) continue;
      demand.set(oid, { table, queries: queries + (demand.get(oid)?.queries ?? 0) });
    }
  }
  return new Map(demand.entries().filter(([, { queries }]) => queries >= MIN_QUERIES_TO_SCAN));
}
