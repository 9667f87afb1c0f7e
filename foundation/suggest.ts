import { editDistance } from "./edit_distance.ts";

/** " (did you mean …?)" with the candidate nearest to `given`, or nothing if none is near. */
export function suggest(given: string, candidates: readonly string[]): string {
  if (given.length > 64) return "";
  const wanted = given.toLowerCase();
  let best: string | undefined;
  let least = Math.max(2, Math.floor(wanted.length / 2)) + 1;
  for (const candidate of candidates) {
    const related = wanted.length > 3 && candidate.includes(wanted);
    const cost = Math.min(editDistance(wanted, candidate.toLowerCase()), related ? 2 : Infinity);
    if (cost < least) [best, least] = [candidate, cost];
  }
  return best === undefined ? "" : ` (did you mean ${best}?)`;
}
