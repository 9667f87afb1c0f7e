/** A number with the digits that it was written with. */
interface RawNumber {
  readonly rawJSON: string;
}

export const { rawJSON, isRawJSON } = JSON as unknown as {
  rawJSON(text: string): RawNumber;
  isRawJSON(value: unknown): value is RawNumber;
};

/** Like `JSON.parse`, but `JSON.stringify` gives each number back with all its digits. */
export function parseExactly(json: string): unknown {
  const keepDigits = (_: string, value: unknown, context?: { source: string }): unknown =>
    typeof value === "number" ? rawJSON(context!.source) : value;
  return JSON.parse(json, keepDigits);
}
