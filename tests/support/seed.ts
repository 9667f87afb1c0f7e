/** Options for `fc.assert`: the same cases on every run. */
export const SEEDED = { seed: 20_260_101, numRuns: 300 };
