const FIRST_MS = 1000;
const LONGEST_MS = 3_600_000;
/** The tenth wait is then the first of an hour. */
const GROWTH = 2.5;
/** Jobs that failed together come back spread over this share of the wait. */
const SPREAD = 0.1;

/** The wait after the failure of this attempt, which counts from 1. `random` is from 0 to 1. */
export function backoffMs(attempt: number, random: number): number {
  return Math.min(FIRST_MS * GROWTH ** (attempt - 1) * (1 + SPREAD * random), LONGEST_MS);
}
