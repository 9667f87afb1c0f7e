import type { Footprint } from "./footprint.ts";
import { CATALOG, type Marks } from "./marks.ts";

/**
 * The share of a poll for which a query is not read again on account of other writers. It is below
 * one, so that the look that comes a whole poll later is not too early.
 */
export const RESTS_FOR = 0.8;

/** What is known of the database that a result was read from. */
export interface Basis {
  /** Taken before the read. */
  readonly position?: string;
  /**
   * Of the very snapshot of the read. Equal marks before and after it would not do: a row may have
   * come and gone between them, and be in the result.
   */
  readonly marks?: Marks;
}

/** What the database said about its commits at one time. */
export interface Look {
  readonly startedAt: number;
  /** When definitions were last seen to have changed. An earlier read may have had an old plan. */
  readonly redefinedAt: number;
  readonly position: string | undefined;
  readonly marks: Marks;
  /** The basis of any read that has this position and had ended when the look began. */
  readonly settled: Basis;
  /** Values in the rows that have changed or gone, by which to guess whose result has. */
  readonly hints: readonly string[];
}

/** Whether a result that was read before the look is sure to be what a read at the look gives. */
export function isCurrent(basis: Basis, footprint: Footprint, look: Look): boolean {
  if (footprint.timed) return false;
  if (basis.position !== undefined && basis.position === look.position) return true;
  return agree(basis.marks, look.marks, footprint);
}

/** A basis with marks, if the look can give them to a read that had ended before it. */
export function settle(basis: Basis, footprint: Footprint, look: Look): Basis {
  const gains = basis.position !== undefined && basis.position === look.position &&
    agree(look.settled.marks, look.marks, footprint);
  return gains ? look.settled : basis;
}

function agree(earlier: Marks | undefined, later: Marks, { tables }: Footprint): boolean {
  const same = (key: number): boolean => later.has(key) && earlier?.get(key) === later.get(key);
  if (!same(CATALOG)) return false;
  for (const oid of tables.keys()) if (!same(oid)) return false;
  return true;
}
