/** A number with the digits that it was written with. */
interface RawNumber {
  readonly rawJSON: string;
}

export const { rawJSON, isRawJSON } = JSON as unknown as {
  rawJSON(text: string): RawNumber;
  isRawJSON(value: unknown): value is RawNumber;
};

const INEXACT = /(?:"\s*:|[,[])\s*(?:-0|-?\d{1,15}[.eE]|-?\d{16})/;

/** False if plain `JSON.parse`, which is much quicker, keeps each number of this object or array. */
export function mayLoseDigits(json: string): boolean {
  return INEXACT.test(json);
}

/** Like `JSON.parse`, but `JSON.stringify` gives each number back with all its digits. */
export function parseExactly(json: string): unknown {
  const keepDigits = (_: string, value: unknown, context?: { source: string }): unknown =>
    typeof value === "number" ? rawJSON(context!.source) : value;
  return JSON.parse(json, keepDigits);
}
