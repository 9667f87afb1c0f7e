/** What is undone only where it can matter, because undoing it has a price. */
export interface ResetOptions {
  /** `currval` and `lastval`. Forgetting them also gives up the values that a sequence has cached. */
  readonly sequences: boolean;
  /** Statements that SQL's `PREPARE` has made. Finding them reads all of the driver's. */
  readonly prepared: boolean;
  /** What `setseed` has done to `random()`. */
  readonly seed: boolean;
}

export const DEALLOCATE = `do $$ declare made text; begin
  for made in select name from pg_catalog.pg_prepared_statements where from_sql loop
    execute pg_catalog.format('deallocate %I', made);
  end loop; end $$`;
export const RESEED = `select pg_catalog.setseed(
  ('x' || pg_catalog.left(pg_catalog.gen_random_uuid()::text, 8))::bit(32)::int / 2147483648.0)`;

/**
 * The statements that undo what a caller's SQL has done to its session. It is `DISCARD ALL` but for
 * the driver's prepared statements and their plans, and it can run inside a transaction.
 */
export function sessionReset({ sequences, prepared, seed }: ResetOptions): string[] {
  return [
    "close all",
    "set session authorization default",
    "reset role",
    "reset all",
    "unlisten *",
    "select pg_catalog.pg_advisory_unlock_all()",
    "discard temp",
    ...sequences ? ["discard sequences"] : [],
    ...prepared ? [DEALLOCATE] : [],
    ...seed ? [RESEED] : [],
  ];
}
