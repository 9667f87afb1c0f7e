interface WithRawJson {
  rawJSON(text: string): unknown;
}

/** Parses JSON so that `JSON.stringify` gives each number back with the digits it came with. */
export function parseExactly(text: string): unknown {
  return JSON.parse(text, (_key, value: unknown, context?: { source: string }) => {
    const rounded = typeof value === "number" && context && String(value) !== context.source;
    return rounded ? (JSON as unknown as WithRawJson).rawJSON(context.source) : value;
  });
}

/** JSON text laid out for reading. Other text is left as it is. */
export function indented(text: string): string {
  try {
    return JSON.stringify(parseExactly(text), null, 2);
  } catch {
    return text;
  }
}

/** Reads what someone typed into the field `name`, or says why it is no JSON. */
export function parseTyped(name: string, text: string): unknown {
  try {
    return parseExactly(text);
  } catch (cause) {
    throw new Error(`${name} must be JSON: ${(cause as Error).message}`, { cause });
  }
}
