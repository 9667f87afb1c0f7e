import { HowdahError } from "../../foundation/error.ts";
import { malformedJson } from "../../foundation/request_body.ts";
import type { CallScope } from "../database/call_scope.ts";
import {
  ERROR_CODE,
  type FailureCode,
  type Frame,
  Kind,
  lineOf,
  MAX_BODY_BYTES,
  type ResponseHead,
} from "../sandbox/protocol.ts";
import { invalidResult, RaisedError } from "./errors.ts";

/** What a call returned. Without `head` the body claims to be JSON, which nothing has checked. */
export interface Reply {
  readonly head: ResponseHead | undefined;
  readonly body: Uint8Array<ArrayBuffer>;
}

/** A response whose body is still being produced. */
export interface StreamedReply {
  readonly head: ResponseHead;
  readonly body: ReadableStream<Uint8Array>;
  /** Resolves when the Worker is done with it, with the cause if it was cut. */
  readonly ended: Promise<HowdahError | undefined>;
}

const HEADER_NAME = /^[\w!#$%&'*+.^`|~-]+$/;
const HEADER_VALUE = /^[\t -~\x80-\xff]*$/;

const STATUSES: Readonly<Record<FailureCode, number>> = {
  INVALID_CODE: 400,
  MALFORMED_JSON: 400,
  BODY_TOO_LARGE: 413,
  FUNCTION_ERROR: 500,
  INVALID_RESULT: 500,
  RESULT_TOO_LARGE: 500,
};

/** Reads a Worker's answer to a call, trusting none of it. */
export function replyOf({ kind, head, body }: Frame): Reply | HowdahError {
  if (body.length > MAX_BODY_BYTES) return invalidResult("The result is too large.");
  if (kind === Kind.result) return { head: undefined, body };
  try {
    return { head: responseHeadOf(head), body };
  } catch {
    return invalidResult("The response has a status or a header that HTTP does not allow.");
  }
}

/** Throws unless it is valid. Checked without a schema, which would cost a twentieth of a call. */
function responseHeadOf(json: string): ResponseHead {
  const { status, headers, length } = JSON.parse(json);
  const isValid = Number.isInteger(status) && status >= 200 && status <= 599 &&
    (length === undefined || Number.isSafeInteger(length) && length >= 0) &&
    Array.isArray(headers) && headers.every(isHeader);
  if (!isValid) throw new TypeError("The head is not valid.");
  for (const header of headers) header[0] = header[0].toLowerCase();
  return { status, headers, length };
}

function isHeader(pair: unknown): boolean {
  return Array.isArray(pair) && pair.length === 2 &&
    typeof pair[0] === "string" && HEADER_NAME.test(pair[0]) &&
    typeof pair[1] === "string" && HEADER_VALUE.test(pair[1]);
}

export function failureOf(
  { head, body }: Frame,
  locate: (text: string) => string,
  scope?: CallScope,
): HowdahError {
  const [how, which = ""] = head.split(" ", 2);
  if (how === "RAISED" && ERROR_CODE.test(which)) return new RaisedError(which, lineOf(body));
  const code = Object.hasOwn(STATUSES, head) ? head as FailureCode : "FUNCTION_ERROR";
  if (code === "MALFORMED_JSON") return malformedJson(lineOf(body));
  const error = new HowdahError(code, locate(lineOf(body)), { status: STATUSES[code] });
  return how === "REFUSED" && scope ? scope.blame(which, error) : error;
}
