import { type DocumentNode, GraphQLError, Lexer, parse, Source, TokenKind } from "graphql";
import { ApiError, tooComplex } from "../errors.ts";
import { MAX_NESTING, tooDeeplyNested } from "../values/json.ts";

/** graphql-js scans the text again for each node of an error, so long documents get no locations. */
const MAX_LOCATED_LENGTH = 16_384;
/** To suggest a spelling, graphql-js takes about fifty bytes for each character of a name. */
const MAX_NAME_LENGTH = 10_000;
/** The lexer takes as much for each escape in a string. */
const MAX_ESCAPES = 2_000_000;

/** Throws `GRAPHQL_PARSE_FAILED`, or the error of a limit before any tree is built. */
export function parseDocument(text: string, maxTokens: number): DocumentNode {
  try {
    if (text.length > Math.min(MAX_NESTING, maxTokens)) checkTokens(text, maxTokens);
    return parse(text, { noLocation: text.length > MAX_LOCATED_LENGTH });
  } catch (error) {
    if (error instanceof ApiError || !(error instanceof GraphQLError)) throw error;
    const failure = new ApiError("GRAPHQL_PARSE_FAILED", error.message.slice(0, 500));
    throw Object.assign(failure, { locations: error.locations });
  }
}

function checkTokens(text: string, maxTokens: number): void {
  // The lexer makes a token of each comment, and passes a whole run of them in one step.
  const lineEnds = /[\r\n]/g;
  for (let lines = 0; lineEnds.test(text); lines++) {
    if (lines > maxTokens) throw tooManyTokens(maxTokens);
  }
  if (text.length > MAX_ESCAPES) checkEscapes(text);
  const lexer = new Lexer(new Source(text));
  let depth = 0;
  let count = 0;
  for (let token = lexer.advance(); token.kind !== TokenKind.EOF; token = lexer.advance()) {
    if (++count > maxTokens) throw tooManyTokens(maxTokens);
    if (token.kind === TokenKind.NAME && token.end - token.start > MAX_NAME_LENGTH) {
      throw tooComplex(`The document has a name of more than ${MAX_NAME_LENGTH} characters.`);
    }
    if (token.kind === TokenKind.BRACE_R || token.kind === TokenKind.BRACKET_R) depth--;
    if (token.kind === TokenKind.BRACE_L || token.kind === TokenKind.BRACKET_L) depth++;
    if (depth > MAX_NESTING) throw tooDeeplyNested("The document");
  }
}

function checkEscapes(text: string): void {
  let count = 0;
  for (let at = text.indexOf("\\"); at !== -1; at = text.indexOf("\\", at + 2)) {
    if (++count <= MAX_ESCAPES) continue;
    throw tooComplex(
      `The document's strings have more than ${MAX_ESCAPES} escapes. Send them as variables.`,
    );
  }
}

function tooManyTokens(maxTokens: number): ApiError {
  return tooComplex(
    `The document has more than ${maxTokens} tokens or lines (GRAPHQL_MAX_TOKENS).`,
  );
}
