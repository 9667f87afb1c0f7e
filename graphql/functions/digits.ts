/** A double holds any 15 digits, within the range of two-digit exponents. */
const MAY_ROUND = /\d[\d.]{15}|\d[eE][-+]?\d{3}/;

/** The JSON text with a string in place of each number that `JSON.parse` would round. */
export function withoutRounding(json: string): string {
  if (!MAY_ROUND.test(json)) return json;
  const reviver = (_key: string, value: unknown, context?: { source?: string }): unknown =>
    typeof value === "number" && !isHeld(value, context!.source!) ? context!.source : value;
  return JSON.stringify(JSON.parse(json, reviver));
}

function isHeld(value: number, source: string): boolean {
  // From 2^53 on, the next whole number would be rounded, so one column's keys would differ in type.
  if (/^-?\d+$/.test(source)) return Number.isSafeInteger(value);
  return Number.isFinite(value) && significand(String(value)) === significand(source);
}

function significand(number: string): string {
  const digits = number.replace(/[eE].*|\D/g, "");
  let end = digits.length;
  while (digits[end - 1] === "0") end--;
  return digits.slice(0, end).replace(/^0+/, "");
}
