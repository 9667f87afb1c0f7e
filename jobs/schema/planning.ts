/**
 * For the queue's functions. Its tables go from empty to millions of rows between two runs of
 * ANALYZE, so these leave the planner only the indexes. For the same reason no table is joined, a
 * condition that must not choose the index is written `(…) is true`, and `status between x and x`
 * keeps `status` in an order that only one index gives. Released migrations hold this text: it
 * never changes.
 */
export const BY_INDEX = `language plpgsql set search_path = pg_catalog, pg_temp set jit = off
  set enable_seqscan = off set enable_bitmapscan = off set enable_hashjoin = off
  set enable_mergejoin = off set enable_sort = off set plan_cache_mode = force_generic_plan`;
