/** Ends the name of each slow test that stands among quick ones. */
export const SLOW_MARK = "(slow)";
export const RUNS_SLOW_TESTS = Deno.env.get("HOWDAH_TEST_SLOW") === "true";

/** A test that only `deno task test:slow` runs, and that shares its file's set-up with quick ones. */
export function slowTest(name, fn) {
  if (RUNS_SLOW_TESTS) Deno.test(`${name} ${SLOW_MARK}`, fn);
}

/** For a matrix: the cases that are `quick` run in CI, and the others with the slow tests. */
export function slowUnless(quick) {
  return quick ? Deno.test : slowTest;
}
