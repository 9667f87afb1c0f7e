import { mayLoseDigits } from "../../foundation/exact_json.ts";
import { ApiError, tooComplex } from "../errors.ts";
import { ExactNumber, type Raw } from "./raw.ts";

/** How deep a document or a JSON value may nest. Everything that reads them recurses. */
export const MAX_NESTING = 128;

export function tooDeeplyNested(what: string): ApiError {
  return new ApiError("QUERY_TOO_DEEP", `${what} is nested more than ${MAX_NESTING} levels deep.`);
}

/** Parses JSON and keeps every digit. Throws `SyntaxError`, or an `ApiError` past a limit. */
export function parseExactJson(text: string, maxValues: number): Raw {
  checkJsonSize(text, maxValues);
  return JSON.parse(text, mayLoseDigits(text) ? keepDigits : undefined);
}

/** A reviver for `JSON.parse`. */
export function keepDigits(_key: string, value: unknown, context?: { source?: string }): unknown {
  const source = context?.source;
  const inexact = typeof value === "number" && source !== undefined && source !== String(value);
  return inexact ? new ExactNumber(source) : value;
}

/** Refuses JSON that is too deep or has too many values, without building any of it. */
export function checkJsonSize(text: string, maxValues: number): void {
  // Each level takes two characters.
  if (text.length <= Math.min(2 * MAX_NESTING, maxValues)) return;
  let depth = 0;
  let values = 0;
  for (let at = 0; at < text.length; at++) {
    switch (text[at]) {
      case '"':
        at = endOfString(text, at);
        continue;
      case "}":
      case "]":
        depth--;
        continue;
      case "{":
      case "[":
        if (++depth > MAX_NESTING) throw tooDeeplyNested("The request's JSON");
        break;
      case ",":
        break;
      default:
        continue;
    }
    if (++values > maxValues) {
      throw tooComplex(
        `The request's JSON has more than ${maxValues} values (GRAPHQL_MAX_TOKENS).`,
      );
    }
  }
}

function endOfString(text: string, start: number): number {
  for (let at = text.indexOf('"', start + 1); at !== -1; at = text.indexOf('"', at + 1)) {
    let backslashes = 0;
    while (text[at - backslashes - 1] === "\\") backslashes++;
    if (backslashes % 2 === 0) return at;
  }
  return text.length;
}
