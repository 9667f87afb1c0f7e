/** Parses JSON for display: `JSON.stringify` gives each number back with the digits it came with. */
export function parseExactly(text) {
  return JSON.parse(text, (_key, value, context) => {
    const rounded = typeof value === "number" && context && String(value) !== context.source;
    return rounded ? JSON.rawJSON(context.source) : value;
  });
}
