/** " (did you mean …?)" with the candidate nearest to `given`, or nothing if none is near. */
export function suggest(given: string, candidates: readonly string[]): string {
  if (given.length > 64) return "";
  const wanted = given.toLowerCase();
  let best: string | undefined;
  let least = Math.max(2, Math.floor(wanted.length / 2)) + 1;
  for (const candidate of candidates) {
    const related = wanted.length > 3 && candidate.includes(wanted);
    const cost = Math.min(distance(wanted, candidate.toLowerCase()), related ? 2 : Infinity);
    if (cost < least) [best, least] = [candidate, cost];
  }
  return best === undefined ? "" : ` (did you mean ${best}?)`;
}

/** Levenshtein's edit distance. */
function distance(a: string, b: string): number {
  let row = Array.from({ length: b.length + 1 }, (_, index) => index);
  for (let i = 0; i < a.length; i++) {
    const next = [i + 1];
    for (let j = 0; j < b.length; j++) {
      next.push(Math.min(next[j]! + 1, row[j + 1]! + 1, row[j]! + (a[i] === b[j] ? 0 : 1)));
    }
    row = next;
  }
  return row[b.length]!;
}
